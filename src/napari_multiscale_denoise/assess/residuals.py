"""What a result removed, in sigmas of the noise: in planes, in their averages, and where the result has no value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..core import parallel
from ..core.spectrum import Spectrum
from ..core.stack import Layout, Region, is_blank
from ..noise.mask import Mask
from ..noise.model import ChannelNoise
from ..ops.smooth import smooth
from .pixel_noise import PixelNoise, planes_of

_FEWEST_PHOTONS = 0.02  # taken to reach any pixel, so that one photon in the dark is no miracle
_ROUNDING = 1 / 12  # the variance that rounding to whole numbers adds
_SPECK = 3.5  # sigmas; from here on a pixel may be a hot or a noisy one
_SHARP = 0.2  # of its value, which a speck's neighbours have at most in white noise
_LOOKED_AT = 1 << 12
_SCANNED = 1 << 22  # pixels that are read at a time, in the search for NaN


class Residual(NamedTuple):
    """Of one colour of one crop. The arrays are shaped (planes, Y, X)."""

    removed: np.ndarray
    """In sigmas, and 0 where a pixel measures nothing."""
    result: np.ndarray
    """In steps of `unit`, from any origin."""
    scale: np.ndarray
    """`unit` over the noise's sigma."""
    skewness: np.ndarray
    counts: np.ndarray
    """How many measurements each pixel holds."""
    unit: float

    @classmethod
    def of(cls, noise: ChannelNoise, removed: np.ndarray, level: np.ndarray, valid: np.ndarray, step: float) -> Self:
        """From values in the image's units, which were rounded to this `step`."""
        variance = noise.variance(level)
        unit = math.sqrt(variance.mean()) or noise.slope or max(noise.sigmas) or 1.0  # keeps them within float32
        variance = (variance / unit**2).astype(np.float32)
        least = max(_FEWEST_PHOTONS * (noise.slope / unit) ** 2, _ROUNDING * (step / unit) ** 2, 1e-12)
        # A result that still has some noise dips below the true level, where the noise would be taken for too weak.
        scale = 1 / np.sqrt(np.maximum(np.maximum(variance, smooth(variance, 2)), np.float32(least)))
        removed, result = ((one / unit).astype(np.float32) for one in (removed, level - level.mean()))
        return cls(removed * scale, result, scale, np.float32(noise.tail * noise.slope / unit) * scale, valid, unit)

    def averaged(self, run: int) -> Self:
        """Each `run` planes as one, again in sigmas."""
        if run == 1:
            return self
        bands = [slice(*band) for band in parallel.bands(len(self.removed), run)]
        removed, result, scale, skewness, counts = (
            np.stack([planes[band].sum(axis=0, dtype=np.float32) for band in bands]) for planes in self[:-1]
        )
        planes = np.array([len(self.removed[band]) for band in bands], np.float32)[:, None, None]
        roots = np.sqrt(np.maximum(counts, 1))
        means = result / planes, scale / planes * roots, skewness / planes / roots
        return type(self)(removed / roots, *means, counts, self.unit)

    def typical(self) -> np.ndarray:
        """Rows of the noise's sigma, in the image's units, and of its skewness, at some pixels that measure light."""
        places = np.flatnonzero(self.counts)[:: self.counts.size // _LOOKED_AT | 1]
        return np.array([self.unit / self.scale.ravel()[places].astype(float), self.skewness.ravel()[places]])

    def changes(self) -> Self:
        """Without what all planes have in common, so that an event is sized by itself and not by the cell it is in."""
        usual = self.removed.sum(axis=0) / np.maximum(self.counts.sum(axis=0, dtype=np.float32), 1)
        return self._replace(removed=self.removed - usual * self.counts, result=self.result - self.result.mean(axis=0))


def residuals(
    layout: Layout, noise: PixelNoise, masks: Sequence[Mask], step: float, region: Region, image: Any, result: Any
) -> list[Residual]:
    """For each colour, from a region's pixels."""
    found: list[list[tuple[np.ndarray, ...]]] = [[] for _ in noise.colours]
    for place, (noisy, denoised) in planes_of(layout, region, np.asarray(image, float), np.asarray(result, float)):
        corner = layout.corner(place)
        for colour, own in enumerate(noise.colours):
            plane = masks[colour].blanked(noisy[colour])
            level = noise.at_typical_gain(colour, denoised[colour], corner)
            # Our results lack a calibrated camera's fixed pattern, and another tool's may still have it.
            inputs = [noise.at_typical_gain(colour, plane, corner)]
            inputs += [noise.evened(colour, plane, corner)] if own.sensor else []
            valid = np.isfinite(plane) & np.isfinite(level) & (not is_blank(plane))
            level = np.where(valid, level, level[valid].mean() if valid.any() else own.intensities[0])
            removed = [np.where(valid, one, level) - level for one in inputs]
            found[colour].append((min(removed, key=np.var) if own.sensor else removed[0], level, valid))
    stacks = [[np.stack(part) for part in zip(*planes, strict=True)] for planes in found]
    return [Residual.of(own, one[0], one[1], one[2], step) for own, one in zip(noise.colours, stacks, strict=True)]


def without_specks(plane: np.ndarray, skewness: np.ndarray, noise: Spectrum) -> np.ndarray:
    """A copy without the hot and noisy pixels, which are told by being no wider than the noise's grain."""
    y, x = np.nonzero((plane > _SPECK * (1 + skewness)) | (plane < -_SPECK))
    padded = np.pad(plane, 1, "reflect")
    beside = np.mean([padded[y + 1 + dy, x + 1 + dx] for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)
    grain = noise.at(np.array([0, 1]), np.array([1, 0])).mean() / noise.sigma**2
    sharp = beside / plane[y, x] < max(grain, _SHARP)
    # Whatever spread the noise has spread each hot pixel too.
    for dy, dx in np.ndindex(3, 3) if grain > _SHARP else [(1, 1)]:
        padded[y[sharp] + dy, x[sharp] + dx] = 0
    return padded[1:-1, 1:-1].copy()


def holes(layout: Layout, image: Any, result: Any) -> int:
    """How many pixels of the whole result are NaN or infinite where the image is not."""
    count = 0
    for region in _blocks(layout) if result.dtype.kind == "f" else ():
        parallel.checkpoint()
        if not (finite := np.isfinite(np.asarray(result[region]))).all():
            count += int(np.count_nonzero(np.isfinite(np.asarray(image[region])) & ~finite))
    return count


def _blocks(layout: Layout) -> Iterator[Region]:
    """Regions that cover the image, each of as many whole planes or rows as `_SCANNED` allows."""
    sides, room = list(layout.shape), _SCANNED // layout.size("XS")
    for axis in (layout.axes.index("Y"), *reversed(replace(layout, depth="").outer)):
        sides[axis] = min(sides[axis], max(room, 1))
        room //= layout.shape[axis]
    for index in np.ndindex(*(-(-whole // side) for whole, side in zip(layout.shape, sides, strict=True))):
        spans = zip(index, sides, layout.shape, strict=True)
        yield tuple(slice(at * side, min((at + 1) * side, whole)) for at, side, whole in spans)
