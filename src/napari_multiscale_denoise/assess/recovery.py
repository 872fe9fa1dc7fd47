"""The recovery test: plant faint objects in a sample of the image, denoise again, and measure what comes back."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.stack import Layout
from ..recipe import Recipe, of_channel
from ..run.job import Progress
from ..run.planning import Planner, plan
from .numbers import plain
from .pixel_noise import PixelNoise
from .planting import SHAPES, SMALLEST_PLOT, Ground, Kind, Shape
from .samples import busiest_part, evened, sample_axes

CLARITIES = (3.0, 5.0, 7.0, 10.0, 20.0)
VISIBLE = 7.0
"""The clarity at which anyone sees an object in the raw image."""

# The sample. More frames let a movie's method learn more, and leave room for fewer objects.
_PLANES = {"T": 64, "Z": 8, "E": 32, "H": 32}
_PLANES_OF_SEVERAL = {"T": 32, "Z": 5, "E": 16, "H": 16}
_PLANE_PIXELS, _STACK_PIXELS, _LEAST_AREA = 1 << 20, 64 * 192**2, (2 * SMALLEST_PLOT) ** 2
# For each shape and clarity. 64 objects give the share to 0.03 or better; fewer are planted if the work grows too long.
_PLOTS, _FEWEST_PLOTS = 64, 2
_MOST_WORK = 25_000_000  # pixels, for a channel
_WORK_OF_A_FIT = {False: 150_000, True: 600_000}  # in the same pixels, without time and with it
_SEED = 0x91A7

_Trial = tuple[tuple[slice, slice], Shape]
"""A plot, and the shape to plant there."""


class Row(NamedTuple):
    """What became of the objects of one shape and clarity."""

    channel: int
    kind: Kind
    width: float
    """The sigma of the Gaussian cross-section, in pixels."""
    clarity: float
    height: float
    """Above the surroundings, in the image's units: the median, since the noise differs from place to place."""
    kept: float
    """The share of that height that is in the result."""
    error: float
    """The standard error of `kept`."""
    objects: int


@dataclass(frozen=True, repr=False)
class Recovery:
    """The outcome of `recovery`. Printing it gives `text`."""

    rows: tuple[Row, ...]
    recipe: Recipe
    """What was tested, as a result would carry it."""

    def kept(
        self, width: float | None = None, clarity: float = VISIBLE, *, kind: Kind = "spot", channel: int = 0
    ) -> float:
        """The share of an object's height that is kept, interpolated between the widths and clarities that were tried.

        `kind` is "spot" (widths 1.2 to 5), "filament" or "event". Without a `width`, the narrowest is taken.
        """
        return self._read("kept", width, clarity, kind, channel)

    def height(
        self, width: float | None = None, clarity: float = VISIBLE, *, kind: Kind = "spot", channel: int = 0
    ) -> float:
        """How far such an object rises above its surroundings, in the image's units."""
        return self._read("height", width, clarity, kind, channel)

    @property
    def channels(self) -> list[int]:
        """Those that have noise, and so could be tested."""
        return sorted({row.channel for row in self.rows})

    def curves(self, channel: int = 0) -> dict[Shape, list[Row]]:
        """For each shape, its rows from faint to bright."""
        found = defaultdict(list)
        for row in self.rows:
            if row.channel == channel:
                found[Shape(row.kind, row.width)].append(row)
        return dict(found)

    @property
    def text(self) -> str:
        """The table, for a font of fixed width."""
        lines = ["The share of each object's height that is kept (and that height, in the image's units)."]
        for channel in self.channels:
            title = f"channel {channel}" * (self.channels != [0])
            lines.append(f"{title:24}" + "".join(f"{f'clarity {one:g}':>18}" for one in CLARITIES))
            for shape, rows in self.curves(channel).items():
                cells = {row.clarity: f"{row.kept:.0%} ({plain(row.height, 2)})" for row in rows}
                lines.append(f"{shape.name:24}" + "".join(f"{cells.get(one, ''):>18}" for one in CLARITIES))
        errors = [row.error for row in self.rows if math.isfinite(row.error)]
        return "\n".join(
            lines
            + [f"The shares have a standard error of about {max(np.median(errors or 0), 0.01):.0%}."] * bool(errors)
        )

    def _read(self, column: str, width: float | None, clarity: float, kind: Kind, channel: int) -> float:
        if channel not in self.channels:
            raise ValueError(f"channel {channel} was not tested; choose one of {self.channels}")
        curves = {shape.width: rows for shape, rows in self.curves(channel).items() if shape.kind == kind}
        if not curves:
            kinds = ", ".join(dict.fromkeys(repr(shape.kind) for shape in self.curves(channel)))
            raise ValueError(f"no {kind!r} was planted in this image; choose one of {kinds}")
        by_width = [
            _between("clarity", clarity, [row.clarity for row in rows], [getattr(row, column) for row in rows])
            for rows in curves.values()
        ]
        return _between("width", min(curves) if width is None else width, list(curves), by_width)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Recovery\n{self.text}>"


