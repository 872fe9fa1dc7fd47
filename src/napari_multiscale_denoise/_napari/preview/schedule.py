"""What the preview should compute next: first what is in sight, then what the user is likely to ask for. No Qt."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...core.stack import result_dtype
from ...run.tiles import shape_of
from .results import BUDGET_BYTES, Results, View, around

# Results are kept at these strengths, and a dragged slider is followed by interpolating between them. Whole numbers
# come first, so that all of the slider answers soon.
_KEPT_STRENGTHS = (1.0, 2.0, 3.0, 0.5, 1.5)
_SLAB = {"E": 4096, "H": 4096, "T": 16, "Z": 4}
"""Planes that cost little more together than one alone, as they share their margins. The cheapest axis is first."""
_MOST_AHEAD = 16  # planes to each side
_PLANES_AHEAD = 2  # to each side, where planes are denoised one by one
_SLABS_IN_BUDGET = 12  # for each channel: those on both sides of two sliders, and their inputs


def urgent(views: Sequence[View], results: Results, *, dragging: bool) -> list[View]:
    """While a slider is dragged, only what improves the draft: exact values would be stale before they were done."""
    wanted = [view.at(0) for view in views]
    for view in filter(results.lacks, views):
        has_draft = results.strengths(view) or results.strengths(view.planar)
        if view.planar and has_draft and dragging:
            wanted += map(view.planar.at, around(_KEPT_STRENGTHS, view.strength))
        elif view.planar and not has_draft and not dragging:
            wanted.append(view.planar)
    return list(filter(results.lacks, wanted if dragging else [*wanted, *views]))


def ahead(views: Sequence[View], results: Results, sliders: Sequence[int], *, stepping: bool) -> list[View]:
    """For idle time. `sliders` are the layer's axes that have one; the first view is the channel being tuned."""
    planar = views[0].planar
    strengths = [planar.at(strength) for strength in _KEPT_STRENGTHS] if planar else []
    nearest_first = sorted(_neighbours(views, sliders), key=lambda found: found[0])
    planes = [view for _, view in nearest_first]
    return list(filter(results.lacks, [*planes, *strengths] if stepping else [*strengths, *planes]))


def slab(view: View, channels: int, *, hurry: bool) -> View:
    """The view with the neighbours that are cheap to compute along with it. In a hurry, only those that are free."""
    letter = next((letter for letter in _SLAB if letter in view.depth), None)
    if letter is None or (hurry and letter == "Z"):
        return view
    axis = view.source.image.axes.index(letter)
    part, length = view.region[axis], min(_SLAB[letter], _room(view, channels))
    if part.stop - part.start > 1:
        return view
    start = part.start // length * length
    return _moved(view, axis, slice(start, min(start + length, view.source.image.data.shape[axis])))


def _neighbours(views: Sequence[View], sliders: Sequence[int]) -> Iterator[tuple[int, View]]:
    for view in views:
        for axis in sliders:
            letter, here = view.source.image.axes[axis], view.region[axis].start
            reach = min(_SLAB[letter] if letter in view.depth else _PLANES_AHEAD, _MOST_AHEAD, _room(view, len(views)))
            for distance in range(1, reach + 1):
                for index in (here + distance, here - distance):
                    if 0 <= index < view.source.image.data.shape[axis]:
                        yield distance, _moved(view, axis, slice(index, index + 1))


def _room(view: View, channels: int) -> int:
    """How many planes a slab may have."""
    plane = math.prod(shape_of(view.region)) * result_dtype(view.source.image.data.dtype).itemsize
    return max(BUDGET_BYTES // (_SLABS_IN_BUDGET * channels * plane), 1)


def _moved(view: View, axis: int, part: slice) -> View:
    return replace(view, region=(*view.region[:axis], part, *view.region[axis + 1 :]))
