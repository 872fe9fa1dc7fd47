"""Giving back what the components left out: a dye that is too rare for one, or that lies outside their sample.

The test of the residual looks at sums of 1, 2, 4 and more neighbouring bins. Each object that it finds is then fitted
in every bin, so that it returns with its own spectrum or decay.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.residual import FALSE_ALARMS, ResidualTest
from ....ops.residual.dictionary import shapes
from .basis import Basis

REACH = 32
"""Pixels around a place that the test looks at."""
_LEAST_PHOTONS = 0.02  # in a pixel of a sum, so that one photon in the dark is no miracle
_LEFT = 3.0, 4.0  # sigmas of an object that clearer ones must leave, for it to begin to count and to count in full
_BINS_BY_ENERGY = 0.5  # fitted to each side for each squared sigma, so they return no more noise than it has signal
_BATCH_PIXELS = 1 << 18


class _Object(NamedTuple):
    sigmas: float
    """Its significance, in the sum of the bins from `start` to `stop`, where it has this `height`."""
    height: float
    start: int
    stop: int
    shape: int
    y: int
    x: int


def take_objects(
    residual: np.ndarray, amounts: np.ndarray, basis: Basis, noise: Spectrum, tail: float, strength: float
) -> None:
    """Take the objects out of a residual (bins, Y, X), in place. `amounts` are those of the denoised components."""
    test, gain = ResidualTest.of(noise, FALSE_ALARMS / len(residual)).scaled(strength), basis.noise.gain
    # A sum's variance is linear in the amounts, so its terms are differences of running sums.
    terms = np.column_stack([basis.noise(basis.dark), gain * basis.spectra])
    running = np.cumsum(np.vstack([np.zeros_like(terms[0]), terms]), axis=0, dtype=float)

    def search(batch: tuple[np.ndarray, np.ndarray, np.ndarray]) -> list[_Object]:
        starts, stops, parts = batch
        own = (running[stops] - running[starts]).astype(np.float32)
        variances = np.tensordot(own[:, 1:], amounts, 1) + own[:, :1, None]
        least = max(basis.noise.floor, 0) * (stops - starts).astype(np.float32)[:, None, None]
        scales = 1 / np.sqrt(np.maximum(variances, least) + (_LEAST_PHOTONS * gain**2 + 1e-12))
        sums, nothing = parts[: len(starts)] if len(parts) == len(starts) else parts[:-1] + parts[1:], 0 * scales[0]
        objects = []
        for start, stop, lost, scale in zip(starts, stops, sums, scales, strict=True):
            found = test.extract(lost * scale, nothing, np.stack([scale, tail * gain * scale]))
            for (shape, y, x), height, sigmas in zip(found.places, found.lost, found.lost_sigmas, strict=True):
                objects.append(_Object(sigmas, height / scale[y, x], start, stop, shape, y, x))
        return objects

    found = [one for batches in _windows(residual) for some in parallel.each(search, batches) for one in some]
    for one in sorted(found, reverse=True):
        _take(residual, one)


def _windows(residual: np.ndarray) -> Iterator[list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """For each width, batches of windows: their starts, their stops, and the planes or else their halves."""
    count, size = len(residual), max(_BATCH_PIXELS // residual[0].size, 1)
    yield [(np.arange(a, b), np.arange(a, b) + 1, residual[a:b]) for a, b in parallel.bands(count, size)]
    for half in 2 ** np.arange(math.ceil(math.log2(count))):
        starts = half * np.arange(len(residual) - 1)
        stops = np.minimum(starts + 2 * half, count)
        yield [(starts[a:b], stops[a:b], residual[a : b + 1]) for a, b in parallel.bands(len(starts), size)]
        odd, residual = residual[1::2], residual[::2].copy()
        residual[: len(odd)] += odd


def _take(residual: np.ndarray, one: _Object) -> None:
    image = shapes()[one.shape].image
    top, left = one.y - len(image) // 2, one.x - len(image) // 2
    patch = residual[:, max(top, 0) : top + len(image), max(left, 0) : left + len(image)]
    image = image[max(-top, 0) :, max(-left, 0) :][: patch.shape[1], : patch.shape[2]].astype(np.float32)
    fit = image / np.sum(image**2)
    remaining = float(np.sum(patch[one.start : one.stop] * fit)) / one.height
    if share := min(float(np.interp(remaining * one.sigmas, _LEFT, (0, 1))), 1 / max(remaining, 1e-6)):
        bins, reach = np.arange(len(residual)), max(one.stop - one.start, _BINS_BY_ENERGY * one.sigmas**2)
        weights = np.clip(reach + 1 - np.maximum(one.start - bins, bins + 1 - one.stop), 0, 1).astype(np.float32)
        near = slice(*np.flatnonzero(weights)[[0, -1]] + (0, 1))
        patch[near] -= (share * weights[near] * np.tensordot(patch[near], fit))[:, None, None] * image
