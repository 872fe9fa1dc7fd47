"""NL-Bayes: find each reference patch's group, and estimate the noise in every member from the group's covariance.

A patch is a row of a flat matrix whose rows are `pitch` long, a multiple of 8, and padded with zeros. A filter is a
matrix that takes such rows, less their mean, to their noise.
"""

import numpy as np

from ..._simd.jit import inline, kernel, routine
from ..._simd.vector import accumulate, load8, load16, maximum, select, splat8, splat16, store, total

RIDGE = 1e-6
"""Of a covariance's trace: more than float32 rounding can take from an eigenvalue."""
_FAR = 1e30


@inline
def _at(array: np.ndarray, index: int) -> np.float32:
    return array[np.uint64(index)]


@routine
def _distances(guide: np.ndarray, here: int, width: int, size: int, penalty: np.ndarray, keys: np.ndarray) -> None:
    """The squared distance to every patch of the search window, which is shaped like `penalty`."""
    rows, columns = penalty.shape
    for row in range(0, rows, 4):
        for column in range(0, columns, 16):
            there = here + (row - rows // 2) * width + column - columns // 2
            at = row * columns + column
            a, b = load16(penalty, at), load16(penalty, at + columns)
            c, d = load16(penalty, at + 2 * columns), load16(penalty, at + 3 * columns)
            for y in range(size):
                for i in range(y * width, y * width + size):
                    value = _at(guide, here + i)
                    e, f = load16(guide, there + i) - value, load16(guide, there + i + width) - value
                    a, b = a + e * e, b + f * f
                    e, f = load16(guide, there + i + 2 * width) - value, load16(guide, there + i + 3 * width) - value
                    c, d = c + e * e, d + f * f
            store(keys, at, a)
            store(keys, at + columns, b)
            store(keys, at + 2 * columns, c)
            store(keys, at + 3 * columns, d)


@routine
def _keep_least(keys: np.ndarray, places: np.ndarray, count: int, fewest: int, most: int, low: float) -> int:
    """Move the least of `count` keys to the front, with their places: from `fewest` to `most` of them, but for ties."""
    store(keys, count, splat16(_FAR))
    top = splat16(0.0)
    for i in range(0, count - 15, 16):
        top = maximum(top, load16(keys, i))
    for i in range(count - count % 16, count):
        top = maximum(top, _at(keys, i))
    below, above = np.float32(low), total(top)
    for _ in range(28):
        middle = np.sqrt(below) * np.sqrt(above)
        counts = splat16(0.0)
        for i in range(0, count, 16):
            counts += select(load16(keys, i) <= middle, 1.0, 0.0)
        found = total(counts)
        if found < fewest:
            below = middle
        else:
            above = middle
            if found <= most:
                break
    kept = 0
    for i in range(count):
        key = _at(keys, i)
        keys[np.uint64(kept)], places[np.uint64(kept)] = key, places[np.uint64(i)]
        kept += key <= above
    return kept


@routine
def _gather(
    image: np.ndarray, here: int, width: int, size: int, members: np.ndarray, pitch: int, out: np.ndarray
) -> float:
    """Copy the members' patches to `out`, less their mean patch. Return their mean intensity."""
    for n in range(len(members)):
        source = here + members[n]
        for y in range(size):
            store(out, n * pitch + y * size, load8(image, source + y * width))
        store(out, n * pitch + size * size, splat8(0.0))
    level = splat8(0.0)
    for j in range(0, pitch, 8):
        first, mean = load8(out, j), splat8(0.0)
        for n in range(len(members)):
            mean += load8(out, n * pitch + j) - first
        mean = mean / len(members)
        for n in range(len(members)):
            store(out, n * pitch + j, load8(out, n * pitch + j) - first - mean)
        level += first + mean
    return total(level) / (size * size)


@routine
def _multiply(
    left: np.ndarray, down: int, across: int, right: np.ndarray, rows: int, inner: int, pitch: int, out: np.ndarray
) -> None:
    """`out = left @ right`, where `left` has the strides `down` and `across`. Rows are done six at a time."""
    for i in range(0, rows, 6):
        for j in range(0, pitch, 16):
            first = min(j, pitch - 16)  # the last columns overlap those before
            a = b = c = d = e = f = splat16(0.0)
            for k in range(inner):
                row, at = load16(right, k * pitch + first), i * down + k * across
                a, b = a + row * _at(left, at), b + row * _at(left, at + down)
                c, d = c + row * _at(left, at + 2 * down), d + row * _at(left, at + 3 * down)
                e, f = e + row * _at(left, at + 4 * down), f + row * _at(left, at + 5 * down)
            for n, part in enumerate((a, b, c, d, e, f)):
                store(out, (i + n) * pitch + first, part)


@routine
def _mix(a: float, first: np.ndarray, b: float, second: np.ndarray, count: int, out: np.ndarray) -> None:
    for i in range(0, count, 8):
        store(out, i, load8(first, i) * a + load8(second, i) * b)


@routine
def _solve(matrix: np.ndarray, right: np.ndarray, length: int, pitch: int, factors: np.ndarray) -> None:
    """Gauss-Jordan elimination: `right` becomes `matrix⁻¹ @ right`. The matrix is positive definite, and is lost."""
    for k in range(length):
        inverse = np.float32(1) / _at(matrix, k * pitch + k)
        for i in range(length):
            factors[np.uint64(i)] = -_at(matrix, i * pitch + k)
        _eliminate(right, 0, k, length, pitch, inverse, factors)
        _eliminate(matrix, (k + 1) // 8 * 8, k, length, pitch, inverse, factors)  # earlier columns are done with


@inline
def _eliminate(
    matrix: np.ndarray, start: int, k: int, length: int, pitch: int, inverse: float, factors: np.ndarray
) -> None:
    """From column `start` on, scale row k, and add it to the others by their factors."""
    if (pitch - start) % 16:
        narrow = load8(matrix, k * pitch + start) * inverse
        for i in range(length):
            accumulate(matrix, i * pitch + start, narrow * _at(factors, i))
        store(matrix, k * pitch + start, narrow)
    for j in range(start + (pitch - start) % 16, pitch, 16):
        wide = load16(matrix, k * pitch + j) * inverse
        for i in range(length):
            accumulate(matrix, i * pitch + j, wide * _at(factors, i))
        store(matrix, k * pitch + j, wide)


@routine
def _clip(
    group: np.ndarray,
    noise: np.ndarray,
    threshold: float,
    sharpenings: int,
    length: int,
    pitch: int,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    """The first step's filter. All is noise, but for directions with over `threshold` times the noise's variance.

    `out` comes as (group + threshold noise)⁻¹ threshold noise, whose eigenvalues are below ½ in those directions.
    Iterating p → 3p² − 2p³ takes them to 0 and the others to 1, so no eigenvectors are needed.
    """
    count, first, second = length * pitch, work[0], work[1]
    for _ in range(sharpenings):
        _multiply(out, pitch, 1, out, length, length, pitch, first)
        _multiply(out, pitch, 1, first, length, length, pitch, second)
        _mix(3.0, first, -2.0, second, count, out)
    _multiply(noise, pitch, 1, out, length, length, pitch, first)
    _mix(1.0, noise, -1.0, first, count, second)
    _mix(1.0, group, threshold, first, count, first)
    _solve(first, second, length, pitch, work[2])
    _mix(1.0, out, 1.0, second, count, out)


@kernel
def add_noise_of_groups(
    noisy: np.ndarray,
    pilot: np.ndarray,
    guide: np.ndarray,
    geometry: tuple[int, int, int, int, int],
    penalty: np.ndarray,
    levels: np.ndarray,
    covariances: np.ndarray,
    threshold: float,
    sharpenings: int,
    centred_on_pilot: bool,
    cell: tuple[int, int, int, int],
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add the noise found in the groups of the references in rows cell[0]:cell[1] and columns cell[2]:cell[3].

    The images are flat. `geometry` is their width, the first reference's index, the step between references, the side
    of a patch and the size of a group. Groups are found in `guide`, and modelled on `pilot`: which is noisy if there is
    a `threshold` (the first step), and clean if that is 0. `penalty` is added to the distances; it is positive, least
    in the middle, and has a multiple of 4 rows and of 16 columns. The noise has `covariances` at the `levels`.
    The second step takes the noisy patches about their own mean, unless it is `centred_on_pilot`.
    """
    width, corner, step, size, members = geometry
    length, pitch = size * size, -(-size * size // 8) * 8
    count, (rows, columns) = length * pitch, penalty.shape
    keys = np.empty(penalty.size + 16, np.float32)
    places = np.empty(penalty.size, np.int64)
    work = np.zeros((9, (max(members, pitch) + 9) * pitch), np.float32)
    patches, found, group, noise, filter_, taper = work[3], work[4], work[5], work[6], work[7], work[8]
    for y in range(size):
        for x in range(size):
            taper[8 * y + x] = window[y, x]
    low = penalty[rows // 2, columns // 2]

    for y in range(cell[0], cell[1]):
        for x in range(cell[2], cell[3]):
            here = corner + step * (y * width + x)
            _distances(guide, here, width, size, penalty, keys)
            for row in range(rows):
                for column in range(columns):
                    places[np.uint64(row * columns + column)] = (row - rows // 2) * width + column - columns // 2
            kept = _keep_least(keys, places, penalty.size, members, 2 * members, low)
            _keep_least(keys, places, kept, members, members, low)
            chosen = places[:members]
            # Among ties the reference may have been left out, and no pixel must go without an estimate.
            seen = False
            for place in chosen:
                seen |= place == 0
            if not seen:
                chosen[0] = 0

            level = _gather(pilot, here, width, size, chosen, pitch, patches)
            lower = 0
            while lower < len(levels) - 2 and level > levels[lower + 1]:
                lower += 1
            share = min(max((level - levels[lower]) / (levels[lower + 1] - levels[lower]), 0.0), 1.0)
            _mix(1.0 - share, covariances[lower], share, covariances[lower + 1], count, noise)

            _multiply(patches, 1, pitch, patches, length, members, pitch, group)
            _mix(1.0 / (members - 1), group, 0.0, group, count, group)
            trace = 0.0
            for i in range(length):
                trace += group[i * pitch + i]
            for i in range(length):
                group[i * pitch + i] += RIDGE * trace
            scale = threshold if threshold else 1.0
            _mix(1.0, group, scale, noise, count, work[0])
            _mix(scale, noise, 0.0, noise, count, filter_)
            _solve(work[0], filter_, length, pitch, work[2])
            if threshold:
                _clip(group, noise, threshold, sharpenings, length, pitch, filter_, work)
            elif centred_on_pilot:
                for n in range(members):
                    for i in range(size):
                        at = here + chosen[n] + i * width
                        removed = (load8(noisy, at) - load8(pilot, at)) * load8(taper, 8 * i)
                        accumulate(patches, n * pitch + i * size, removed)
            else:
                _gather(noisy, here, width, size, chosen, pitch, patches)
            _multiply(patches, pitch, 1, filter_, members, length, pitch, found)

            for n in range(members):
                target = here + chosen[n]
                weights[target] += 1
                for i in range(size):
                    row = load8(found, n * pitch + i * size) * load8(taper, 8 * i)
                    accumulate(sums, target + i * width, row)
