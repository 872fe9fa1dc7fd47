"""When to believe the photon line over the flattest blocks.

Blocks cope with sharp edges and with correlated noise, which the line does not. So the line replaces them only where
the image shows that photons are few, or so many that fine structure stands far above white noise.
"""

from dataclasses import dataclass

import numpy as np

from ...core.spectrum import Spectrum
from .cells import CELL, lone_peaks
from .curve import Curve
from .evidence import Blocks, fine_power, quantiles
from .photons import FIRST_ORDER, HIGHEST_ORDER, Line, fit_line, floor_line, smearing

_WHITE = Spectrum.of_white()
_FEW_PHOTONS = 0.4  # in the median pixel; with more, the blocks are as good and also follow a bent curve
_MISMATCH = 1.15  # between the two mean variances; less would overrule the blocks for a camera's few noisy pixels
_EXPLAINED = 0.6  # of that variance must lie on the line; what edges add does not
_GRAIN = 3.5  # power in first differences over that in the finest: 1 for photons, and more than this for sharp edges
_LEAST_GRAIN = 0.25  # of the curve's variance; a dozen values of true noise rarely show less
_RIVAL = 3.0  # where the curves differ by more than this, the pixels must lie nearer to the new one
_CORRELATED = 0.15  # a neighbour correlation this strong must show as a tilt within the fine frequencies
_NO_TILT = 1.1
_BRIGHT, _DAZZLING = 4.0, 60.0  # first differences over the line: structure may, and must, have reached the blocks
_RISE = 4.0  # of the variance from dark to bright, which shows photon noise and not a floor of rounding
_STILL_RISING = 1.5  # the same from middling to bright, since clipping hides rounding in the dark
_BLURRED = 0.45  # a neighbour correlation; true noise with less may settle too
_AT_FLOOR = 1.25  # the quietest blocks' fine power over the line: 0.75 for white noise, 1.4 if blurred by half a pixel
_FAR_ABOVE = 50.0  # the same, which blurred noise reaches only if its differences fall up to the highest order
_UNEVEN = 20.0  # between busy and quiet blocks' fine power; noise of any spectrum stays far below
_FEW_CELLS = 48  # with fewer, the flattest are not flat, and their spread tells nothing
_QUIET, _BUSY = 0.1, 0.9  # quantiles of the blocks
_SETTLED_ORDER = 6  # behind optics, differences stop falling by this order; at sharp edges they go on
_RARE, _RARE_IN_THE_DARK = 0.0015, 0.0003  # of the pixels: lone peaks that are rarer are hot pixels, not photons
_HOT_HEIGHT, _LIT = 8.0, 2.0  # a hot pixel towers over the image's range, which in turn spans this many sigmas


@dataclass(frozen=True)
class Estimate:
    """A curve, and the covariance by pixel offset that it is to be multiplied by."""

    curve: Curve
    covariance: np.ndarray

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.covariance)

    @property
    def neighbour_correlation(self) -> tuple[float, float]:
        """Along Y and along X."""
        covariance, middle = self.covariance, len(self.covariance) // 2
        if not middle or covariance[middle, middle] <= 0:
            return 0.0, 0.0
        return covariance[middle + 1, middle] / covariance[middle, middle], covariance[middle, middle + 1] / covariance[
            middle, middle
        ]


def overruled(stacks: list[np.ndarray], across: bool, cells: Blocks, found: Estimate | None) -> Estimate | None:
    """A better estimate than the blocks gave, if there is one. `found` is None if they showed no noise.

    With `across`, the cells are those of differences between each stack's planes.
    """
    better = _better(stacks, across, cells, found)
    if better and (cleaned := without_hot_pixels(stacks)):
        return _better(cleaned, across, cells, found)
    return better


def _better(stacks: list[np.ndarray], across: bool, cells: Blocks, found: Estimate | None) -> Estimate | None:
    line = fit_line(stacks, FIRST_ORDER, across=across)
    if not line or not line.mean_variance:
        return None
    power = _first_differences(stacks, across)
    if _few_photons(line, power, found) and _grainy_inside(line, line.curve, found):
        line = fit_line(stacks, FIRST_ORDER, across=across, thin=False) or line
        covariance = smearing(stacks, across)
        return Estimate(line.curve, covariance / line.response(Spectrum(covariance)))
    if found and _falsely_correlated(line, cells, found):
        return Estimate(line.curve, _WHITE.covariance)
    contrast = power / line.mean_variance
    if contrast > _DAZZLING or (contrast > _BRIGHT and line.rise > _RISE):
        floor = floor_line(stacks, line, across=across)
        contrast = power / max(floor.mean_variance, 1e-30)
        if _under_structure(floor, contrast, cells, found) and _grainy_inside(line, floor.curve, found):
            return Estimate(floor.curve, _WHITE.covariance)
    return None


