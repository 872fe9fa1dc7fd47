"""Separable transforms of square blocks, done in registers.

A block of side 8 is that many row vectors. The code for a transform is written out from its matrix, folding
symmetric rows into butterflies and leaving out zeros. Coefficients are stored transposed: X frequency first.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._simd.vector import FLAGS, FLOAT, address, constant, shuffle, spread


def dct_matrix(size: int) -> np.ndarray:
    """The orthonormal DCT-II, one basis function to a row."""
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def spline_matrix() -> np.ndarray:
    """Three periodic levels of the bior1.5 wavelet on 8 samples, each row scaled to length 1."""
    smooth = np.array([3, -3, -22, 22, 128, 128, 22, -22, -3, 3])
    rows: list[np.ndarray] = []
    low = np.eye(8)
    while len(low) > 1:
        rows = [*(low[::2] - low[1::2]), *rows]
        low = np.array([smooth @ low[np.arange(i - 4, i + 6) % len(low)] for i in range(0, len(low), 2)])
    basis = np.array([low[0], *rows])
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _multiply(builder: Any, matrix: np.ndarray, rows: list[Any]) -> list[Any]:
    """Emit `matrix @ rows`."""
    half = len(rows) // 2
    even, odd = (np.abs(matrix - sign * matrix[:, ::-1]).max(axis=1) < 1e-9 for sign in (1, -1))
    if half and len(rows) % 2 == 0 and (even | odd).all():
        out: list[Any] = [None] * len(matrix)
        for chosen, fold in [(even, builder.fadd), (~even, builder.fsub)]:
            if chosen.any():
                folded = [fold(rows[i], rows[-1 - i], flags=FLAGS) for i in range(half)]
                for i, value in zip(
                    np.flatnonzero(chosen), _multiply(builder, matrix[chosen, :half], folded), strict=True
                ):
                    out[i] = value
        return out
    half = len(matrix) // 2
    even, odd = (np.abs(matrix - sign * matrix[::-1]).max(axis=0) < 1e-9 for sign in (1, -1))
    if half and len(matrix) % 2 == 0 and (even | odd).all() and even.any() and not even.all():
        a, b = (_multiply(builder, matrix[:half, c], [rows[i] for i in np.flatnonzero(c)]) for c in (even, ~even))
        sums, differences = (
            [f(x, y, flags=FLAGS) for x, y in zip(a, b, strict=True)] for f in (builder.fadd, builder.fsub)
        )
        return sums + differences[::-1]
    return [_weighted_sum(builder, weights, rows) for weights in matrix]


def _weighted_sum(builder: Any, weights: np.ndarray, rows: list[Any]) -> Any:
    result = None
    for weight, row in zip(weights, rows, strict=True):
        if abs(weight) > 1e-9:
            term = builder.fmul(row, constant(row, float(weight)), flags=FLAGS)
            result = term if result is None else builder.fadd(result, term, flags=FLAGS)
    return constant(rows[0], 0.0) if result is None else result


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap ever larger corners. Each step is a shuffle that SSE and AVX have as one instruction."""
    size, step = len(rows), 1
    rows = list(rows)
    while step < size:
        for i in (i for i in range(size) if not i & step):
            low = [lane - step + size if lane & step else lane for lane in range(size)]
            high = [lane + size if lane & step else lane + step for lane in range(size)]
            a, b = rows[i], rows[i + step]
            rows[i], rows[i + step] = shuffle(builder, a, b, low), shuffle(builder, a, b, high)
        step *= 2
    return rows


def _both_ways(builder: Any, matrix: np.ndarray, rows: list[Any]) -> list[Any]:
    return _multiply(builder, matrix, _transpose(builder, _multiply(builder, matrix, rows)))


def _rows_at(context: Any, builder: Any, signature: Any, values: Any, array: int, *place: int) -> list[Any]:
    """Pointers to a block's rows, given the argument numbers of its array, first index and stride."""
    given = [context.cast(builder, values[i], signature.args[i], types.intp) for i in place]
    start, stride = given + [context.get_constant(types.intp, n) for n in (0, 8)][len(given) :]
    indices = (builder.add(start, builder.mul(stride, stride.type(row))) for row in range(8))
    return [address(context, builder, signature.args[array], values[array], index, 8) for index in indices]


def _read(builder: Any, pointers: list[Any]) -> list[Any]:
    return [builder.load(pointer, align=4, typ=ir.VectorType(FLOAT, 8)) for pointer in pointers]


@intrinsic
def transpose8(typing: Any, work: Any, source: Any, source_width: Any, target: Any, target_width: Any) -> Any:
    """Copy an 8×8 block from one place in `work` to another, transposed."""

    def generate(context: Any, builder: Any, *call: Any) -> None:
        rows = _transpose(builder, _read(builder, _rows_at(context, builder, *call, 0, 1, 2)))
        _write(builder, rows, _rows_at(context, builder, *call, 0, 3, 4))

    return types.none(work, source, source_width, target, target_width), generate


def _write(builder: Any, rows: list[Any], pointers: list[Any]) -> None:
    for row, pointer in zip(rows, pointers, strict=True):
        builder.store(row, pointer, align=4)


def transform(matrix: np.ndarray) -> tuple[Any, Any]:
    """Make the intrinsics for an 8×8 transform and its inverse. Indices are flat.

    `forward(image, index, width, coefficients, at)` transforms the block whose corner is at `index`.
    `add_inverse(coefficients, at, image, index, width, window, weight)` adds weight × window × the inverse there.
    """

    @intrinsic
    def forward(typing: Any, image: Any, index: Any, width: Any, coefficients: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, *call: Any) -> None:
            rows = _both_ways(builder, matrix, _read(builder, _rows_at(context, builder, *call, 0, 1, 2)))
            _write(builder, rows, _rows_at(context, builder, *call, 3, 4))

        return types.none(image, index, width, coefficients, at), generate

    @intrinsic
    def add_inverse(
        typing: Any, source: Any, at: Any, image: Any, index: Any, width: Any, window: Any, weight: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            call = (context, builder, signature, values)
            rows = _both_ways(builder, np.linalg.inv(matrix), _read(builder, _rows_at(*call, 0, 1)))
            factor = spread(context, builder, values[6], signature.args[6], 8)
            for row, taper, pointer in zip(rows, _rows_at(*call, 5), _rows_at(*call, 2, 3, 4), strict=True):
                weights, old = _read(builder, [taper, pointer])
                share = builder.fmul(row, builder.fmul(weights, factor), flags=FLAGS)
                builder.store(builder.fadd(old, share, flags=FLAGS), pointer, align=4)

        return types.none(source, at, image, index, width, window, weight), generate

    return forward, add_inverse


dct8, add_inverse_dct8 = transform(dct_matrix(8))
spline8, add_inverse_spline8 = transform(spline_matrix())
