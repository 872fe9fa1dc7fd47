import itertools

import numpy as np
import pytest
from scenes import blobs, grain, rms, shapes

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.ops.nl_means import nl_means


def obvious(volume, patch, radius, block, allowance, softness):
    pad = 40
    values = np.pad(volume.astype(float), [(0, 0), (pad, pad), (pad, pad)], mode="reflect")
    depth, lead = len(volume), (patch[1] - block) // 2

    def box(plane, offsets):
        return sum(np.roll(plane, (-y, -x), (0, 1)) for y in offsets for x in offsets)

    total, weight = np.zeros_like(values), np.zeros_like(values)
    window = [range(-r, r + 1) for r in (radius[0], radius[1], radius[1])]
    for z, dz, dy, dx in itertools.product(range(depth), *window):
        if 0 <= z + dz < depth:
            moved = np.roll(values, (-dy, -dx), (1, 2))
            slices = [k for k in range(depth) if abs(k - z) <= patch[0] // 2 and 0 <= k + dz < depth]
            squares = np.mean([(values[k] - moved[k + dz]) ** 2 for k in slices], axis=0)
            distance = box(squares, range(-lead, patch[1] - lead)) / patch[1] ** 2
            share = box(np.exp(-np.maximum(distance - allowance, 0) / softness), range(1 - block, 1))
            total[z] += share * moved[z + dz]
            weight[z] += share
    return (total / weight)[:, pad:-pad, pad:-pad]


@pytest.mark.parametrize(
    ("shape", "patch", "radius", "block"),
    [
        ((1, 70, 530), (1, 5), (0, 2), 1),
        ((1, 30, 21), (1, 8), (0, 3), 8),
        ((1, 3, 5), (1, 7), (0, 2), 4),
        ((1, 9, 9), (1, 1), (0, 1), 1),
        ((11, 12, 17), (3, 3), (2, 1), 3),
        ((2, 12, 17), (3, 4), (2, 1), 1),
    ],
)
def test_kernel_matches_the_definition(shape, patch, radius, block):
    image = (blobs(shape) + grain(shape)).astype(np.float32)
    arguments = (image, patch, radius, block, 200.0, 80.0)
    np.testing.assert_allclose(nl_means(*arguments), obvious(*arguments), atol=0.01)


def test_blocks_beat_pixels():
    clean = shapes()
    noisy = clean + grain(clean.shape, 25)
    errors = [rms(msd.denoise(noisy, "nl-means", sigma=25, patch_size=7, block_size=n) - clean) for n in (1, 5)]
    assert errors[1] < errors[0]


def test_neighbouring_slices_help():
    clean = np.stack([shapes((64, 64))] * 7)
    noisy = clean + grain(clean.shape, 25)
    volume, planes = (rms(msd.denoise(noisy, "nl-means", sigma=25, axes=axes) - clean) for axes in ("ZYX", "TYX"))
    assert volume < 0.9 * planes


def test_a_block_cannot_exceed_the_patch():
    with pytest.raises(ValueError, match="block_size 8 is larger than patch_size 5"):
        msd.denoise(blobs(), "nl-means", patch_size=5, block_size=8)
