"""Simulated fluorescence specimens, from 0 to about 1, seen through optics of a given blur."""

import numpy as np
from scipy import ndimage


def _field(rng, shape, width):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def _texture(rng, shape):
    """Detail at every scale, never negative."""
    return np.exp(0.25 * sum(_field(rng, shape, width) for width in (0.7, 1.5, 3, 6)))


def _curves(rng, shape, count, length, bend):
    image = np.zeros(shape)
    for _ in range(count):
        heading = rng.standard_normal(len(shape)) + np.cumsum(rng.normal(0, bend, (4 * length, len(shape))), axis=0)
        heading[:, :-2] *= 0.2
        steps = heading / np.linalg.norm(heading, axis=1, keepdims=True) / 4
        path = rng.uniform(0, shape) + np.cumsum(steps, axis=0)
        np.add.at(image, tuple((path.astype(int) % shape).T), rng.lognormal(0, 0.6))
    return image


def filaments(rng, shape):
    cell = 1 / (1 + np.exp(-4 * _field(rng, shape, 30) - 2))
    return cell * (_curves(rng, shape, int(np.prod(shape) ** 0.85) // 120, 150, 0.02) + 0.8 * _texture(rng, shape))


def tubules(rng, shape):
    lines = _curves(rng, shape, int(np.prod(shape)) // 250, 20, 0.15) * (_field(rng, shape, 25) > -0.3)
    return ndimage.gaussian_filter(lines, 0.8) * _texture(rng, shape)


def nuclei(rng, shape):
    return (_field(rng, shape, 14) > 0.3) * (1 + _texture(rng, shape)) + 0.05


def vesicles(rng, shape):
    points = (rng.random(shape) < 0.004 * np.exp(_field(rng, shape, 20))) * rng.lognormal(0, 0.7, shape)
    return 15 * points + (_field(rng, shape, 30) > -0.5) * 0.3 * _texture(rng, shape)


def membranes(rng, shape):
    field = _field(rng, shape, 12)
    return 2 * np.exp(-(((field - 0.3) / 0.07) ** 2)) + (field > 0.3) * _texture(rng, shape) + 0.1


KINDS = (filaments, tubules, nuclei, vesicles)


def imaged(specimen, blur, haze=0.3):
    """The specimen in focus, with the light from out of focus, scaled so that its brightest parts are near 1."""
    image = ndimage.gaussian_filter(specimen, blur)
    image = (1 - haze) * image + haze * ndimage.gaussian_filter(image, 4 * np.asarray(blur))
    return image / np.percentile(image, 99.8)


def camera(rng, photons, read_noise=1.5):
    """A scientific camera, in electrons. Like each recorder, it returns the noisy image and its expected value."""
    return rng.poisson(photons) + read_noise * rng.standard_normal(photons.shape), photons


def scanner(rng, photons):
    """A photomultiplier with pulses of varied height, a slow amplifier and a coarse, clipping converter."""
    pulses = rng.gamma(5 * rng.poisson(photons) + 1e-9, 0.2)
    smear = [0.03, 0.94, 0.03]
    noisy = 6 * ndimage.correlate1d(pulses, smear) + 2 + 0.7 * rng.standard_normal(photons.shape)
    return noisy.round().clip(0), 6 * ndimage.correlate1d(photons, smear) + 2


def colour_camera(rng, photons, colour=1):
    """One colour of a Bayer sensor, interpolated, with row noise, warm pixels and rounding."""
    y, x = np.indices(photons.shape[-2:])
    sites = (y + x) % 2 == 0 if colour == 1 else (y % 2 == 0) & (x % 2 == 0)
    kernel = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]] if colour == 1 else [[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4
    noisy = camera(rng, photons, 3)[0] + 0.5 * rng.standard_normal((*photons.shape[:-1], 1))
    noisy += (rng.random(photons.shape) < 0.002) * rng.exponential(15, photons.shape)
    noisy, clean = (ndimage.correlate(image * sites, kernel, mode="mirror") for image in (noisy, photons))
    return (0.7 * noisy + 10).round(), 0.7 * clean + 10
