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


def _sharp_spots_kept(detector, treatment, side, count, background, height, seed):
    rng = np.random.default_rng(seed)
    y, x = np.exp(-0.5 * ((np.arange(side) - rng.uniform(10, side - 10, (2, count, 1))) / 0.4) ** 2)
    photons = background + height * y.T @ x
    noisy, offset, gain = detector(rng, photons)
    noisy, clean, valid = treatment(rng, noisy.astype(float), offset + gain * photons)
    kept, recorded, spots = (one[valid] - offset - gain * background for one in (msd.denoise(noisy), noisy, clean))
    return kept @ spots / (recorded @ spots)


@pytest.mark.parametrize("detector", sweep.DETECTORS.values())
@pytest.mark.parametrize("treatment", [sweep.raw, sweep.registered])
@pytest.mark.parametrize(
    ("side", "count", "background", "height"), [(64, 9, 3, 200), (128, 50, 20, 1000), (256, 130, 1, 300)]
)
def test_rare_sharp_spots_pass_for_neither_photons_nor_noisy_pixels(
    detector, treatment, side, count, background, height
):
    assert min(_sharp_spots_kept(detector, treatment, side, count, background, height, seed) for seed in range(4)) > 0.9
