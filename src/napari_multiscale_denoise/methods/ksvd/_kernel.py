"""Sparse coding of 8×8 patches: batch orthogonal matching pursuit, and the dictionary update of K-SVD.

Both follow Rubinstein, Zibulevsky and Elad (2008). Patches and atoms are rows of 64 values with a mean of 0.
"""

from typing import NamedTuple

import numpy as np

from ..._simd.jit import inline, kernel
from ..._simd.vector import absolute, accumulate, any_lane, load8, load16, maximum, splat16, store, total

SIDE = 8
PIXELS = SIDE * SIDE
MOST_ATOMS = 32
"""In one patch's code."""
_DEPENDENT = 1e-4  # an atom with less of its squared length outside those already chosen adds only rounding error


class Codes(NamedTuple):
    """Patch i is the sum of `amounts[i, :counts[i]]` times those `atoms`, plus what is left of it."""

    counts: np.ndarray
    atoms: np.ndarray
    amounts: np.ndarray


class Dictionary:
    def __init__(self, atoms: np.ndarray) -> None:
        """`atoms` have length 1, and their number is a multiple of 16."""
        self.atoms = np.ascontiguousarray(atoms, np.float32)
        self._gram = self.atoms @ self.atoms.T

    def code(self, patches: np.ndarray, limit: float) -> Codes:
        """Take atoms out of each patch, in place, until its squared length is within `limit`."""
        count = len(patches)
        codes = Codes(np.empty(count, np.int32), *(np.empty((count, MOST_ATOMS), kind) for kind in (np.int32, "f4")))
        work = (np.empty((MOST_ATOMS, n), np.float32) for n in (PIXELS, len(self.atoms), MOST_ATOMS))
        _pursue(patches, patches @ self.atoms.T, self.atoms, self._gram, float(limit), *work, *codes)
        return codes

    def refined(self, left: np.ndarray, codes: Codes, fewest: int) -> "Dictionary":
        """Turn each atom with `fewest` users or more toward what they lack. `left` of the patches is overwritten."""
        used = np.flatnonzero(np.arange(MOST_ATOMS) < codes.counts[:, None])
        which = codes.atoms.ravel()[used]
        users = np.bincount(which, minlength=len(self.atoms))
        users[users < fewest] = 0
        used, which = used[users[which] > 0], which[users[which] > 0]
        atoms, order = self.atoms.copy(), used[np.argsort(which.astype(np.int16), kind="stable")]
        _update(atoms, np.cumsum([0, *users]), order, codes.amounts.ravel(), left, np.empty(PIXELS, np.float32))
        return Dictionary(atoms)


