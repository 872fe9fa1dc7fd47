"""Giving back what the components left out: a dye that is too rare for one, or that lies outside their sample.

The test of the residual looks at each bin, and at sums of 4, 8 and more. Each object that it finds is then fitted
in every bin, so that it returns with its own spectrum or decay.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.residual import FALSE_ALARMS, ResidualTest
from ....ops.residual.dictionary import shapes
from .basis import Basis

REACH = 32
"""Pixels around a place that the test looks at."""
_LEAST_PHOTONS = 0.02  # in a pixel of a sum, so that one photon in the dark is no miracle
_FALSE_LOSSES = 0.05  # about the rate at which chance gives a plain object a loss in some bin: it costs a little noise
_LEFT = 2.0, 3.0  # sigmas of an object that clearer ones must leave, for it to begin to count and to count in full
_BINS_BY_ENERGY = 0.5  # fitted to each side for each squared sigma, so they return no more noise than it has signal
# An object's spectrum is smoothed over one of so many parts of its bins. What is sharper shows in a narrower window,
# or in its rare component.
_RESOLVED, _RESOLVED_IF_RARE = 64, 16
_BATCH_PIXELS = 1 << 18

_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Object(NamedTuple):
    sigmas: float
    height: float
    """In the sum of its bins."""
    shape: int
    y: int
    x: int
    bins: slice


def take_objects(
    residual: np.ndarray, amounts: np.ndarray, basis: Basis, noise: Spectrum, tail: float, strength: float
) -> None:
    """Take the objects out of a residual (bins, Y, X), in place. `amounts` are those of the denoised components."""
    count, line = len(residual), basis.noise
    least_loss = math.sqrt(2 * math.log(count / _FALSE_LOSSES))
    test = ResidualTest.of(noise, FALSE_ALARMS / count, least_loss).scaled(strength)
    # A bin's light is linear in the amounts, with these terms, and so is that of any sum of bins.
    terms = np.column_stack([basis.dark, basis.spectra])
    running = np.cumsum(np.vstack([np.zeros_like(terms[0]), terms]), axis=0, dtype=float)

    def light(own: np.ndarray) -> np.ndarray:
        return np.asarray(np.tensordot(own[1:].astype(np.float32), amounts, 1) + float(own[0]))

    def search(lost: np.ndarray, kept: np.ndarray, variance: np.ndarray, photon: float, bins: slice) -> list[_Object]:
        more = line.in_sum(bins.stop - bins.start)
        scale = 1 / np.sqrt(more * (variance + _LEAST_PHOTONS * photon**2 + 1e-12))
        found = test.extract(lost * scale, kept, np.stack([scale, tail * more * photon * scale]))
        each = zip(found.lost_sigmas, found.lost, found.places, strict=True)
        return [_Object(sigmas, lost / scale[y, x], shape, y, x, bins) for sigmas, lost, (shape, y, x) in each]

    def variance_of(summed: np.ndarray, weight: float) -> np.ndarray:
        return np.asarray(np.maximum(line.gain * summed + line.floor * weight, max(line.floor, 0) * weight))

    def in_windows(batch: _Batch) -> list[_Object]:
        starts, stops, parts = batch
        sums, found = parts if len(parts) == len(starts) else parts[:-1] + parts[1:], []
        for start, stop, lost in zip(starts.tolist(), stops.tolist(), sums, strict=True):
            kept = light(running[stop] - running[start])
            found += search(lost, kept, variance_of(kept, stop - start), line.gain, slice(start, stop))
        return found

    # A rare dye is partly in its own component and partly in the others, where it stands out from nothing.
    for index, weights in zip(basis.rare, basis.filters[basis.rare], strict=True):
        whole = amounts[index] + np.tensordot(weights, residual, 1)
        variance = variance_of(light(weights**2 @ terms), float(weights @ weights))
        for one in search(whole, np.zeros_like(whole), variance, float(basis.photons[index]) ** 0.5, slice(0, count)):
            _take(residual, one, float(one.height > 0), _RESOLVED_IF_RARE)
    found = [one for batches in _windows(residual) for some in parallel.each(in_windows, batches) for one in some]
    for one in sorted(found, key=lambda one: -one.sigmas):
        patch, _, fit = _under(residual, one)
        if (left := float(np.sum(patch[one.bins] * fit)) / one.height) * one.sigmas > _LEFT[0]:
            _take(residual, one, min(float(np.interp(left * one.sigmas, _LEFT, (0, 1))), 1 / left), _RESOLVED)


def _windows(residual: np.ndarray) -> Iterator[list[_Batch]]:
    """For each width, batches of windows: their starts, their stops, and the planes or else their halves."""
    count, size = len(residual), max(_BATCH_PIXELS // residual[0].size, 1)
    yield [(np.arange(a, b), np.arange(a, b) + 1, residual[a:b]) for a, b in parallel.bands(count, size)]
    for half in 2 ** np.arange(math.ceil(math.log2(count))):
        starts = half * np.arange(len(residual) - 1)
        stops = np.minimum(starts + 2 * half, count)
        if half > 1 or count <= 4:  # pairs would take a third of the time, and show little that the others do not
            yield [(starts[a:b], stops[a:b], residual[a : b + 1]) for a, b in parallel.bands(len(starts), size)]
        odd, residual = residual[1::2], residual[::2].copy()
        residual[: len(odd)] += odd


def _under(residual: np.ndarray, one: _Object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A view of the residual under an object, the object's shape, and the filter that gives its height."""
    image = shapes()[one.shape].image
    top, left = one.y - len(image) // 2, one.x - len(image) // 2
    patch = residual[:, max(top, 0) : top + len(image), max(left, 0) : left + len(image)]
    image = image[max(-top, 0) :, max(-left, 0) :][: patch.shape[1], : patch.shape[2]].astype(np.float32)
    return patch, image, image / np.sum(image**2)


def _take(residual: np.ndarray, one: _Object, share: float, resolved: int) -> None:
    """Take out so much of an object's shape, as it fits each of its bins and those around them."""
    patch, image, fit = _under(residual, one)
    bins, width = np.arange(len(residual)), one.bins.stop - one.bins.start
    beyond = np.maximum(one.bins.start - bins, bins + 1 - one.bins.stop)
    weights = share * np.clip(max(width, _BINS_BY_ENERGY * one.sigmas**2) + 1 - beyond, 0, 1)
    if len(near := np.flatnonzero(weights)):
        part = slice(near[0], near[-1] + 1)
        heights = scipy.ndimage.gaussian_filter1d(np.tensordot(patch[part], fit), width / resolved)
        patch[part] -= (weights[part] * heights).astype(np.float32)[:, None, None] * image
