import numpy as np
import pytest
import xarray

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.axis_names import letters_for

COUNTS = np.random.default_rng(0).poisson(30, (6, 32, 40))


@pytest.mark.parametrize(
    ("names", "letters"),
    [
        ("wavelength y x", "EYX"),
        ("Y X H", "YXH"),
        ("c h w", "CYX"),
        ("n h m", "???"),
        ("t Lifetime row col", "THYX"),
    ],
)
def test_names_give_letters(names, letters):
    assert "".join(letter or "?" for letter in letters_for(names.split())) == letters


@pytest.mark.parametrize("name", ["energy", "lifetime"])
def test_the_bins_of_a_spectrum_or_decay_share_one_noise_model(name):
    stack = xarray.DataArray(COUNTS, dims=(name, "y", "x"))
    assert len(msd.estimate_noise(stack).channels) == 1
    assert msd.denoise(stack, "wiener").std() < 0.6 * COUNTS.std()


@pytest.mark.parametrize("wrap", [np.asarray, xarray.DataArray])
def test_a_last_axis_that_may_be_colours_needs_axes(wrap):
    with pytest.raises(ValueError, match="give axes"):
        msd.denoise(wrap(COUNTS[:3].T), "wiener")