def _between(name: str, at: float, tried: Sequence[float], values: Sequence[float]) -> float:
    if not tried[0] <= at <= tried[-1]:
        span = " to ".join(dict.fromkeys(f"{end:g}" for end in (tried[0], tried[-1])))
        raise ValueError(f"{name} must be {span}, which is what was planted; got {at}")
    return float(np.interp(np.log(at), np.log(tried), values))


def recovery(image: Any, recipe: Recipe, progress: Progress | None = None, planner: Planner = plan) -> Recovery:
    """`progress` counts runs. `planner` may know the fit to the whole image, which settles the noise."""
    layout = Layout.of(image.shape, recipe.axes)
    if min(layout.size("Y"), layout.size("X")) < SMALLEST_PLOT:
        raise ValueError(f"there are too few pixels along Y or X to plant objects in; it takes {SMALLEST_PLOT}")
    used = planner(image, recipe, progress=None).recipe
    tests = list(_tests(image, layout, used))
    total, done = sum(1 + len(CLARITIES) * len(test.rounds) for test in tests), itertools.count()

    def step() -> None:
        if progress:
            progress(next(done), total)

    step()
    if not (rows := tuple(row for test in tests for row in test.run(step))):
        raise ValueError("no noise was found, so no object is hard to keep; give sigma if there is some")
    return Recovery(rows, used)


@dataclass(frozen=True)
class _Test:
    """Of one channel."""

    channel: int
    ground: Ground
    recipe: Recipe
    rounds: list[list[_Trial]]

    def run(self, step: Callable[[], None]) -> Iterator[Row]:
        """Each clarity has runs of its own, or bright objects would teach a method the faint. All get the same
        places, so that the curves are smooth."""
        without, found = self._denoised(self.ground.pixels), defaultdict(list)
        step()
        for clarity, (run, trials) in itertools.product(CLARITIES, enumerate(self.rounds)):
            objects = [
                ((shape, clarity), one)
                for number, (plot, shape) in enumerate(trials)
                for one in self.ground.plant(plot, shape, clarity, np.random.default_rng((_SEED, run, number)))
            ]
            pixels = self.ground.pixels.copy()
            for _, one in objects:
                pixels[one.window] += one.recorded
            result = self._denoised(pixels)
            for case, one in objects:
                returned = one.fitted(result[one.window] - without[one.window])
                found[case].append((one.height, one.fitted(one.recorded), returned))
            step()
        for shape, clarity in sorted(found, key=lambda case: (SHAPES.index(case[0]), case[1])):
            heights, given, returned = np.transpose(found[shape, clarity])
            if given.any():
                share = returned.sum() / given.sum()  # pooled, since a faint object may have got no photon at all
                spread = np.std(returned - share * given, ddof=1) if len(given) > 1 else math.nan
                error = spread * math.sqrt(len(given)) / given.sum()
                numbers = float(np.median(heights)), float(share), float(error)
                yield Row(self.channel, *shape, clarity, *numbers, len(given))

    def _denoised(self, pixels: np.ndarray) -> np.ndarray:
        """The method is fitted anew each time, since it would have seen the objects if they were real."""
        image = pixels if "S" in (self.recipe.axes or "") else pixels[..., 0]
        return plan(image, self.recipe).run(image).reshape(pixels.shape)


def _tests(image: Any, layout: Layout, used: Recipe) -> Iterator[_Test]:
    stack = [axis for axis in _PLANES if layout.size(axis) > 1]
    planes = {axis: (_PLANES if len(stack) == 1 else _PLANES_OF_SEVERAL)[axis] for axis in stack}
    depth = math.prod(min(layout.size(axis), most) for axis, most in planes.items())
    size = max(min(_STACK_PIXELS, depth * _PLANE_PIXELS // 4), depth * _LEAST_AREA) if stack else _PLANE_PIXELS
    shapes = [shape for shape in SHAPES if shape.kind != "event" or "T" in stack]
    for channel, noise in enumerate(PixelNoise.of(image, layout, used)):
        if noise.silent:
            continue
        region = busiest_part(image, layout, channel, planes, size)
        pixels = evened(image, layout, region, noise)
        ground = Ground(pixels if "S" in layout.axes else pixels[..., None], noise.colours)
        own = used.model_copy(update={"axes": sample_axes(layout), "noise": None, "record": None, "align": False})
        own = of_channel(own, layout.corner(region).get("C", 0))
        if own.sigma is None:
            own = own.model_copy(update={"noise": noise.once_evened})
        yield _Test(channel, ground, own, _rounds(ground, shapes))


def _rounds(ground: Ground, shapes: Sequence[Shape]) -> list[list[_Trial]]:
    """What to plant in each run of a clarity."""
    if not (plots := ground.plots()):
        return []
    fewest, enough = (math.ceil(count * len(shapes) / len(plots)) for count in (_FEWEST_PLOTS, _PLOTS))
    work = len(CLARITIES) * (ground.pixels.size + _WORK_OF_A_FIT[len(ground.pixels) > 1])
    runs = min(max(_MOST_WORK // work, fewest), enough)
    rng = np.random.default_rng(_SEED)
    order = np.arange(runs * len(plots)).reshape(runs, -1) * len(shapes) // (runs * len(plots))
    return [[(plot, shapes[index]) for plot, index in zip(plots, rng.permutation(own), strict=True)] for own in order]
