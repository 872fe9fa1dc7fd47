import numpy as np
import pytest
from scenes import grain

from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.ops.resample import REACH, TAPS, double, halve


def matrix(length, wanted, factor):
    """Lanczos-3 resizing by `factor`, with mirrored edges."""
    sources = np.arange(-24, length + 24)
    offsets = ((np.arange(wanted)[:, None] + 0.5) / factor - 0.5 - sources) * min(factor, 1)
    weights = np.sinc(offsets) * np.sinc(offsets / 3) * (np.abs(offsets) < 3)
    return weights / weights.sum(1, keepdims=True) @ np.eye(length)[np.pad(np.arange(length), 24, mode="symmetric")]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (2, 3), (40, 37)])
def test_matches_the_resizing_matrices(shape):
    image = grain(shape)
    down = [matrix(side, (side + 1) // 2, 0.5) for side in shape]
    up = [matrix((side + 1) // 2, side, 2) for side in shape]
    small = halve(image)
    np.testing.assert_allclose(small, down[0] @ image @ down[1].T, atol=1e-4)
    np.testing.assert_allclose(double(small, shape), up[0] @ small @ up[1].T, atol=1e-4)


def test_only_the_chosen_axes_change():
    volume = grain((5, 12, 14))
    np.testing.assert_array_equal(halve(volume)[3], halve(volume[3]))
    assert double(halve(volume, (0, 2)), volume.shape).shape == volume.shape
    with pytest.raises(ValueError, match="not half"):
        double(volume, (5, 12, 40))


def test_a_tile_agrees_with_the_whole():
    image = grain((60, 61))
    inner = REACH // 2
    np.testing.assert_allclose(halve(image[10:, 20:])[inner:, inner:], halve(image)[5 + inner :, 10 + inner :], 0, 1e-5)


def test_taps_predict_the_noise():
    assert halve(grain((400, 400))).std() == pytest.approx(Spectrum.of_white(10).filtered(TAPS, 2).sigma, rel=0.02)
