"""Separable filters that may halve or double each axis, with mirrored edges. One kernel serves them all."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._simd.jit import bare_kernel, inline
from .._simd.vector import load16, shuffle, splat16, store

_RUN = 32  # pixels at a time: two vectors, so that one sum need not wait for the other


class AxisFilter(NamedTuple):
    """Output i, in phase p = i % phases, sums over k taps[p, k] × input[i // phases × step + first + p + k]."""

    taps: np.ndarray
    """Float32, shaped (phases, count). Two phases double the axis."""
    first: int
    step: int = 1
    """2 halves the axis."""


UNCHANGED = AxisFilter(np.ones((1, 1), np.float32), 0)


def filter_planes(planes: np.ndarray, down: AxisFilter, across: AxisFilter, out: np.ndarray, top: int = 0) -> None:
    """Fill `out` with the filtered planes, from row `top` on. Both are C-contiguous float32 with three axes."""
    width = planes.shape[2]
    if min(width, out.shape[2]) < _RUN:  # mirror images side by side have the same mirrored edges
        copies = -(-_RUN * across.step // width)
        wide = np.empty((*out.shape[:2], copies * width * len(across.taps) // across.step), np.float32)
        filter_planes(planes.take(_mirror_images(width, copies), axis=2), down, across, wide, top)
        out[:] = wide[..., : out.shape[2]]
    elif out.size:
        lines = np.zeros((5, width + 2 * across.taps.shape[1] + 4 * _RUN), np.float32)
        _filter(planes, *down, *across, top, np.empty(down.taps.shape[1], np.int64), lines, out)


@cache
def _mirror_images(width: int, copies: int) -> np.ndarray:
    return np.pad(np.arange(width), (0, (copies - 1) * width), "symmetric")


def mirrored_indices(indices: np.ndarray, length: int) -> np.ndarray:
    indices = indices % (2 * length)
    return np.minimum(indices, 2 * length - 1 - indices).astype(np.uint64)


@inline
def mirrored(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@intrinsic
def _evens(typing: Any, a: Any, b: Any) -> Any:
    return a(a, b), lambda context, builder, signature, pair: shuffle(builder, pair[0], pair[1], range(0, 32, 2))


@intrinsic
def _interleaved(typing: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = values
        halves = [shuffle(builder, first, second, [start + n // 2 + n % 2 * 16 for n in range(16)]) for start in (0, 8)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(a, 2)(a, b), generate


@bare_kernel
def _filter(
    planes: np.ndarray,
    down: np.ndarray,
    above: int,
    down_step: int,
    across: np.ndarray,
    before: int,
    step: int,
    top: int,
    rows: np.ndarray,
    lines: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row is filtered down into the first of the `lines`, and across into the next two, one for each phase.

    The other two take the phases in turn. A row's last run overlaps the one before, so no pixel needs slower code.
    """
    count, height, width = planes.shape
    length, taps, wanted = lines.shape[1], across.shape[1], out.shape[2]
    for z in range(count):
        for y in range(out.shape[1]):
            phase = (top + y) % len(down)
            for k in range(len(rows)):
                rows[k] = (
                    z * height + mirrored((top + y) // len(down) * down_step + above + phase + k, height)
                ) * width
            for run in range(0, width, _RUN):
                x, a, b = min(run, width - _RUN), splat16(0.0), splat16(0.0)
                for k in range(len(rows)):
                    a += load16(planes, rows[k] + x) * down[phase, k]
                    b += load16(planes, rows[k] + x + 16) * down[phase, k]
                store(lines, taps + x, a)
                store(lines, taps + x + 16, b)
            for k in range(2 * (taps // 2 + 1) if taps > 1 else 0):
                x = -1 - k // 2 if k % 2 else width + k // 2
                lines[0, taps + x] = lines[0, taps + mirrored(x, width)]
            for phase in range(len(across)):
                for x in range(0, width, _RUN):
                    at, a, b = taps + before + phase + x, splat16(0.0), splat16(0.0)
                    for k in range(taps):
                        a += load16(lines, at + k) * across[phase, k]
                        b += load16(lines, at + k + 16) * across[phase, k]
                    store(lines, (1 + phase) * length + x, a)
                    store(lines, (1 + phase) * length + x + 16, b)
            start, source = (z * out.shape[1] + y) * wanted, length
            if len(across) == 2:
                for x in range(0, width, 16):
                    a, b = _interleaved(load16(lines, length + x), load16(lines, 2 * length + x))
                    store(lines, 3 * length + 2 * x, a)
                    store(lines, 3 * length + 2 * x + 16, b)
                source = 3 * length
            for run in range(0, wanted, 16):
                x = min(run, wanted - 16)
                a = load16(lines, source + step * x)
                store(out, start + x, a if step == 1 else _evens(a, load16(lines, source + 2 * x + 16)))
