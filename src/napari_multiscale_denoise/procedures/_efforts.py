"""What `auto` does at each quality. Tuned on simulated specimens and on the tuning photographs."""

from dataclasses import dataclass

from ..denoisers._collaborative import first_search, second_search
from ._ladder import Rung
from ._mixture import Design, Triple
from ._regroup import Regrouping


@dataclass(frozen=True)
class Effort:
    rungs: tuple[Rung, ...]
    trial: int
    """How many pixels the finest blend is fitted on."""
    regrouping: Regrouping | None = None
    crisp_regrouping: Regrouping | None = None
    """In its place, for a sharp image."""


def _rung(patch: tuple[int, ...], steps: tuple[int, ...], components: int, examples: int, rounds: int) -> Rung:
    """A plane's patch and steps leave out the depth."""
    return Rung(Design(_in_depth(patch), components, examples, rounds), _in_depth(steps))


def _in_depth(sizes: tuple[int, ...]) -> Triple:
    depth, height, width = (1, *sizes)[-3:]
    return depth, height, width


_WIENER = Regrouping(None, (second_search(11, 16, sparse=True),))
_RIDGE = Regrouping(None, (second_search(11, 32, sparse=True),))
_LIGHT = Regrouping(first_search(16, 16, sparse=True), _RIDGE.searches)
_WIDE = Regrouping(first_search(21, 16), (second_search(21, 32, sparse=True), second_search(21, 32, 5, sparse=True)))
_WIDEST = Regrouping(first_search(21, 32), (second_search(21, 32, 3), second_search(21, 32, 1, sparse=True)))
PLANES = {
    "fast": Effort(
        (_rung((8, 8), (4, 4), 8, 4000, 0), _rung((6, 6), (2, 4), 8, 3000, 0), _rung((4, 4), (2, 2), 4, 1000, 0)),
        1 << 13,
        None,
        _LIGHT,
    ),
    "balanced": Effort(
        (_rung((8, 8), (2, 4), 16, 16000, 2), _rung((8, 8), (2, 2), 12, 12000, 2), _rung((6, 6), (2, 2), 6, 4000, 1)),
        1 << 15,
        _WIENER,
        _WIDE,
    ),
    "best": Effort(
        (_rung((8, 8), (1, 1), 24, 32000, 4), _rung((8, 8), (1, 1), 24, 24000, 4), _rung((6, 6), (1, 1), 12, 12000, 2)),
        1 << 18,
        _RIDGE,
        _WIDEST,
    ),
}
VOLUMES = {
    "fast": Effort(
        (
            _rung((4, 4, 4), (2, 3, 3), 8, 6000, 1),
            _rung((4, 4, 4), (1, 2, 2), 8, 6000, 1),
            _rung((4, 4, 4), (1, 2, 2), 4, 3000, 0),
        ),
        1 << 15,
    ),
    "balanced": Effort(
        (
            _rung((6, 5, 5), (2, 2, 2), 16, 30000, 3),
            _rung((6, 4, 4), (1, 2, 2), 16, 20000, 2),
            _rung((6, 4, 4), (1, 2, 2), 8, 10000, 1),
        ),
        1 << 17,
        _RIDGE,
    ),
    "best": Effort(
        (
            _rung((7, 5, 5), (1, 2, 2), 24, 60000, 4),
            _rung((7, 4, 4), (1, 1, 1), 24, 40000, 4),
            _rung((7, 4, 4), (1, 1, 1), 12, 20000, 2),
        ),
        1 << 18,
        Regrouping(None, (second_search(16, 32),)),
    ),
}
