"""Simulated movies with their truth, in electrons, for tuning and for the tests."""

from typing import NamedTuple

import numpy as np
import specimens
from scipy import ndimage, signal


class Movie(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    somata: np.ndarray | None = None
    """The footprint of each neuron."""
    spikes: np.ndarray | None = None
    """By frame and neuron."""
    shifts: np.ndarray | None = None
    """How far each frame's content was moved along each spatial axis."""

    @property
    def axes(self):
        return "TYX" if self.noisy.ndim == 3 else "TZYX"


def _smooth_noise(rng, shape, widths):
    values = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), widths, mode="wrap")
    return values / values.std()


def _recorded(rng, photons, *truth):
    noisy, clean = specimens.camera(rng, np.maximum(photons, 0), 1.2)
    return Movie(noisy.astype(np.float32), clean.astype(np.float32), *truth)


def _firing(rng, frames, side, cells, rate, frames_to_fade, contrast):
    """Elliptical somata with dark nuclei, over a neuropil that swells and ebbs."""
    y, x = np.indices((side, side))
    somata = np.empty((cells, side, side))
    for soma in somata:
        dy, dx = y - rng.uniform(5, side - 5), x - rng.uniform(5, side - 5)
        turn, (long, short) = rng.uniform(0, np.pi), np.sort(rng.uniform(3, 6, 2))[::-1]
        radius = np.hypot(
            (dy * np.cos(turn) + dx * np.sin(turn)) / long, (dx * np.cos(turn) - dy * np.sin(turn)) / short
        )
        soma[:] = ndimage.gaussian_filter((radius < 1) - 0.4 * (radius < 0.45), 0.9)
    spikes = (rng.random((frames, cells)) < rate) * rng.lognormal(0, 0.25, (frames, cells))
    traces = 1 + contrast * signal.lfilter([1], [1, -np.exp(-1 / frames_to_fade)], spikes, axis=0)
    neuropil = 0.15 + 0.6 * specimens.imaged(specimens.filaments(rng, (side, side)), 1.2)
    neuropil = neuropil * (1 + 0.08 * _smooth_noise(rng, (frames, side, side), (6, 16, 16)))
    return neuropil + np.tensordot(traces, somata, 1), somata, spikes


def _moved(images, dy, dx):
    """Each frame of the images, sampled at displaced rows and columns."""
    frames = []
    for image, down, across in zip(images, dy, dx, strict=True):
        *depth, y, x = np.indices(image.shape)
        frames.append(ndimage.map_coordinates(image, [*depth, y + down, x + across], mode="mirror"))
    return np.array(frames)


def _cells(rng, shape, kind=specimens.filaments):
    return specimens.imaged(kind(rng, shape), 1.3)