def _grainy_inside(line: Line, curve: Curve, found: Estimate | None) -> bool:
    """Whether the brightest pixels have the noise that the curve gives them. What an edge adds lies beside them."""
    level, variance = line.peak
    claimed, rival = curve(np.array(level)), found.curve(np.array(level)) if found else 0
    return bool(
        variance > (np.sqrt(claimed * rival) if claimed > _RIVAL * rival else 0) and variance > _LEAST_GRAIN * claimed
    )


def _expected(line: Line, found: Estimate | None) -> float:
    """The line's mean variance, had the blocks been right."""
    return float(line.shares @ found.curve(line.levels)) * line.response(found.spectrum) if found else 0.0


def _few_photons(line: Line, power: float, found: Estimate | None) -> bool:
    """Whether the blocks are in doubt, and what the line sees beyond the dark noise is grain, not edges."""
    expected = _expected(line, found)
    missed = not expected / _MISMATCH < line.mean_variance < expected * _MISMATCH
    missed &= bool(line.shares @ line.curve(line.levels) > _EXPLAINED * line.mean_variance)
    dark = min(expected, float(line.variances[0]), line.mean_variance / _MISMATCH)
    return (missed or line.photons < _FEW_PHOTONS) and power - dark < _GRAIN * (line.mean_variance - dark)


def _falsely_correlated(line: Line, cells: Blocks, found: Estimate) -> bool:
    """Whether smooth structure was taken for correlated noise. Noise that whole rows share is never that."""
    if found.spectrum.radius > CELL or max(found.neighbour_correlation) < _CORRELATED:
        return False
    return bool(fine_power(cells).mean() < _NO_TILT * line.curve(cells.means).mean())


def _under_structure(floor: Line, contrast: float, cells: Blocks, found: Estimate | None) -> bool:
    """Whether the floor is all the noise there is, and what the blocks hold beyond it is structure."""
    if not floor.mean_variance:
        return False
    ratios = fine_power(cells) / np.maximum(floor.curve(cells.means), floor.variances[floor.variances > 0].min())
    quiet, busy = quantiles(ratios, _QUIET, _BUSY)
    # A dense specimen has no flat block, and passes for blurred noise. But only photons leave a white floor that rises.
    rising = floor.variances[-1] > _STILL_RISING * floor.variances[len(floor.variances) // 3]
    settled = floor.settled and min(found.neighbour_correlation if found else (0,)) > _BLURRED
    unsure = len(cells) < _FEW_CELLS and contrast > _DAZZLING
    if floor.rise > _RISE and rising and (settled or unsure or (quiet > _FAR_ABOVE and floor.order < HIGHEST_ORDER)):
        return True
    if quiet > _AT_FLOOR and busy < _UNEVEN * quiet:
        return False
    if found and floor.mean_variance < floor.shares @ found.curve(floor.levels) * found.spectrum.sigma**2:
        return floor.rise > _RISE or contrast > _DAZZLING
    dark, bright = floor.curve(floor.levels[[0, -1]])
    return bool(found and bright > _RISE * dark) and (floor.order <= _SETTLED_ORDER or contrast > _DAZZLING)


def _first_differences(stacks: list[np.ndarray], across: bool) -> float:
    """The variance that white noise would need, to explain the differences along X."""
    powers = []
    for stack in stacks:
        order = (len(stack) - 1) * across
        steps = np.diff(np.diff(stack[:, ::2], order, axis=0), axis=2).ravel()
        steps = steps if np.isfinite(steps.sum()) else steps[np.isfinite(steps)]
        powers.append(float(steps @ steps) / max(len(steps), 1) / (2, 4, 12)[order])
    return float(np.mean(powers))


def without_hot_pixels(stacks: list[np.ndarray]) -> list[np.ndarray] | None:
    """The stacks with each hot pixel replaced by its neighbour; None if there are none, or if they are photons."""
    peaks = [lone_peaks(stack) for stack in stacks]
    if not (count := sum(map(np.count_nonzero, peaks))):
        return None
    cleaned = [np.where(peak, np.roll(stack, 1, axis=2), stack) for stack, peak in zip(stacks, peaks, strict=True)]
    share = count / sum(stack.size for stack in stacks)
    if share < _RARE_IN_THE_DARK:
        return cleaned
    height = np.nanmedian(np.concatenate([(a - b)[peak] for a, b, peak in zip(stacks, cleaned, peaks, strict=True)]))
    runs = np.concatenate([one.ravel()[: one.size // CELL**2 * CELL**2] for one in cleaned]).reshape(-1, CELL**2)
    spread = np.ptp(np.nanquantile(runs.mean(axis=1), [0.05, 0.95]))
    sigma = np.nanmedian(np.abs(np.diff(runs, axis=1)))  # of Gaussian noise, to within 5%
    if spread <= _LIT * sigma:
        return None
    if height < _HOT_HEIGHT * spread:
        return cleaned if share < _RARE else None
    ceiling = np.nanmedian(runs) + height / 2  # hot pixels that touch are not lone
    return [np.where(one > ceiling, np.nanmedian(runs), one) for one in cleaned]
