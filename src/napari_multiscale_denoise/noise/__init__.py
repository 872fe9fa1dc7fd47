"""Measuring noise, describing it, and making it uniform."""
