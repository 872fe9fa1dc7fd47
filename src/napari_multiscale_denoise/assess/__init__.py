"""Judging a result by the measured noise, with no clean reference: ranking, the check, and each pixel's error."""
