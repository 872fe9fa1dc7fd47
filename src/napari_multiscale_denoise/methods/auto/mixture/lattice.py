"""Averaging the estimates of patches on a lattice, in bands of rows and layer by layer, so that all stays in the cache.

Every other row of patches is shifted by half a step along X, and every other layer by half a step along Y.
Patches of depth 1 take a volume as independent planes.
"""

import functools
from collections.abc import Callable

import numpy as np

from ....core import parallel
from ....ops.separable import mirrored_indices
from . import _kernel as kernels

Triple = tuple[int, int, int]
_SHALLOW = 4  # in patches no deeper, a mirrored slice's repeated noise would pass for signal, so none is added
PLANE_TAPER, VOLUME_TAPER = 3.5, 2.0  # of the Kaiser window: more hides the patches' edges, and averages fewer
_BAND_PATCHES, _FEWEST_ROWS = 6000, 64  # to a task. Each also works out the patches that reach in from its neighbours


def averaged(
    add_layer: Callable[..., None],
    work_space: Callable[[], kernels.Work],
    volume: np.ndarray,
    patch: Triple,
    steps: Triple,
) -> np.ndarray:
    """`add_layer` is the kernel of that name, with its model, and `work_space` makes what it needs."""
    volume, (depth, height, width) = np.require(volume, np.float32, ["C", "W"]), volume.shape
    margins = [max((side - step) // 2, step // 2) for side, step in zip(patch, steps, strict=True)]
    margins[0] *= patch[0] > _SHALLOW
    counts = [
        max(-(-(side + 2 * margin - own) // step) + 1, 1)
        for side, margin, own, step in zip(volume.shape, margins, patch, steps, strict=True)
    ]
    layers = np.minimum(steps[0] * np.arange(counts[0]), max(depth + 2 * margins[0] - patch[0], 0)).tolist()
    planes = mirrored_indices(np.arange(layers[-1] + patch[0]) - margins[0], depth)

    valid = (np.arange(-(-counts[2] // 16) * 16) < counts[2]).astype(np.float32)
    length = len(valid) + patch[2] // steps[2] + 2  # of a row of one phase
    columns = mirrored_indices(np.arange(steps[2])[:, None] + steps[2] * np.arange(length) - margins[2], width)
    (dz, dy, dx), order, window = _pixels(patch, VOLUME_TAPER if patch[0] > 1 else PLANE_TAPER)

    def place(x: np.ndarray) -> np.ndarray:
        return x % steps[2] * length + x // steps[2]

    in_plane = np.array([dy * columns.size + place(dx + shift) for shift in (0, steps[2] // 2)])
    places, out = place(np.arange(width) + margins[2]).astype(np.uint64), np.empty(volume.shape, np.float32)

    def work(band: tuple[int, int]) -> None:
        top, bottom = band[0] + margins[1], band[1] + margins[1]
        first = max((top - patch[1] - steps[1] // 2) // steps[1] + 1, 0)
        count = min(-(-bottom // steps[1]), counts[1]) - first
        rows = mirrored_indices(first * steps[1] + np.arange(count * steps[1] + patch[1]) - margins[1], height)
        image, sums, weights = np.empty((3, patch[0], len(rows), columns.size), np.float32)  # rings of planes
        starts, offsets = np.arange(count) * steps[1] * columns.size, in_plane[:: -1 if first % 2 else 1]
        loaded, space, line = 0, work_space(), np.empty(columns.size, np.float32)
        for number, (z, following) in enumerate(zip(layers, [*layers[1:], len(planes)], strict=True)):
            parallel.checkpoint()
            for index in range(loaded, loaded := z + patch[0]):
                kernels.split(
                    volume[planes[index]], rows, columns, image[index % patch[0]].reshape(len(rows), -1, length)
                )
                sums[index % patch[0]] = weights[index % patch[0]] = 0
            shifted = starts + (patch[0] > 1) * (number % 2) * (steps[1] // 2) * columns.size
            add_layer(
                image,
                offsets + (z + dz) % patch[0] * image[0].size,
                shifted,
                valid,
                order,
                window,
                sums,
                weights,
                space,
            )
            for index in range(max(z, margins[0]), min(following, margins[0] + depth)):
                ring = (part[index % patch[0]] for part in (image, sums, weights))
                kernels.join(*ring, top - first * steps[1], places, line, out[index - margins[0], slice(*band)])

    bands = max(min(np.prod(counts) // _BAND_PATCHES, height // _FEWEST_ROWS), 1)
    parallel.each(work, parallel.bands(height, -(-height // bands)))
    return out


@functools.cache
def _pixels(patch: Triple, taper: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of a patch's pixels, their order from the right to the left, and the window."""
    places = np.indices(patch).reshape(3, -1)
    window = functools.reduce(np.multiply.outer, (np.kaiser(side, taper) for side in patch))
    return places, np.argsort(-places[2], kind="stable").astype(np.uint64), window.astype(np.float32).ravel()
