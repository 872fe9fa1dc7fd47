import pytest

import napari_multiscale_denoise as msd


@pytest.mark.parametrize("depth", [20, 200, 5000])
def test_a_recipe_nested_past_all_sense_gets_one_line(tmp_path, depth):
    (tmp_path / "r.json").write_text(
        '{"method":' + '{"name":"pyramid","denoiser":' * depth + '"wiener"' + "}" * (depth + 1)
    )
    with pytest.raises(ValueError, match=r"nested more than|not valid JSON"):
        msd.Recipe.load(tmp_path / "r.json")


def test_a_noise_models_version_may_be_text():
    fields = {"channels": [{"intensities": [0], "sigmas": [2]}]}
    assert msd.NoiseModel.checked(fields | {"version": "1"}) == msd.NoiseModel.checked(fields | {"version": 1})
