"""What shows in the raw image is in `auto`'s result, and what does not is not."""

import fidelity
import numpy as np
import pytest
import sweep
from scenes import grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.methods.auto._gate import KNOTS, add_weighted


@pytest.mark.parametrize("width", fidelity.WIDTHS)
@pytest.mark.parametrize(("clarity", "least"), [(7, 0.75), (10, 0.88), (30, 0.9)])
def test_spots_of_any_width_keep_their_height(width, clarity, least):
    assert least < fidelity.height_kept(msd.denoise, width, clarity) < 1.1


@pytest.mark.parametrize("detector", sweep.DETECTORS)
def test_pure_noise_has_hardly_an_object(detector):
    assert sum(fidelity.false_objects(msd.denoise, detector, photons, 512) for photons in (0.2, 2, 20, 2000)) <= 2


def test_a_weight_is_linear_between_its_knots():
    difference, sizes = grain((500,), 1).astype("f4"), np.linspace(0, 5, 500, dtype="f4")
    weights, out = np.random.default_rng(0).random(len(KNOTS), "f4"), np.ones(500, "f4")
    add_weighted(difference, 4 * sizes**2, 1 / 4, np.diff(weights, prepend=np.float32(0)), out)
    np.testing.assert_allclose(out, 1 + np.interp(sizes, KNOTS, weights) * difference, atol=1e-5)
