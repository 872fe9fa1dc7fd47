"""Spectra and lifetimes: the planes along E or H are mixtures of a few images, and those are denoised in their place.

The components are taken in light, where mixtures are linear and a bin may hold far less than a photon (`basis.py`).
The test of the residual then looks at all that they left out, for a dye that is too rare to have one (`restore.py`).
"""