def calcium(seed=0, frames=400, side=96):
    rng = np.random.default_rng(seed)
    light, *truth = _firing(rng, frames, side, side**2 // 320, rate=0.012, frames_to_fade=8, contrast=0.9)
    return _recorded(rng, 2.2 * light, *truth)


def brief(seed=0):
    """Calcium imaging of a few seconds."""
    return calcium(seed + 7, frames=72, side=144)


def voltage(seed=0, frames=400, side=96, contrast=0.13):
    rng = np.random.default_rng(seed)
    light, *truth = _firing(rng, frames, side, side**2 // 1100, rate=0.02, frames_to_fade=0.7, contrast=contrast)
    return _recorded(rng, 70 * light, *truth)


def faint(seed=0):
    """Voltage imaging in which many spikes are too faint to be told from the noise."""
    return voltage(seed + 3, contrast=0.095)


def jitter(seed=0, frames=300, side=96):
    """Calcium imaging with breathing, tremor and a few jolts."""
    rng = np.random.default_rng(seed)
    light = _firing(rng, frames, side + 24, side**2 // 220, rate=0.012, frames_to_fade=8, contrast=0.9)[0]
    shifts = 1.5 * np.sin(np.arange(frames) / 2.3) + rng.normal(0, 0.8, (2, frames))
    shifts += 5 * rng.standard_normal((2, frames)) * (rng.random(frames) < 0.03)
    return _recorded(rng, 5 * _moved(light, *shifts)[:, 12:-12, 12:-12])


def deforming(seed=0, frames=80, side=112):
    """Tissue that drifts, is stretched and bleaches."""
    rng, time = np.random.default_rng(seed), np.arange(frames)[:, None, None]
    tissue = _cells(rng, (side + 48, side + 48), specimens.membranes)
    shape = (frames, *tissue.shape)
    dy, dx = (speed * (time - frames / 2) + 2.5 * _smooth_noise(rng, shape, (9, 22, 22)) for speed in (-0.3, 0.2))
    light = 0.4 + 0.6 * np.exp(-time / frames) + 0.015 * rng.standard_normal(time.shape)
    return _recorded(rng, light * (1 + 18 * _moved([tissue] * frames, dy, dx)[:, 24:-24, 24:-24]))


def diffusing(seed=0, frames=64, side=112, step=1.6):
    """Particles that wander over a still cell."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, side, (side**2 // 350, 2)) + rng.normal(0, step, (frames, side**2 // 350, 2)).cumsum(0)
    profiles = np.exp(-((np.arange(side) - places[..., None] % side) ** 2) / (2 * 1.25**2))
    particles = np.einsum("s,tsy,tsx->tyx", rng.uniform(12, 26, places.shape[1]), profiles[:, :, 0], profiles[:, :, 1])
    return _recorded(rng, 2 + 9 * _cells(rng, (side, side)) + particles)


def growing(seed=0, frames=120, side=96):
    """Cells whose outlines change, so that no motion maps one frame on another."""
    rng = np.random.default_rng(seed)
    inside = _smooth_noise(rng, (frames, side, side), (20, 7, 7)) > 0.4
    return _recorded(rng, 1 + 8 * ndimage.gaussian_filter(1.0 * inside, (0.5, 1.5, 1.5)))


def changing(seed=0, frames=32, side=112, photons=20, shake=0):
    """Organelles that all come and go within a few frames, under a stage that may shake."""
    rng = np.random.default_rng(seed)
    changes = ndimage.gaussian_filter1d(_cells(rng, (frames, side, side), specimens.tubules), 1, axis=0)
    scene = changes + 0.5 * _cells(rng, (side, side), specimens.nuclei)
    return _recorded(rng, 1 + photons * _moved(scene, *rng.normal(0, shake, (2, frames, 1, 1))))


def embryo(seed=0, frames=16, side=96, depth=12):
    """Nuclei in TZYX that are slowly pushed about."""
    rng = np.random.default_rng(seed)
    nuclei = _cells(rng, (depth, side, side), specimens.nuclei)
    dy, dx = (1.3 * _smooth_noise(rng, (frames, side, side), (4, 20, 20)) for _ in "yx")
    return _recorded(rng, 5 * _moved([nuclei] * frames, dy, dx))


def refocusing(seed=0, frames=20, side=96, depth=14):
    """Nuclei and filaments in TZYX, whose focus creeps by five slices and trembles, while the stage drifts a little."""
    rng = np.random.default_rng(seed)
    shape = (depth + 12, side + 8, side + 8)
    tissue = _cells(rng, shape, specimens.nuclei) + 0.6 * _cells(rng, shape)
    shifts = np.linspace(-1, 1, frames)[:, None] * [-2.5, 1, -0.6] + rng.normal(0, [0.4, 0.2, 0.2], (frames, 3))
    moved = np.array([ndimage.shift(tissue, shift, mode="mirror")[6:-6, 4:-4, 4:-4] for shift in shifts])
    return _recorded(rng, 0.3 + 5 * moved)._replace(shifts=shifts)


def fixed(seed=0, frames=4, side=256):
    """A few exposures of a specimen that does not change."""
    rng = np.random.default_rng(seed)
    return _recorded(rng, np.broadcast_to(1 + 15 * _cells(rng, (side, side)), (frames, side, side)))


KINDS = (calcium, brief, voltage, faint, jitter, deforming, diffusing, growing, embryo, refocusing, fixed)


def spike_rise(result, movie, before=4):
    """Of the spikes' mean rise in their cells' traces: the share kept in its frame, and the share a frame early."""
    frames, cells = np.nonzero(movie.spikes[before:])
    found, true = (np.tensordot(one, movie.somata, ((1, 2), (1, 2))) for one in (result, movie.clean))
    rise, early = (
        [np.sum(one[frames + before - lag, cells] - one[frames, cells]) for one in (found, true)] for lag in (0, 1)
    )
    return float(rise[0] / rise[1]), float((early[0] - early[1]) / rise[1])
