"""Simulated images for the tests."""

import numpy as np
from scipy import ndimage


def blobs(shape=(80, 88), seed=0, width=4.0):
    """A smooth field from 50 to 150."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return 50 + 100 * (field - field.min()) / np.ptp(field)


def shapes(shape=(128, 128), seed=0):
    """Discs with sharp edges and a striped patch, on a smooth field."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    image = blobs(shape, seed, 12)
    for _ in range(max(y.size // 2000, 2)):
        inside = np.hypot(y - rng.uniform(0, shape[0]), x - rng.uniform(0, shape[1])) < rng.uniform(4, 16)
        image[inside] = rng.uniform(20, 220)
    return image + 25 * np.sin(0.9 * x + 0.4 * y) * ((y < shape[0] / 3) & (x < shape[1] / 3))


def grain(shape, sigma=10.0, seed=1, blur=0.0):
    """Gaussian noise of total standard deviation `sigma`, blurred within each plane."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    if np.any(blur):
        noise = ndimage.gaussian_filter(noise, blur, axes=(-2, -1), mode="wrap")
        noise /= noise.std()
    return sigma * noise


def record(photons, gain=3.0, offset=100.0, read_noise=4.0, seed=2):
    """What a camera makes of the expected photon counts."""
    rng = np.random.default_rng(seed)
    return offset + gain * rng.poisson(photons) + read_noise * rng.standard_normal(photons.shape)


def rms(error):
    return float(np.sqrt(np.mean(np.square(error, dtype=float))))
