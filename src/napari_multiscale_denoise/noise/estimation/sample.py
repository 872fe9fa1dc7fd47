"""The noise of a sample: a curve by intensity, then the correlation left once it is divided out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.stack import is_blank
from ..model import ChannelNoise
from ..stabilise import OPPONENT
from .correlation import SIDE, fit_covariance
from .curve import Curve, fit_curve
from .evidence import CELL, Blocks, Crop, coarse_power, collect, fine_power, median, quantiles, usable_corners
from .labels import are_labels, grain_inside
from .photons import FIRST_ORDER, fit_line, floor_line
from .second_opinion import Estimate, overruled
from .suspicions import Suspicions, suspicions

_FEWEST_BLOCKS = 12
_FEWEST_PIXELS = 48
_FEWEST_USABLE = 0.01  # of the cells; with fewer, the tests for masks and hot pixels have removed the image itself
_LARGEST = 1e7  # interquartile ranges from the median; float32 cannot hold the noise of a pixel beyond
_GLANCED_ROWS = 8  # nearly always show that a plane is not blank
_MOSTLY = 0.9
_EDGES = 250.0  # coarse over fine power: about 70 for white noise
# What marks the fine detail of a noise-free image. Lower values would take enlarged noise for it.
_SMOOTH = 0.5  # neighbour correlation
_VANISHING = 1000.0  # bright over dark variance
_UNEVEN = 2.5  # the median block's fine power over a quiet one's
# What makes differences between planes the better evidence.
_HELPED = 0.45  # the share of blocks that they make flatter: a half where there is only noise
_OWN_OF_FAR, _OWN_OF_SINGLE = 0.75, 0.85  # their fine power, over that of planes further apart or of one plane
_TRIED_CROPS = 4
_SILENT = ChannelNoise(intensities=(0,), sigmas=(0,))


@dataclass(frozen=True)
class _Range:
    """The ends of the values, and the share of pixels piled up at each."""

    low: float
    high: float
    dark: float
    saturated: float

    @classmethod
    def of(cls, values: np.ndarray) -> "_Range":
        low, high = values.min(), values.max()
        at_low, at_high = np.count_nonzero(values == low), np.count_nonzero(values == high)
        if at_high > 4:  # the top of a histogram thins out, unless it is clipped
            second = np.where(values < high, values, low).max()
            at_high *= second > low and at_high > 2 * np.count_nonzero(values == second)
        return cls(float(low), float(high), at_low * (at_low > 4) / len(values), at_high * (at_high > 4) / len(values))


class Sample:
    """The crops of one channel or colour, each shaped (planes, Y, X), in units that suit float32."""

    def __init__(self, crops: list[np.ndarray]) -> None:
        self.crops: list[Crop] = []
        self.suspicions = Suspicions()
        self._stacks: list[np.ndarray] = []
        values = np.concatenate([crop.ravel() for crop in crops]) if len(crops) > 1 else crops[0].ravel()
        if not (finite := np.isfinite(values)).all():
            values = values[finite]
        if all(_is_blank(plane) for crop in crops for plane in crop):
            return
        self._range = _Range.of(values)
        some = np.unique(values[:: len(values) // 2000 | 1])
        some = some if len(some) > 1 else np.unique(values)
        self.origin = float(some[len(some) // 2])
        self.unit = float(some[3 * len(some) // 4] - some[(len(some) - 1) // 4])
        self._stacks = [self._scaled(crop) for crop in crops]

    def _scaled(self, values: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = np.array((values - self.origin) / self.unit, np.float32)
        if not (scaled.min() > -_LARGEST and scaled.max() < _LARGEST):
            scaled[np.abs(scaled) > _LARGEST] = np.nan
        return scaled

    def measure(self) -> ChannelNoise:
        if not self._stacks or are_labels(list(map(middle_plane, self._stacks))):
            return _SILENT
        crops, cells, strict = self._evidence()
        if not len(cells):
            return self._model(self._from_lines())
        found = self._from_blocks(crops, cells, strict)
        if found:
            self.suspicions = suspicions(crops, found)
        if self.suspicions.misjudged:
            pixels = [crop.trusted() for crop in crops]
            if better := overruled(pixels, len(pixels[0]) > 1, cells, found):
                found, self.suspicions = better, Suspicions()
        if not found and (variance := grain_inside(self._stacks)):
            return self._model(Estimate(Curve(np.zeros(1), np.array([variance])), np.ones((1, 1))))
        self.crops = crops if found else []
        return self._model(found)

    def _evidence(self) -> tuple[list[Crop], Blocks, bool]:
        """The crops and their usable cells, and whether there were enough that passed the strict tests."""
        height, width = self._stacks[0].shape[1:]
        if min(height, width) < CELL or len(self._stacks) * (height // CELL) * (width // CELL) < _FEWEST_BLOCKS:
            return [], Blocks(np.empty((0, CELL, CELL), np.float32), np.empty(0)), False
        ceiling = float(self._scaled(self._range.high)) if self._range.saturated else np.inf
        for strict in (True, False):
            crops = _best_evidence(
                [Crop.of(stack, ceiling if ceiling == ceiling else np.inf, strict) for stack in self._stacks]
            )
            cells = collect(crops, CELL)
            if len(cells) >= max(_FEWEST_BLOCKS, _FEWEST_USABLE * sum(crop.usable[0].size for crop in crops)):
                break
        return crops, cells, strict

    def _from_blocks(self, crops: list[Crop], cells: Blocks, strict: bool) -> Estimate | None:
        """None if there is no noise."""
        # Mostly constant, and what is not has edges: a drawing, or an image whose background was cut off.
        drawn = (
            not strict
            and len(cells) < _MOSTLY * sum(crop.usable[0].size for crop in crops)
            and np.median(coarse_power(cells) / (fine_power(cells) + 1e-30)) > _EDGES
        )
        if drawn or median(fine_power(cells)) < 1e-20:
            return None
        curve = fit_curve(cells, float(np.nan_to_num(self._scaled(self.darkest), nan=-np.inf)))
        blocks = collect(crops, SIDE)
        if len(blocks) < _FEWEST_BLOCKS:
            return Estimate(curve, np.ones((1, 1)))
        found = Estimate(curve, fit_covariance(blocks.coefficients, curve(blocks.means)))
        return None if _is_structure(found, cells) else found

    def _from_lines(self) -> Estimate:
        """For images too narrow for blocks: white noise, from differences along them."""
        stacks = self._stacks
        if sum(np.count_nonzero(np.isfinite(stack)) for stack in stacks) < _FEWEST_PIXELS:
            raise ValueError("there are too few pixels to estimate the noise; give sigma")
        if line := fit_line(stacks, FIRST_ORDER, thin=False):
            return Estimate(floor_line(stacks, line).curve, np.ones((1, 1)))
        values = np.concatenate([stack[np.isfinite(stack)] for stack in stacks]).astype(float)
        return Estimate(Curve(np.zeros(1), np.array([np.mean(np.diff(values, 2) ** 2) / 6])), np.ones((1, 1)))

    @property
    def darkest(self) -> float:
        return self._range.low

    def _model(self, found: Estimate | None) -> ChannelNoise:
        if not found:
            return _SILENT
        curve, covariance = found.curve, found.covariance
        total = covariance[len(covariance) // 2, len(covariance) // 2]
        if total <= 0 or not curve.variances.any():
            return _SILENT
        intensities, first = np.unique(self.origin + self.unit * curve.intensities, return_index=True)
        sigmas, slope = self.unit * np.sqrt(total * curve.variances[first]), self.unit * total * curve.slope
        line = curve.straight and slope > 0
        return ChannelNoise(
            intensities=tuple(intensities),
            sigmas=tuple(sigmas),
            slope=slope,
            correlation=_grid(covariance / total),
            gain=slope if line else None,
            intercept=sigmas[-1] ** 2 - slope * intensities[-1] if line else None,
            clipped_fraction=min(self._range.dark + self._range.saturated, 1),
            saturated_fraction=self._range.saturated,
        )


def middle_plane(stack: np.ndarray) -> np.ndarray:
    """The one nearest to the middle that is not blank, as a dropped frame is."""
    order = sorted(range(len(stack)), key=lambda index: abs(index - len(stack) // 2))
    return stack[next((index for index in order if not _is_blank(stack[index])), order[0])]


def _is_blank(plane: np.ndarray) -> bool:
    return is_blank(plane[:: len(plane) // _GLANCED_ROWS + 1]) and is_blank(plane)


def _is_structure(found: Estimate, cells: Blocks) -> bool:
    """Whether what was measured is the fine detail of an image that has no noise.

    That is smooth, as enlarged noise also is. But unlike any noise it all but vanishes in the dark, and at one
    intensity it differs widely from place to place.
    """
    if min(found.neighbour_correlation) <= _SMOOTH:
        return False
    dark, bright = found.curve(np.array(quantiles(cells.means, 0.02, 0.98)))
    quiet, usual = quantiles(fine_power(cells) / found.curve(cells.means), 0.1, 0.5)
    return bool(bright > _VANISHING * dark and usual > _UNEVEN * quiet)


def _best_evidence(crops: list[Crop]) -> list[Crop]:
    """Differences between neighbouring planes where they cancel structure and not noise; else single planes."""
    planes = len(crops[0].planes)
    if planes == 1:
        return crops
    corners = usable_corners(crops[:_TRIED_CROPS], CELL)
    mixed, single = (
        collect(some, CELL, corners)
        for some in (crops[:_TRIED_CROPS], [crop.middle() for crop in crops[:_TRIED_CROPS]])
    )
    if len(mixed) >= _FEWEST_BLOCKS:
        fine = fine_power(mixed)
        helps = np.mean(coarse_power(mixed) < coarse_power(single)) > _HELPED
        # Planes that were repeated, interpolated or averaged share their noise, the more the closer they are.
        apart = (
            fine_power(collect([crop[::2] for crop in crops[:_TRIED_CROPS]], CELL, corners)) if planes == 3 else fine
        )
        own = (
            np.median(fine / (apart + 1e-30)) > _OWN_OF_FAR
            or np.median(fine / (fine_power(single) + 1e-30)) > _OWN_OF_SINGLE
        )
        if helps and own and np.mean(fine > 0) > _MOSTLY:
            return crops
    return [crop[i : i + 1] for crop in crops for i in range(planes)]


def with_opponents(colours: list[Sample], noises: list[ChannelNoise]) -> list[ChannelNoise]:
    """Add the covariances of the stabilised luminance and chrominances, where all colours have blocks in common."""
    if len({(len(colour.crops), (colour.crops and len(colour.crops[0].planes)) or 0) for colour in colours}) > 1:
        return noises
    each = [usable_corners(colour.crops, SIDE) for colour in colours]
    corners = [np.logical_and.reduce(crop) for crop in zip(*each, strict=True)]
    if sum(map(np.count_nonzero, corners)) < _FEWEST_BLOCKS or not all(any(noise.sigmas) for noise in noises):
        return noises
    stabilised = []
    for colour, noise in zip(colours, noises, strict=True):
        blocks = collect(colour.crops, SIDE, corners)
        levels = np.sqrt(noise.variance(colour.origin + colour.unit * blocks.means)) / colour.unit
        stabilised.append(blocks.coefficients / levels[:, None, None])
    mixed = np.tensordot(OPPONENT, stabilised, 1).astype(np.float32)
    pairs = zip(noises, mixed, strict=True)
    return [
        noise.model_copy(update={"opponent": _grid(fit_covariance(part, np.ones(len(part))))}) for noise, part in pairs
    ]


def _grid(covariance: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, covariance.round(6).tolist()))
