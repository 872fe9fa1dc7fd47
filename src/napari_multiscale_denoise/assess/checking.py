"""Testing what a result removed against what the noise alone would give: at several scales, and along T and Z."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region, is_blank
from ..noise.model import ChannelNoise
from ..noise.sharing import step_within
from ..ops.smooth import smooth
from ..recipe import Recipe
from ..run.job import Progress
from ..run.tiles import relative, shape_of
from .advice import warnings_for
from .peaks import Peaks, Scale
from .pixel_noise import PixelNoise, planes_of
from .report import Place, Report
from .views import Part, without_stripes

PIXELS, _DEPTH = 1 << 22, 32  # in a channel's sample, and in each of its crops unless the whole channel fits
_ORDERS = (2, 5, 14, 48)  # of `binomial`: Gaussians of 1, 1.6, 2.6 and 4.9 pixels
_RUN_GROWTH = 4  # each average along T or Z takes this many times the planes of the last
_FALSE_ALARMS = 0.02  # the chance that is shared among all tests
_LONE = 4.0  # sigmas; no pixel counts for more, so that hot and noisy pixels are not taken for structure
_SPECK = 3.5  # sigmas; from here on a pixel may be a hot one, in correlated noise. Less also blanks true noise
_EXCESS_SKEW = 1.5  # an amplifier's pulses vary in height, which skews the noise more than photons alone do
_FEWEST_PHOTONS = 0.02  # taken to reach any pixel, so that one photon in the dark is no miracle
_LEVELS, _FEWEST_PIXELS, _CURVE_ERROR = 16, 400, 1.3  # how finely and how far the residual may raise the noise curve
_NARROWEST = 8  # pixels; in less, smoothing averages too few of them, and nothing would be found
_MOST_PLACES = 2000
_OTHER_UNITS = 1.0  # sigmas between the means of image and result


class _Residual(NamedTuple):
    """Of one colour of one crop, shaped (planes, Y, X)."""

    region: Region
    values: np.ndarray
    """In sigmas, and 0 where it is not valid."""
    skewness: np.ndarray
    valid: np.ndarray


@dataclass(frozen=True)
class _Test:
    """The peaks of one sign and scale, in averages of `run` planes along the layout's depth."""

    layout: Layout
    regions: list[Region]
    colour: int
    run: int
    order: int
    sign: int
    peaks: Peaks

    def places(self, chance: float) -> Iterator[Place]:
        axes, along = self.layout.axes, self.layout.depth
        for height, (crop, plane, y, x) in self.peaks.suspect(chance)[:_MOST_PLACES]:
            region, steps, planes = self.regions[crop], {"Y": y, "X": x, "S": self.colour}, range(0)
            if along:
                part = region[axes.index(along)]
                planes = range(part.start, part.stop)[plane * self.run :][: self.run]
                steps[along] = planes[len(planes) // 2] - part.start
            index = tuple(int(part.start + steps.get(axis, 0)) for axis, part in zip(axes, region, strict=True))
            place = Place(index, 2 * math.sqrt(self.order / 2), self.sign * height)
            yield replace(place, along=along, planes=planes) if len(planes) > 1 else place


def as_judge(recipe: Recipe) -> Recipe:
    """The recipe without a sigma: one that was set too high must not excuse what it removed."""
    channels = tuple({name: value for name, value in own.items() if name != "sigma"} for own in recipe.channels)
    return recipe.model_copy(update={"sigma": None, "channels": channels})


def check(
    image: Any,
    result: Any,
    known: Recipe,
    progress: Progress | None = None,
    region: Region | None = None,
    pixels: int = PIXELS,
) -> Report:
    """`known` has the image's axes, and may have its noise. If it removes stripes, they do not count as lost.

    The result may be of a `region` alone. Of each channel, at most `pixels` are examined along each of T and Z.
    """
    region = region or tuple(slice(0, side) for side in image.shape)
    if tuple(result.shape) != shape_of(region):
        raise ValueError(f"the result's shape is {tuple(result.shape)}, and the image's {shape_of(region)}")
    layout = Layout.of(image.shape, known.axes)
    if min(shape_of(region)[layout.axes.index(axis)] for axis in "YX") < _NARROWEST:
        raise ValueError(f"there are too few pixels along Y or X to judge what was removed; it takes {_NARROWEST}")
    part, depths = Part(without_stripes(image, known), region), _depths(replace(layout, shape=shape_of(region)))
    steps = [(channel, depth) for channel in range(depths[0].channels) for depth in depths]
    report: Callable[[int, int], object] = progress or (lambda done, total: None)
    report(0, len(steps))
    noises, tests, examined, shift = PixelNoise.of(part.image, layout, known), [], 0, 0.0
    fits = part.size <= pixels * depths[0].channels * layout.size("S")
    for done, (channel, inner) in enumerate(steps):
        deep, first = replace(layout, depth=inner.depth), inner is depths[0]
        sample = inner.sample(part, channel, pixels, inner.size(inner.depth) if fits else _DEPTH)
        regions = [part.placed(one) for one, _ in sample]
        if not (noise := noises[layout.channel_of(regions[0])]).silent:
            blocks = [(one, part.image[one], result[relative(one, region)]) for one in regions]
            crops = parallel.each(lambda block: _residuals(deep, noise, *block), blocks)  # noqa: B023
            for colour, own in enumerate(zip(*crops, strict=True)):
                tests += _tests(deep, colour, noise.colours[colour], own, single_planes=first)
                shift = max(shift, abs(float(np.mean([one.values.mean() for one in own]))))
            if first:
                examined += _size(regions)
        report(done + 1, len(steps))
    places = _distinct(layout, [place for test in tests for place in test.places(_FALSE_ALARMS / len(tests))])
    notes = ["The result's mean is far from the image's: is it in the same units?"] * (shift > _OTHER_UNITS)
    warnings = warnings_for([noise.colours for noise in noises])
    return Report(places, layout.shape, layout.axes, examined / part.size, tuple(notes), warnings)


def _depths(layout: Layout) -> list[Layout]:
    """The layout with each axis that can be averaged along as its depth; or as it is, if there is none."""
    return [replace(layout, depth=axis) for axis in "TZ" if layout.size(axis) > 1] or [layout]


def _size(regions: list[Region]) -> int:
    return sum(math.prod(part.stop - part.start for part in region) for region in regions)


def _residuals(layout: Layout, noise: PixelNoise, region: Region, image: Any, result: Any) -> list[_Residual]:
    """For each colour, from a region's pixels."""
    found: list[list[tuple[np.ndarray, ...]]] = [[] for _ in noise.colours]
    blocks = np.asarray(image, float), np.asarray(result, float)
    for place, (noisy, denoised) in planes_of(layout, region, *blocks):
        corner = layout.corner(place)
        for colour, own in enumerate(noise.colours):
            level = noise.at_typical_gain(colour, denoised[colour], corner)
            # Our results lack a calibrated camera's fixed pattern, and another tool's may still have it.
            inputs = [noise.at_typical_gain(colour, noisy[colour], corner)]
            inputs += [noise.evened(colour, noisy[colour], corner)] if own.sensor else []
            valid = np.isfinite(noisy[colour]) & np.isfinite(level) & (not is_blank(noisy[colour]))
            if own.saturated_fraction and valid.any():
                valid &= noisy[colour] < noisy[colour][valid].max()
            level = np.where(valid, level, level[valid].mean() if valid.any() else 0)
            removed = [np.where(valid, one, level) - level for one in inputs]
            found[colour].append((min(removed, key=np.var) if own.sensor else removed[0], level, valid))
    return [
        _in_sigmas(region, own, *map(np.stack, zip(*planes, strict=True)))
        for own, planes in zip(noise.colours, found, strict=True)
    ]


def _in_sigmas(
    region: Region, noise: ChannelNoise, removed: np.ndarray, level: np.ndarray, valid: np.ndarray
) -> _Residual:
    variance = noise.variance(level)
    unit = float(variance.mean()) or 1.0  # keeps any camera's units within float32
    variance = (variance / unit).astype(np.float32)
    # A result that still has some noise dips below the true level, where the noise would be taken for too weak.
    variance = np.maximum(np.maximum(variance, smooth(variance, 2)), _FEWEST_PHOTONS * noise.slope**2 / unit + 1e-12)
    values = (removed / math.sqrt(unit) / np.sqrt(variance)).astype(np.float32)
    skewness = np.float32(_EXCESS_SKEW * noise.slope / math.sqrt(unit)) / np.sqrt(variance)
    values = _limited(_without_specks(values, skewness, noise) if noise.correlated else values, skewness)
    return _Residual(region, values / _curve_errors(values, level, valid), skewness, valid)


def _limited(values: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    return np.clip(values, -_LONE, _LONE * (1 + skewness))


def _without_specks(values: np.ndarray, skewness: np.ndarray, noise: ChannelNoise) -> np.ndarray:
    """Whatever spread the noise has spread each hot pixel too. It is told by being no wider than the noise's grain."""
    plane, y, x = np.nonzero(values > _SPECK * (1 + skewness))
    padded = np.pad(values, [(0, 0), (1, 1), (1, 1)], "reflect")
    beside = np.mean([padded[plane, y + 1 + dy, x + 1 + dx] for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)
    sharp = beside < np.mean(noise.neighbour_correlation) * values[plane, y, x]
    for dy, dx in np.ndindex(3, 3):
        padded[plane[sharp], y[sharp] + dy, x[sharp] + dx] = 0
    return padded[:, 1:-1, 1:-1]


def _curve_errors(values: np.ndarray, level: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """How much stronger than the model the noise is at each pixel's level. Sparse losses hardly change that."""
    edges = np.quantile(level.ravel()[:: level.size // 4096 | 1], 1 - np.geomspace(1, 0.005, _LEVELS)[1:])
    bins = np.searchsorted(edges, level)
    counts, squares = (np.bincount(bins.ravel(), one.ravel(), _LEVELS) for one in (valid, np.square(values)))
    ratios = np.sqrt((squares + _FEWEST_PIXELS) / (counts + _FEWEST_PIXELS))
    return np.clip(ratios, 1, _CURVE_ERROR).astype(np.float32)[bins]


def _tests(
    layout: Layout, colour: int, noise: ChannelNoise, crops: tuple[_Residual, ...], single_planes: bool
) -> list[_Test]:
    spectrum, depth = noise.spectrum(), len(crops[0].values)
    runs = [1] * single_planes
    if depth > 1 and step_within([crop.values for crop in crops], spectrum) == 1:
        runs += sorted(
            {min(_RUN_GROWTH**power, depth) for power in range(1, math.ceil(math.log(depth, _RUN_GROWTH)) + 1)}
        )
    tests = []
    for run in runs:
        averages = [_averaged(crop, run) for crop in crops]

        def search(order: int) -> list[_Test]:
            scale = Scale(spectrum, order)
            for one in averages:  # noqa: B023
                parallel.checkpoint()
                scale.add(one.values, one.skewness, one.valid)
            regions = [crop.region for crop in crops]
            return [_Test(layout, regions, colour, run, order, *found) for found in scale.peaks().items()]  # noqa: B023

        tests += [test for found in parallel.each(search, _ORDERS) for test in found]
    return tests


def _averaged(crop: _Residual, run: int) -> _Residual:
    """Each `run` planes together, again in sigmas."""
    if run == 1:
        return crop

    def sums(planes: np.ndarray) -> np.ndarray:
        return np.stack(
            [planes[slice(*band)].sum(axis=0, dtype=np.float32) for band in parallel.bands(len(planes), run)]
        )

    counts = sums(crop.valid)
    roots = np.sqrt(np.maximum(counts, 1))
    skewness = sums(crop.skewness) / roots**3
    return _Residual(crop.region, _limited(sums(crop.values) / roots, skewness), skewness, counts > 0)


def _distinct(layout: Layout, places: list[Place]) -> tuple[Place, ...]:
    """The clearest first, without those that are a clearer one seen at another scale or in another average."""
    places = sorted(places, key=lambda place: -abs(place.sigmas))[: 4 * _MOST_PLACES]
    if not places:
        return ()
    centres = np.array([place.index for place in places], float)
    reaches = np.array(
        [
            [one.radius if axis in "YX" else len(one.planes) / 2 * (axis == one.along) for axis in layout.axes]
            for one in places
        ]
    )
    kept, left = list[Place](), np.ones(len(places), bool)
    while left.any() and len(kept) < _MOST_PLACES:
        first = int(left.argmax())
        kept.append(places[first])
        left &= (np.abs(centres - centres[first]) > np.maximum(reaches, reaches[first])).any(axis=1)
    return tuple(kept)
