"""Checking a result: the test of the residual on a sample of each channel, in planes and in averages along T and Z."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region
from ..noise.model import ChannelNoise
from ..noise.readout import Readout
from ..noise.sharing import step_within
from ..ops.residual.dictionary import shapes
from ..recipe import Recipe
from ..run.job import Progress
from ..run.tiles import relative, shape_of
from .advice import advice_for, warnings_for
from .losses import Search
from .pixel_noise import PixelNoise
from .report import Place, Report
from .residuals import Residual, holes, residuals
from .views import Part, as_moved_by, without_stripes

PIXELS, _DEPTH = 1 << 22, 32  # in a channel's sample, and in each of its crops unless the whole channel fits
_RUN_GROWTH = 3  # each average along T or Z takes this many times the planes of the last
_FEWEST_FRAMES = 8  # to tell what changes from what stays
_NARROWEST = 8  # pixels; in less, no shape has room
_DITHERING = 0.6  # grey levels; weaker noise leaves the rounding of the image as steps, which a result smooths
_MOST_PLACES = 2000
_OTHER_UNITS = 1.0  # sigmas between the means of image and result


class _Test(NamedTuple):
    """A search of one colour, in averages of `run` planes along the layout's depth."""

    layout: Layout
    regions: list[Region]
    colour: int
    run: int
    search: Search

    def places(self, searches: int) -> Iterator[Place]:
        axes, along = self.layout.axes, self.layout.depth
        for loss in self.search.alarming(searches)[:_MOST_PLACES]:
            region, steps, planes = self.regions[loss["crop"]], {"Y": loss["y"], "X": loss["x"]}, range(0)
            steps["S"] = self.colour
            if along:
                part = region[axes.index(along)]
                planes = range(part.start, part.stop)[int(loss["plane"]) * self.run :][: self.run]
                steps[along] = planes[len(planes) // 2] - part.start
            index = tuple(int(part.start + steps.get(axis, 0)) for axis, part in zip(axes, region, strict=True))
            shape = shapes()[loss["shape"]]
            radius = len(shape.image) / 3 if shape.is_line else 2 * shape.width
            place = Place(index, radius, float(loss["sigmas"]), float(loss["share"]))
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
    made_by: Recipe | None = None,
) -> Report:
    """`known` has the image's axes, and may have its noise. If it removes stripes, they do not count as lost.

    The result may be of a `region` alone. Of each channel, at most `pixels` are examined along each of T and Z.
    The recipe that it was `made_by`, if that is known, decides the advice.
    """
    region = region or tuple(slice(0, side) for side in image.shape)
    if tuple(result.shape) != shape_of(region):
        raise ValueError(f"the result's shape is {tuple(result.shape)}, and the image's {shape_of(region)}")
    layout = Layout.of(image.shape, known.axes)
    if min(shape_of(region)[layout.axes.index(axis)] for axis in "YX") < _NARROWEST:
        raise ValueError(f"there are too few pixels along Y or X to judge what was removed; it takes {_NARROWEST}")
    cleaned, moved = without_stripes(image, known), as_moved_by(known, image)
    part, inside = Part(moved(cleaned), region), replace(layout, shape=shape_of(region))
    steps = [(channel, depth) for channel in range(inside.channels) for depth in _depths(inside)]
    report: Callable[[int, int], object] = progress or (lambda done, total: None)
    report(0, len(steps))
    noises, tests, examined, shift = PixelNoise.of(cleaned, layout, known), list[_Test](), 0, 0.0
    numbers = [layout.channel_of(part.placed(inside.whole(inside.channel_axes, n))) for n in range(inside.channels)]
    masks = [Readout.of(image, layout, number).masks for number in numbers]
    image_step, result_step = (float(one.dtype.kind != "f") for one in (image, result))
    fits = part.size <= pixels * inside.channels * layout.size("S")
    for done, (channel, inner) in enumerate(steps):
        deep, first = replace(layout, depth=inner.depth), inner == _depths(inside)[0]
        sample = inner.sample(part, channel, pixels, inner.size(inner.depth) if fits else _DEPTH)
        regions = [part.placed(one) for one, _ in sample]
        if not (noise := noises[numbers[channel]]).silent:
            blocks = [(one, part.image[one], result[relative(one, region)]) for one in regions]
            crops = parallel.each(lambda block: residuals(deep, noise, masks[channel], image_step, *block), blocks)  # noqa: B023
            for colour, own in enumerate(zip(*crops, strict=True)):
                if any(one.counts.any() for one in own):
                    step = max(result_step, image_step * (min(one.unit for one in own) < _DITHERING))
                    searches = _searches(own, noise.colours[colour], inner.depth, step, single_planes=first)
                    tests += [_Test(deep, regions, colour, *found) for found in searches]
                    shift = max(shift, abs(float(np.mean([one.removed.mean() for one in own]))))
            examined += first * _size(regions) * any(one.counts.any() for crop in crops for one in crop)
        report(done + 1, len(steps))
    places = _distinct(layout, [place for test in tests for place in test.places(len(tests))])
    faintest: dict[int, float] = {}
    for test in (test for test in tests if test.run == 1):
        number = layout.channel_of(test.regions[0])
        faintest[number] = max(faintest.get(number, 0), test.search.faintest(len(tests)))
    channels = {place.index[layout.axes.index("C")] if "C" in layout.axes else 0 for place in places}
    return Report(
        places,
        layout.shape,
        layout.axes,
        examined / part.size,
        notes=("The result's mean is far from the image's: is it in the same units?",) * (shift > _OTHER_UNITS),
        warnings=warnings_for([noise.colours for noise in noises]),
        faintest=faintest,
        missing=holes(inside, Part(moved(image), region), result),
        advice=advice_for(made_by, channels) if places else "",
    )


def _searches(
    crops: Sequence[Residual], noise: ChannelNoise, along: str, step: float, single_planes: bool
) -> Iterator[tuple[int, Search]]:
    """With the number of planes that each averages."""
    spectrum, depth = noise.spectrum(), len(crops[0].removed)
    search = partial(Search.of, noise=spectrum, step=step, noisy_pixels=bool(noise.noisy_pixels))
    independent = depth > 1 and step_within([crop.removed for crop in crops], spectrum) == 1
    if independent:
        yield depth, search([crop.averaged(depth) for crop in crops])
        if along == "T" and depth >= _FEWEST_FRAMES:
            crops = [crop.changes() for crop in crops]
    run = 1 if single_planes else _RUN_GROWTH
    while run == 1 or (independent and 2 * run <= depth):
        yield run, search([crop.averaged(run) for crop in crops])
        run *= _RUN_GROWTH


def _depths(layout: Layout) -> list[Layout]:
    """The layout with each axis that can be averaged along as its depth; or as it is, if there is none."""
    return [replace(layout, depth=axis) for axis in "TZ" if layout.size(axis) > 1] or [layout]


def _size(regions: list[Region]) -> int:
    return sum(math.prod(part.stop - part.start for part in region) for region in regions)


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
