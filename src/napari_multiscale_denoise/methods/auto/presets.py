"""What `auto` does at each quality. Every size here trades time for a closer result."""

import math
from dataclasses import dataclass, replace

from ...ops.collaborative import first_search, second_search
from .grouping import Grouping
from .lattice import Triple
from .mixture import MixtureSize
from .multiscale import ScaleSettings


@dataclass(frozen=True)
class QualityPreset:
    scales: tuple[ScaleSettings, ...]
    risk_pixels: int
    """How many pixels the finest blend is fitted on."""
    grouping: Grouping | None = None
    crisp_grouping: Grouping | None = None
    """In its place, for a sharp image."""

    @property
    def alignment(self) -> int:
        """The period of the patches' grids in Y and X."""
        periods = (math.lcm(2 * one.steps[1], one.steps[2]) << scale for scale, one in enumerate(self.scales))
        return math.lcm(8, *periods)

    def no_deeper(self, depth: int) -> "QualityPreset":
        """For a stack of so few planes. A patch that held one twice would take its repeated noise for signal."""

        def cut(scale: ScaleSettings) -> ScaleSettings:
            patch = min(scale.mixture.patch[0], depth), scale.mixture.patch[1], scale.mixture.patch[2]
            return replace(scale, mixture=replace(scale.mixture, patch=patch))

        return replace(self, scales=tuple(map(cut, self.scales)))


def _scale(
    *,
    patch: tuple[int, ...],
    steps: tuple[int, ...],
    components: int,
    examples: int,
    rounds: int,
    faintest: float = 0.02,
) -> ScaleSettings:
    """A plane's patch and steps leave out the depth."""
    return ScaleSettings(MixtureSize(_in_depth(patch), components, examples, rounds, faintest), _in_depth(steps))


def _in_depth(sizes: tuple[int, ...]) -> Triple:
    depth, height, width = (1, *sizes)[-3:]
    return depth, height, width


_WIENER = Grouping(None, (second_search(radius=7, members=16, sparse=True),))
_RIDGE = Grouping(None, (second_search(radius=11, members=32, sparse=True),))
_LIGHT = Grouping(first_search(radius=16, members=16, sparse=True), _RIDGE.searches)
_WIDE = Grouping(
    first_search(radius=21, members=16),
    (second_search(radius=21, members=32, sparse=True), second_search(radius=21, members=32, shift=5, sparse=True)),
)
_WIDEST = Grouping(
    first_search(radius=21, members=32),
    (second_search(radius=21, members=32, shift=3), second_search(radius=21, members=32, shift=1, sparse=True)),
)
PLANES = {
    "fast": QualityPreset(
        (
            _scale(patch=(8, 8), steps=(4, 4), components=12, examples=4000, rounds=0),
            _scale(patch=(6, 6), steps=(2, 4), components=8, examples=3000, rounds=0),
            _scale(patch=(6, 6), steps=(2, 2), components=3, examples=1000, rounds=0),
        ),
        risk_pixels=1 << 13,
        crisp_grouping=_LIGHT,
    ),
    "balanced": QualityPreset(
        (
            _scale(patch=(8, 8), steps=(2, 4), components=16, examples=10000, rounds=2),
            _scale(patch=(8, 8), steps=(2, 2), components=12, examples=8000, rounds=2),
            _scale(patch=(6, 6), steps=(2, 2), components=4, examples=3000, rounds=0),
        ),
        risk_pixels=1 << 15,
        grouping=_WIENER,
        crisp_grouping=_WIDE,
    ),
    "best": QualityPreset(
        (
            _scale(patch=(8, 8), steps=(1, 1), components=24, examples=32000, rounds=4),
            _scale(patch=(8, 8), steps=(1, 1), components=24, examples=24000, rounds=4),
            _scale(patch=(6, 6), steps=(1, 1), components=12, examples=12000, rounds=2),
        ),
        risk_pixels=1 << 18,
        grouping=_RIDGE,
        crisp_grouping=_WIDEST,
    ),
}
VOLUMES = {
    "fast": QualityPreset(
        (
            _scale(patch=(4, 4, 4), steps=(2, 4, 4), components=8, examples=6000, rounds=1, faintest=0.04),
            _scale(patch=(4, 4, 4), steps=(1, 2, 2), components=8, examples=6000, rounds=1, faintest=0.1),
            _scale(patch=(4, 4, 4), steps=(2, 2, 2), components=4, examples=3000, rounds=0, faintest=0.1),
        ),
        risk_pixels=1 << 15,
    ),
    "balanced": QualityPreset(
        (
            _scale(patch=(6, 5, 5), steps=(2, 2, 2), components=16, examples=30000, rounds=3, faintest=0.04),
            _scale(patch=(6, 4, 4), steps=(1, 2, 2), components=16, examples=20000, rounds=2, faintest=0.1),
            _scale(patch=(6, 4, 4), steps=(1, 2, 2), components=8, examples=10000, rounds=1, faintest=0.1),
        ),
        risk_pixels=1 << 17,
        grouping=_WIENER,
    ),
    "best": QualityPreset(
        (
            _scale(patch=(7, 5, 5), steps=(1, 2, 2), components=24, examples=60000, rounds=4),
            _scale(patch=(7, 4, 4), steps=(1, 1, 1), components=24, examples=40000, rounds=4),
            _scale(patch=(7, 4, 4), steps=(1, 1, 1), components=12, examples=20000, rounds=2),
        ),
        risk_pixels=1 << 18,
        grouping=Grouping(None, (second_search(radius=16, members=32),)),
    ),
}