@inline
def _dot(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    products = splat16(0.0)
    for k in range(0, PIXELS, 16):
        products += load16(a, i * PIXELS + k) * load16(b, j * PIXELS + k)
    return total(products)


@inline
def _add(target: np.ndarray, i: int, source: np.ndarray, j: int, factor: float, length: int) -> None:
    for k in range(0, length, 16):
        accumulate(target, i * length + k, load16(source, j * length + k) * factor)


@inline
def _strongest(rows: np.ndarray, i: int, scratch: np.ndarray) -> int:
    """Where row i is largest in size; the first place, if several tie."""
    length = rows.shape[1]
    peaks = splat16(0.0)
    for k in range(0, length, 16):
        peaks = maximum(peaks, absolute(load16(rows, i * length + k)))
    store(scratch, 0, peaks)
    peak = scratch[0]
    for k in range(1, 16):
        peak = max(peak, scratch[k])
    for k in range(0, length, 16):
        if any_lane(absolute(load16(rows, i * length + k)) >= peak):
            for j in range(k, k + 16):
                if abs(rows[i, j]) >= peak:
                    return j
    return 0


@kernel
def _pursue(
    patches: np.ndarray,
    matches: np.ndarray,
    dictionary: np.ndarray,
    gram: np.ndarray,
    limit: float,
    basis: np.ndarray,
    basis_matches: np.ndarray,
    triangle: np.ndarray,
    counts: np.ndarray,
    atoms: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """The chosen atoms are made an orthonormal `basis`, with atoms = `triangle` @ basis.

    `matches` and `basis_matches` are the products of the patches and of the basis with every atom.
    """
    size, scratch = len(dictionary), np.empty(16, np.float32)
    for i in range(len(patches)):
        n = 0
        while n < MOST_ATOMS and _dot(patches, i, patches, i) > limit:
            atom = _strongest(matches, i, scratch)
            outside = np.float32(1)
            for j in range(n):
                triangle[n, j] = basis_matches[j, atom]
                outside -= triangle[n, j] * triangle[n, j]
            if outside < _DEPENDENT:
                break
            triangle[n, n] = np.sqrt(outside)
            scale = np.float32(1) / triangle[n, n]
            for k in range(0, PIXELS, 16):
                part = load16(dictionary, atom * PIXELS + k)
                for j in range(n):
                    part -= load16(basis, j * PIXELS + k) * triangle[n, j]
                store(basis, n * PIXELS + k, part * scale)
            amount = _dot(patches, i, basis, n)
            _add(patches, i, basis, n, -amount, PIXELS)
            for k in range(0, size, 16):
                part = load16(gram, atom * size + k)
                for j in range(n):
                    part -= load16(basis_matches, j * size + k) * triangle[n, j]
                store(basis_matches, n * size + k, part * scale)
                accumulate(matches, i * size + k, part * (-scale * amount))
            atoms[i, n], amounts[i, n] = atom, amount
            n += 1
        counts[i] = n
        for j in range(n - 1, -1, -1):
            for k in range(j + 1, n):
                amounts[i, j] -= triangle[k, j] * amounts[i, k]
            amounts[i, j] /= triangle[j, j]


@kernel
def _update(
    atoms: np.ndarray, starts: np.ndarray, uses: np.ndarray, amounts: np.ndarray, left: np.ndarray, new: np.ndarray
) -> None:
    """One power iteration for each atom in turn. `uses` are flat indices into the codes, sorted by atom."""
    for atom in range(len(atoms)):
        for k in range(0, PIXELS, 16):
            store(new, k, splat16(0.0))
        for u in range(starts[atom], starts[atom + 1]):
            _add(left, uses[u] // MOST_ATOMS, atoms, atom, amounts[uses[u]], PIXELS)
            _add(new, 0, left, uses[u] // MOST_ATOMS, amounts[uses[u]], PIXELS)
        length = np.sqrt(_dot(new, 0, new, 0))
        if 0 < length < np.inf:
            for k in range(0, PIXELS, 16):
                store(atoms, atom * PIXELS + k, load16(new, k) / length)
        for u in range(starts[atom], starts[atom + 1]):
            patch = uses[u] // MOST_ATOMS
            _add(left, patch, atoms, atom, -_dot(left, patch, atoms, atom), PIXELS)


@kernel
def gather(image: np.ndarray, corners: np.ndarray, patches: np.ndarray, energies: np.ndarray) -> None:
    """Copy out the patches at these flat indices, less their means, with their squared lengths."""
    width = image.shape[1]
    for i in range(len(corners)):
        sums = load8(image, corners[i])
        for y in range(1, SIDE):
            sums += load8(image, corners[i] + y * width)
        mean = total(sums) / np.float32(PIXELS)
        for y in range(SIDE):
            store(patches, i * PIXELS + y * SIDE, load8(image, corners[i] + y * width) - mean)
        energies[i] = _dot(patches, i, patches, i)


@kernel
def scatter(
    left: np.ndarray,
    counts: np.ndarray,
    limit: float,
    corners: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add up what is left of each patch, trusting a short code more. A code that ran out leaves only `limit`."""
    width = sums.shape[1]
    for i in range(len(corners)):
        weight = np.float32(1 / (1 + counts[i]))
        share = np.sqrt(limit / max(_dot(left, i, left, i), limit))
        for y in range(SIDE):
            taper = load8(window, y * SIDE) * weight
            accumulate(sums, corners[i] + y * width, load8(left, i * PIXELS + y * SIDE) * (taper * share))
            accumulate(weights, corners[i] + y * width, taper)
