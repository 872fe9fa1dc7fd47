"""What `auto` does at each quality. Every size here trades time for a closer result."""

from typing import NamedTuple

from ...ops.collaborative import Search, first_search, second_search
from ...registration.register import Effort
from .mixture.lattice import Triple
from .mixture.model import MixtureSize


class Scale(NamedTuple):
    """The patch mixture at one level."""

    size: MixtureSize
    steps: Triple
    """Between its patches."""


class LowRankSize(NamedTuple):
    stride: int
    """1 for patches that overlap by half, or 2 for every other one along Y and X, which just touch."""
    trial_runs: int
    """Of the movie, on which the traces' model is measured."""


class Preset(NamedTuple):
    planes: tuple[Scale, ...]
    volumes: tuple[Scale, ...]
    times: tuple[Scale, ...]
    """Each is by level."""
    searches: tuple[Search, ...]
    sharp_searches: tuple[Search, ...]
    """For similar blocks: at half size, or in a sharp picture at full size and after a first search."""
    risk_pixels: int
    """In the windows that the combiner of a plane is fitted on. A stack's have a few times as many."""
    motion: Effort
    low_rank: LowRankSize


def _scale(patch: Triple, steps: Triple, components: int, examples: int, rounds: int, faintest: float = 0.02) -> Scale:
    return Scale(MixtureSize(patch, components, examples, rounds, faintest), steps)


PRESETS = {
    "fast": Preset(
        planes=(
            _scale((1, 8, 8), (1, 4, 4), components=8, examples=3000, rounds=0),
            _scale((1, 8, 8), (1, 2, 4), components=8, examples=4000, rounds=0),
            _scale((1, 6, 6), (1, 2, 2), components=3, examples=1000, rounds=0),
        ),
        volumes=(
            _scale((4, 4, 4), (2, 4, 4), components=8, examples=6000, rounds=1, faintest=0.04),
            _scale((4, 4, 4), (1, 2, 2), components=8, examples=6000, rounds=1, faintest=0.1),
            _scale((4, 4, 4), (2, 2, 2), components=4, examples=3000, rounds=0, faintest=0.1),
        ),
        times=(
            _scale((4, 4, 4), (2, 4, 4), components=8, examples=6000, rounds=1, faintest=0.04),
            _scale((4, 4, 4), (1, 2, 2), components=8, examples=6000, rounds=1, faintest=0.1),
        ),
        searches=(),
        sharp_searches=(first_search(16, 16, sparse=True), second_search(11, 32, sparse=True)),
        risk_pixels=14_000,
        motion=Effort(tracked_side=128, key_frames=32),
        low_rank=LowRankSize(stride=2, trial_runs=8),
    ),
    "balanced": Preset(
        planes=(
            _scale((1, 8, 8), (1, 2, 4), components=10, examples=6000, rounds=1, faintest=0.04),
            _scale((1, 8, 8), (1, 2, 2), components=14, examples=10000, rounds=2, faintest=0.04),
            _scale((1, 6, 6), (1, 2, 2), components=4, examples=3000, rounds=0),
        ),
        volumes=(
            _scale((6, 4, 4), (2, 2, 2), components=16, examples=30000, rounds=3, faintest=0.05),
            _scale((6, 4, 4), (1, 2, 2), components=16, examples=20000, rounds=2, faintest=0.08),
            _scale((6, 4, 4), (1, 2, 2), components=8, examples=10000, rounds=1, faintest=0.1),
        ),
        times=(
            _scale((6, 4, 4), (2, 2, 2), components=16, examples=20000, rounds=2, faintest=0.05),
            _scale((6, 4, 4), (1, 2, 2), components=16, examples=20000, rounds=3, faintest=0.04),
            _scale((6, 4, 4), (1, 1, 1), components=12, examples=15000, rounds=2, faintest=0.05),
        ),
        searches=(),
        sharp_searches=(
            first_search(21, 16),
            second_search(21, 32, sparse=True),
            second_search(21, 32, 5, sparse=True),
        ),
        risk_pixels=28_000,
        motion=Effort(),
        low_rank=LowRankSize(stride=1, trial_runs=16),
    ),
    "best": Preset(
        planes=(
            _scale((1, 8, 8), (1, 1, 1), components=24, examples=32000, rounds=4),
            _scale((1, 8, 8), (1, 1, 1), components=24, examples=24000, rounds=4),
            _scale((1, 6, 6), (1, 1, 1), components=12, examples=12000, rounds=2),
        ),
        volumes=(
            _scale((7, 5, 5), (1, 2, 2), components=24, examples=60000, rounds=4),
            _scale((7, 5, 5), (1, 1, 1), components=24, examples=40000, rounds=4),
            _scale((7, 4, 4), (1, 1, 1), components=12, examples=20000, rounds=2),
        ),
        times=(
            _scale((7, 5, 5), (1, 2, 2), components=24, examples=60000, rounds=4),
            _scale((7, 5, 5), (1, 1, 1), components=24, examples=40000, rounds=4),
            _scale((7, 4, 4), (1, 1, 1), components=12, examples=20000, rounds=2),
        ),
        searches=(second_search(11, 32),),
        sharp_searches=(first_search(21, 32), second_search(21, 32, 3), second_search(21, 32, 1, sparse=True)),
        risk_pixels=220_000,
        motion=Effort(),
        low_rank=LowRankSize(stride=1, trial_runs=16),
    ),
}
