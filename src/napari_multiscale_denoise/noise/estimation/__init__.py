"""Blind estimation of the noise model: one table of a bounded sample, and one robust fit to it.

    energy = curve(intensity) × spectrum(frequency) × gain(place, plane)

Wherever the specimen could be taken for noise, the fit takes the smaller noise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ...core import parallel
from ...core.stack import Layout, Region
from ..mask import Mask
from ..model import ChannelNoise, NoiseModel
from ..readout import Readout, sites
from ..stabilise import OPPONENT
from . import changes, pixels
from .curve import Bins, Curve, fit_curve
from .labels import are_labels
from .sample import Reader, tabulated
from .spectrum import Shape, fit_shape
from .table import SIDE, Table

_PIXELS = 1 << 19  # of a plane's sample; a stack's is twice that. More finds rarer intensities, and takes longer
_PLANES = 3  # neighbouring ones in each crop of a stack, whose second difference cancels steady change
_FEWEST_PIXELS = 48
_STARVED = 2.0  # photons a pixel, up to which sharp spots may have passed for them
_PADDED = 0.02  # with this share of zeros around it, a frame was moved, and a speck is no longer one pixel
_SILENT = ChannelNoise(intensities=(0,), sigmas=(0,))


def estimate(image: Any, layout: Layout, readout_of: Callable[[int], Readout] | None = None) -> NoiseModel:
    """Measure each channel's noise. `readout_of` gives a channel's readout, if that is known already."""
    layout = replace(layout, depth=next((axis for axis in "TZ" if layout.size(axis) > 1), ""))

    def measure(channel: int) -> list[ChannelNoise]:
        readout = (readout_of or partial(Readout.of, image, layout))(channel)
        sample = layout.sample(image, channel, _PIXELS * (1 + bool(layout.depth)), _PLANES, counts=True)
        regions, crops = zip(*sample, strict=True)
        fits = []
        for colour, mask in enumerate(readout.masks):
            stacks = np.stack([crop[colour] for crop in crops]) if len(crops) > 1 else crops[0][colour][None]
            reader = _reader(image, layout, colour, mask, stacks)
            fits.append(reader and _fit(reader, regions, stacks, readout.mosaic))
        noises = [fit.model() if fit else _SILENT for fit in fits]
        return _with_opponents([fit for fit in fits if fit], noises) if len(fits) > 1 and all(fits) else noises

    found = parallel.each(measure, range(layout.channels))
    return NoiseModel(channels=tuple(noise for colours in found for noise in colours))


@dataclass(frozen=True)
class _Fit:
    """One colour's noise, in its reader's units."""

    reader: Reader
    raw: np.ndarray
    stacks: np.ndarray
    """The sample as it was recorded, and prepared."""
    table: Table
    shape: Shape
    curve: Curve

    @property
    def typical(self) -> changes.Fit:
        return changes.Fit(self.curve, self.shape.power, self.reader.rounding)

    def model(self) -> ChannelNoise:
        reader, curve = self.reader, self.curve
        levels, first = np.unique(curve.levels, return_index=True)
        noise = ChannelNoise(
            intensities=tuple(levels),
            sigmas=tuple(np.sqrt(curve.variances[first])),
            slope=curve.slope,
            correlation=_grid(self.shape.covariance),
            gain=None if curve.intercept is None else curve.slope,
            intercept=curve.intercept,
        )
        planes = self.stacks[:, self.stacks.shape[1] // 2]
        found: dict[str, Any] = {"tail": pixels.tail(planes, noise)}
        padded = 0 in (*reader.mask.padding, *reader.mask.flags) and np.mean(self.raw == 0) > _PADDED
        if reader.layout.colours == 1 and not padded:
            found["noisy_pixels"], found["deepest"] = pixels.noisy_share(planes, noise)
        hot = pixels.hot_pixels(reader.scaled(self.raw[:, 0]), noise)  # the hottest may be masked, as flags
        noise = noise.in_units(reader.unit, reader.origin)
        # A stack shows the same pixels again and again.
        count = math.ceil(len(hot) * min(reader.layout.size("YX") / self.raw[:, 0].size, 1))
        found |= {
            "hot_pixels": count,
            "hottest": round(float(min(hot.max(initial=0), 1e9)), 1),
            "changes": reader.changes,
        }
        return noise.model_copy(update=found | pixels.piled_up(self.raw, reader.mask, noise))


def _reader(image: Any, layout: Layout, colour: int, mask: Mask, stacks: np.ndarray) -> Reader | None:
    """None if the sample has no noise to measure."""
    some = stacks.ravel()[:: stacks.size // 4096 | 1]
    if len(np.unique(some[np.isfinite(some)])) < _FEWEST_PIXELS or mask.padding or np.isin(some, mask.flags).any():
        some = mask.blanked(stacks)
    some = np.sort(some[np.isfinite(some)]).astype(float)
    if len(distinct := np.unique(some)) < 2 or are_labels(stacks.reshape(-1, *stacks.shape[2:])):
        return None
    if len(some) < _FEWEST_PIXELS:
        raise ValueError("there are too few pixels to estimate the noise; give sigma")
    unit = float(distinct[3 * len(distinct) // 4] - distinct[(len(distinct) - 1) // 4])
    step = float(np.diff(distinct).min()) / unit
    rounding = step**2 / 12 if step * len(some) > 1 else 0.0  # a smaller gap is chance
    return Reader(image, layout, colour, mask, float(some[len(some) // 100]), unit, rounding)


def _fit(reader: Reader, regions: Sequence[Region], raw: np.ndarray, mosaic: bool) -> _Fit | None:
    """Fit the typical block. If planes, and then if places, depart from it, even them out and fit again."""
    if mosaic:
        raw = sites(raw).reshape(-1, raw.shape[1], raw.shape[2] // 2, raw.shape[3] // 2)
        return _typical(reader, regions, raw, [])
    with np.errstate(all="ignore"):
        brightest = regions[int(np.argmax(np.nan_to_num(raw[:, :, ::8, ::8], posinf=0).mean(axis=(1, 2, 3))))]
    axes = changes.glance(reader, brightest)
    fit = _typical(reader, regions, raw, axes)
    if fit and (found := changes.along(reader, brightest, axes, fit.typical)):
        reader = replace(reader, changes=found)
        fit = _typical(reader, regions, raw, axes := changes.glance(reader, brightest))
    if fit:
        found = changes.across(reader, brightest, reader.placed(fit.table, regions), fit.typical)
        if found != reader.changes:
            reader = replace(reader, changes=found)
            fit = _typical(reader, regions, raw, axes and changes.glance(reader, brightest))
    return fit


def _typical(reader: Reader, regions: Sequence[Region], raw: np.ndarray, axes: list[changes.Axis]) -> _Fit | None:
    stacks = reader.prepared(raw, regions)
    if not len(table := tabulated(stacks)):
        return None
    bins = Bins.of(table)
    shape, whole = fit_shape(table, bins, reader.rounding), table
    for other in (axis.table for axis in axes if axis.table.sides == table.sides):
        # Planes that are darker or brighter than any in the sample extend the curve.
        whole += other[(other.levels < table.levels.min()) | (other.levels > table.levels.max())]
    bins = Bins.of(whole, shape.power) if len(whole) > len(table) or np.ptp(shape.power) else bins
    if bins.silent:
        return None
    curve = fit_curve(bins)
    if np.ptp(bins.levels) < _STARVED * curve.slope:
        curve = max(curve, fit_curve(bins.above_read_noise(table.area)), key=lambda one: one.slope)
        if pixels.are_spots(stacks[:, stacks.shape[1] // 2], curve.slope):
            shape, curve = Shape(), Curve(bins.levels[:1], np.array([Bins.of(table).dark]))
    return _Fit(reader, raw, stacks, table, shape, curve.rounded(reader.rounding))


def _with_opponents(fits: list[_Fit], noises: list[ChannelNoise]) -> list[ChannelNoise]:
    """Add the covariances of the stabilised luminance and chrominances, from the blocks that all colours have."""
    tables = [Table.of(fit.stacks[:, :1], fits[0].table.sides) for fit in fits]
    if len(shared := reduce(np.intersect1d, map(Table.keys, tables))) < SIDE:
        return noises
    tables = [table[np.isin(table.keys(), shared)] for table in tables]
    sigmas = [
        np.sqrt(fit.curve(table.levels) + fit.reader.rounding / 10 + 1e-12)
        for fit, table in zip(fits, tables, strict=True)
    ]
    stabilised = [table.coefficients / sigma[:, None] for table, sigma in zip(tables, sigmas, strict=True)]
    levels = sum(table.levels / sigma.mean() for table, sigma in zip(tables, sigmas, strict=True)) / 3**0.5
    found = []
    for noise, mixed in zip(noises, np.tensordot(OPPONENT, stabilised, 1).astype(np.float32), strict=True):
        table = replace(tables[0], coefficients=mixed, levels=np.asarray(levels))
        bins = Bins.of(table, (shape := fit_shape(table, Bins.of(table), 0)).power)
        variance = min(np.median(np.repeat(bins.variances, bins.counts)), len(fits))  # all the colours' together
        found.append(noise.model_copy(update={"opponent": _grid(variance * shape.covariance)}))
    return found


def _grid(covariance: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, covariance.round(6).tolist()))
