"""Non-local means, one displacement at a time.

A piece of the image is one flat array, so a displacement is a single offset and every pass is a run of whole vectors.
Window sums are added up afresh at each pixel: running sums would make float32 results depend on where a tile starts.
"""

import itertools
from typing import Any

import numpy as np

from .._simd.jit import inline, kernel, routine
from .._simd.vector import accumulate, decay, load16, maximum, splat16, store
from ..core import parallel

# Slices, rows and columns whose working arrays stay in the cache.
_PLANE_PIECE, _VOLUME_PIECE = (1, 64, 512), (8, 64, 256)
_RUN = 64  # pixels in each turn of a loop, which may therefore overrun its range by that many


def nl_means(
    image: np.ndarray, patch: tuple[int, int], radius: tuple[int, int], block: int, allowance: float, softness: float
) -> np.ndarray:
    """Average a plane or volume with weights exp(-max(mean squared patch difference - allowance, 0) / softness).

    `patch` and the search `radius` are (in Z, in Y and X); the patch's depth is odd. Each weight counts for the
    `block` × `block` pixels in its patch's middle. Planes are mirrored at their edges; Z just ends.
    """
    volume = image.reshape(-1, *image.shape[-2:])
    margin, depth_margin = radius[1] + patch[1] // 2 + block // 2 + 1, radius[0] + patch[0] // 2
    padded = np.pad(volume, [(0, 0), (margin, margin), (margin, margin)], mode="reflect")
    result = np.empty_like(volume)
    steps = itertools.product(range(radius[0] + 1), *[range(-radius[1], radius[1] + 1)] * 2)
    shifts = np.array([step for step in steps if step > (0, 0, 0)], np.int64).reshape(-1, 3)

    def denoise(piece: tuple[tuple[int, int], ...]) -> None:
        (z0, z1), (y0, y1), (x0, x1) = piece
        first = max(z0 - depth_margin, 0)
        source = padded[first : z1 + depth_margin, y0 : y1 + 2 * margin, x0 : x1 + 2 * margin]
        depth, height, width = source.shape
        stride = -(-width // 16) * 16
        values = np.zeros((depth, height + 2 + 4 * _RUN // stride, stride), np.float32)
        values[:, :height, :width] = source
        change, weight, columns, weights = (np.zeros_like(values) for _ in range(4))
        scratch = np.zeros((2, values[0].size), np.float32)
        span = (z0 - first, z1 - first, margin * (stride + 1), (height - margin) * stride - margin)
        for start, stop in parallel.bands(len(shifts), 128):
            parallel.checkpoint()
            sums = (change, weight, columns, weights, scratch[0], scratch[1])
            _gather(values, shifts[start:stop], span, *patch, block, float(allowance), float(softness), *sums)
        wanted = np.s_[span[0] : span[1], margin : height - margin, margin : width - margin]
        result[z0:z1, y0:y1, x0:x1] = values[wanted] + change[wanted] / (weight[wanted] + np.float32(block**2))

    sides = _VOLUME_PIECE if len(volume) > 1 else _PLANE_PIECE
    parallel.each(denoise, itertools.product(*map(parallel.bands, volume.shape, sides)))
    return result.reshape(image.shape)


@inline
def _run_of_sums(source: np.ndarray, at: int, count: int, step: int) -> Any:
    """For each of `_RUN` places from `at` on, the sum of `count` values, `step` apart."""
    a, b, c, d = load16(source, at), load16(source, at + 16), load16(source, at + 32), load16(source, at + 48)
    for _ in range(count - 1):
        at += step
        a += load16(source, at)
        b += load16(source, at + 16)
        c += load16(source, at + 32)
        d += load16(source, at + 48)
    return a, b, c, d


@routine
def _window_sums(source: np.ndarray, at: int, target: np.ndarray, to: int, length: int, count: int, step: int) -> None:
    """target[to + i] = the sum of `count` values of source, `step` apart, from at + i on."""
    for i in range(0, length, _RUN):
        a, b, c, d = _run_of_sums(source, at + i, count, step)
        store(target, to + i, a)
        store(target, to + i + 16, b)
        store(target, to + i + 32, c)
        store(target, to + i + 48, d)


@routine
def _weigh(
    columns: np.ndarray, at: int, weights: np.ndarray, to: int, length: int, patch: int, scale: float, offset: float
) -> None:
    """Add up each patch's columns of squared differences, and turn that distance into a weight."""
    for i in range(0, length, _RUN):
        a, b, c, d = _run_of_sums(columns, at + i, patch, 1)
        store(weights, to + i, decay(maximum(a * scale - offset, 0.0)))
        store(weights, to + i + 16, decay(maximum(b * scale - offset, 0.0)))
        store(weights, to + i + 32, decay(maximum(c * scale - offset, 0.0)))
        store(weights, to + i + 48, decay(maximum(d * scale - offset, 0.0)))


@kernel
def _gather(
    values: np.ndarray,
    shifts: np.ndarray,
    span: tuple[int, int, int, int],
    patch_depth: int,
    patch: int,
    block: int,
    allowance: float,
    softness: float,
    change: np.ndarray,
    weight: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
) -> None:
    """Add each shift's and its opposite's weighted differences to `change`, and their weights to `weight`."""
    depth, rows, stride = values.shape
    plane = rows * stride
    z0, z1, start, stop = span
    half = patch_depth // 2
    corner = ((patch - block) // 2 + block - 1) * (stride + 1)  # from the first patch that covers a pixel, to it
    for s in range(len(shifts)):
        dz, within = shifts[s, 0], shifts[s, 1] * stride + shifts[s, 2]
        shift = dz * plane + within
        first = start - max(within, 0)
        pixels = stop - min(within, 0) - first
        patches = pixels + (block - 1) * (stride + 1)
        low, high = max(z0 - dz, 0), min(z1, depth - dz)

        for z in range(max(low - half, 0), min(high + half, depth - dz)):
            at = z * plane + first - corner
            for i in range(0, patches + (patch - 1) * (stride + 1), 16):
                difference = load16(values, at + i + shift) - load16(values, at + i)
                store(one, i, difference * difference)
            _window_sums(one, 0, columns, z * plane, patches + patch - 1, patch, stride)

        for z in range(low, high):
            top = max(z - half, 0)
            slices = min(z + half + 1, depth - dz) - top
            scale, offset = 1 / (softness * slices * patch * patch), allowance / softness
            if slices > 1:
                _window_sums(columns, top * plane, two, 0, patches + patch - 1, slices, plane)
                _weigh(two, 0, weights, z * plane, patches, patch, scale, offset)
            else:
                _weigh(columns, top * plane, weights, z * plane, patches, patch, scale, offset)
            if block > 1:
                _window_sums(weights, z * plane, two, 0, pixels + block - 1, block, stride)
                _window_sums(two, 0, weights, z * plane, pixels, block, 1)

        # A pair's weight serves both of its pixels.
        for z in range(z0, z1):
            for i in range(z * plane + start, z * plane + stop, 16):
                centre = load16(values, i)
                moved = total = splat16(0.0)
                if z + dz < depth:
                    total = load16(weights, i - first)
                    moved = total * (load16(values, i + shift) - centre)
                if z >= dz:
                    back = load16(weights, i - first - shift)
                    moved += back * (load16(values, i - shift) - centre)
                    total += back
                accumulate(change, i, moved)
                accumulate(weight, i, total)
