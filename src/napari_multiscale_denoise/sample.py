"""The built-in samples, simulated in dim light: cultured cells in depth and by wavelength, and a calcium movie."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal

from .io import Image

SHAPE = (16, 256, 256)
SPACING = {"Z": 0.3, "Y": 0.13, "X": 0.13}  # micrometres
BLUR = (0.9, 1.25, 1.25)  # the optics' sigma, in voxels
PEAK_PHOTONS = (22.0, 26.0)
BACKGROUND_PHOTONS = 0.6
GAIN, OFFSET, READ_NOISE = 4.0, 100.0, 5.0  # counts per photon, counts, counts
# Centre (y, x), radii (y, x) and tilt of each nucleus.
NUCLEI = ((66, 70, 27, 37, 0.5), (88, 192, 34, 25, 0.3), (188, 58, 30, 24, -0.6), (190, 172, 26, 36, -0.4))
MOVIE_SHAPE, NEURONS, SOMA_PHOTONS = (300, 128, 128), 36, 2.5
FRAME_SECONDS, DECAY_SECONDS, SPIKES_PER_SECOND, BREATHS_PER_SECOND = 1 / 30, 0.35, 0.35, 1.5
WAVELENGTHS, DYE_PHOTONS = np.arange(420.0, 700, 9), 4.0  # nanometres, and at a dye's peak
DYE_PEAKS = (465, 520, 575, 640)  # of the nuclei, the microtubules, the cytoplasm and a few granules


def cells() -> Image:
    """Nuclei, and microtubules with vesicles: 16×2×256×256 camera counts with Poisson and read noise."""
    rng = np.random.default_rng(1)
    counts = OFFSET + GAIN * rng.poisson(photons()) + rng.normal(0, READ_NOISE, (SHAPE[0], 2, *SHAPE[1:]))
    return Image(
        np.rint(counts).astype(np.uint16),
        "ZCYX",
        spacing=SPACING,
        units=dict.fromkeys(SPACING, "micrometer"),
        channel_names=("nuclei", "microtubules"),
        name="cells",
    )


def calcium() -> Image:
    """Neurons that fire, in an animal that breathes: 300×128×128 camera counts at two or three photons a pixel."""
    rng = np.random.default_rng(2)
    (frames, height, width), time = MOVIE_SHAPE, np.arange(MOVIE_SHAPE[0])
    y, x = np.ogrid[:height, :width]
    centres, radii = rng.uniform(8, np.subtract((height, width), 8), (NEURONS, 2)), rng.uniform(4, 6, (NEURONS, 1, 1))
    distances = np.hypot(y - centres[:, :1, None], x - centres[:, 1:, None]) / radii
    somata = ndimage.gaussian_filter((distances < 1) - 0.5 * (distances < 0.5), (0, 1, 1))
    spikes = rng.random((frames, NEURONS)) < SPIKES_PER_SECOND * FRAME_SECONDS
    traces = 1 + signal.lfilter([1], [1, -np.exp(-FRAME_SECONDS / DECAY_SECONDS)], spikes, axis=0)
    neuropil = 0.5 * np.exp(4 * ndimage.gaussian_filter(rng.standard_normal((height, width)), 2.5))
    light = SOMA_PHOTONS * (neuropil + np.tensordot(traces, somata, 1))
    shifts = np.outer(np.sin(2 * np.pi * BREATHS_PER_SECOND * FRAME_SECONDS * time), (1.2, 0.4))
    light = np.array([ndimage.shift(one, by, order=1, mode="nearest") for one, by in zip(light, shifts, strict=True)])
    counts = OFFSET + GAIN * rng.poisson(light) + rng.normal(0, READ_NOISE, MOVIE_SHAPE)
    units = {"T": "second", "Y": "micrometer", "X": "micrometer"}
    spacing = {"T": FRAME_SECONDS, "Y": 1.2, "X": 1.2}
    return Image(np.rint(counts).astype(np.uint16), "TYX", spacing=spacing, units=units, name="calcium")


def spectra() -> Image:
    """A slice of the cells on a spectral detector, with four dyes that overlap: 32×256×256 camera counts."""
    rng = np.random.default_rng(3)
    nuclei, microtubules = (photons()[SHAPE[0] // 2] - BACKGROUND_PHOTONS) / np.reshape(PEAK_PHOTONS, (2, 1, 1))
    cytoplasm, granules = ndimage.gaussian_filter(microtubules, 8), np.zeros(SHAPE[1:])
    granules[*rng.integers(16, SHAPE[1] - 16, (2, 8))] = 1
    granules = ndimage.gaussian_filter(granules, 1.5)
    amounts = [nuclei, microtubules, 0.5 * cytoplasm / cytoplasm.max(), 1.5 * granules / granules.max()]
    beyond = WAVELENGTHS - np.reshape(DYE_PEAKS, (-1, 1))
    emission = np.exp(-((beyond / np.where(beyond < 0, 16, 34)) ** 2) / 2)
    light = 0.1 + DYE_PHOTONS * np.tensordot(emission.T, amounts, 1)
    counts = OFFSET + GAIN * rng.poisson(light) + rng.normal(0, READ_NOISE, light.shape)
    return Image(
        np.rint(counts).astype(np.uint16),
        "EYX",
        spacing={"E": float(WAVELENGTHS[1] - WAVELENGTHS[0]), "Y": SPACING["Y"], "X": SPACING["X"]},
        origin={"E": float(WAVELENGTHS[0])},
        units={"E": "nanometer", "Y": "micrometer", "X": "micrometer"},
        name="spectra",
    )


def photons() -> np.ndarray:
    """The noise-free scene, in expected photons per voxel."""
    rng = np.random.default_rng(0)
    inside = _nuclear_envelopes(rng)
    channels = []
    for dye, peak in zip((_chromatin(inside, rng), _cytoskeleton(inside, rng)), PEAK_PHOTONS, strict=True):
        seen = ndimage.gaussian_filter(dye, BLUR)
        seen += 0.25 * ndimage.gaussian_filter(seen, (2.5, 5, 5), truncate=3)  # out-of-focus haze
        channels.append(BACKGROUND_PHOTONS + peak * seen / np.percentile(seen, 99.8))
    return np.stack(channels, axis=1)


def _texture(rng: np.random.Generator, size: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(SHAPE, np.float32), (size / 2.3, size, size), truncate=3)
    return field / field.std()


def _nuclear_envelopes(rng: np.random.Generator) -> np.ndarray:
    """1 at the centre of a nucleus, 0 on its envelope and negative outside."""
    z, y, x = (axis.astype(np.float32) for axis in np.ogrid[: SHAPE[0], : SHAPE[1], : SHAPE[2]])
    radius = np.full(SHAPE, np.inf, np.float32)
    for centre_y, centre_x, radius_y, radius_x, tilt in NUCLEI:
        along = (x - centre_x) * float(np.cos(tilt)) + (y - centre_y) * float(np.sin(tilt))
        across = (y - centre_y) * float(np.cos(tilt)) - (x - centre_x) * float(np.sin(tilt))
        radius = np.minimum(
            radius, np.sqrt((along / radius_x) ** 2 + (across / radius_y) ** 2 + ((z - 7.5) / 7.5) ** 2)
        )
    return 1 - radius + 0.025 * _texture(rng, 9)


def _chromatin(inside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rim = 0.5 * np.exp(-((inside / 0.07) ** 2))
    grain = np.exp(0.4 * _texture(rng, 1.6))
    nucleoli = np.clip(2.2 - _texture(rng, 4.5) * (inside > 0.15), 0.4, 1.2) - 0.2
    return (inside > 0) * (grain * nucleoli + rim)


def _cytoskeleton(inside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    dye = np.zeros(SHAPE, np.float32)
    count, steps, step = 46, 260, 0.4
    for centre_y, centre_x, *_ in NUCLEI:
        # Each filament leaves the nucleus outwards and bends as a stiff random walk.
        start = rng.uniform(0, 2 * np.pi, (count, 1))
        heading = start + rng.normal(0, 0.6, (count, 1)) + np.cumsum(rng.normal(0, 0.022, (count, steps)), axis=1)
        y = centre_y + 24 * np.sin(start) + step * np.cumsum(np.sin(heading), axis=1)
        x = centre_x + 24 * np.cos(start) + step * np.cumsum(np.cos(heading), axis=1)
        z = rng.uniform(3, 12, (count, 1)) + rng.normal(0, 0.008, (count, 1)) * np.arange(steps)
        grown = np.arange(steps) < rng.uniform(0.4, 1, (count, 1)) * steps
        _deposit(dye, np.stack([z, y, x])[:, grown], step)
    _deposit(dye, rng.uniform(0, 1, (3, 170)) * np.array(SHAPE)[:, np.newaxis], 5.0)
    return dye * (inside < 0)


def _deposit(dye: np.ndarray, points: np.ndarray, amount: float) -> None:
    """Add dye at fractional positions, shared among the eight nearest voxels."""
    points = points[:, ((points >= 0) & (points < np.array(SHAPE)[:, np.newaxis] - 1)).all(axis=0)]
    for corner in np.ndindex(2, 2, 2):
        voxels = points.astype(int) + np.array(corner)[:, np.newaxis]
        np.add.at(dye, tuple(voxels), amount * (1 - np.abs(points - voxels)).prod(axis=0))
