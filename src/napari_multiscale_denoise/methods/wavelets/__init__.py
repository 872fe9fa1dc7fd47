"""The two wavelet denoisers, and what they share."""
