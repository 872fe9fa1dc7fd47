import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from scenes import grain, record, shapes

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.assess.references import METHODS
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.core.registry import names
from napari_multiscale_denoise.io import Image
from napari_multiscale_denoise.recipe import as_json
from napari_multiscale_denoise.run.planning import plan
from napari_multiscale_denoise.run.to_file import denoise_to_file

NOISY = record(shapes((48, 48)) / 8)
OPEN = [name for name in names() if any(value is None for _, value in create(name))]


@pytest.mark.parametrize("name", OPEN)
def test_every_automatic_value_is_recorded_and_is_the_one_that_was_used(name):
    job = plan(NOISY, msd.Recipe(method={"name": name, "denoiser": "tv"} if name == "pyramid" else name))
    stored = msd.Recipe.checked(json.loads(json.dumps(as_json(job.recipe))))
    (chosen,) = stored.record.chosen
    assert stored.record.release == msd.__version__
    assert {parameter for parameter, value in stored.method if value is None} <= chosen.keys()
    result = job.run(NOISY)
    assert np.array_equal(msd.denoise(NOISY, stored), result)
    given = {key: value for key, value in chosen.items() if not isinstance(value, dict | list)}
    assert np.array_equal(msd.denoise(NOISY, stored, **given), result)


def test_every_method_has_a_reference():
    assert all(METHODS[name].references for name in names())


def test_the_paragraph_has_each_channels_settings_and_references():
    channels = [{"method": {"name": "pyramid", "denoiser": "tv", "strength": 1.5}}, {"method": "wiener", "sigma": 7}]
    recipe = plan(np.stack([NOISY, NOISY]), msd.Recipe(axes="CYX", channels=channels)).recipe
    paragraph, _, *references = msd.describe(recipe).splitlines()
    assert f"napari-multiscale-denoise {msd.__version__}" in paragraph
    assert f"strength 1.5, scales {recipe.record.chosen[0]['scales']} [automatic]" in paragraph
    assert "Channel 1 was processed by the local Wiener filter (Lee 1980; strength 1" in paragraph
    assert "standard deviation of 7 grey levels." in paragraph
    assert [line.split()[0] for line in references] == ["Burger", "Lee", "Rudin"]


def test_the_paragraph_names_channels_units_and_every_step_that_ran(tmp_path):
    quiet = msd.NoiseModel.from_camera(0, 0, 0.00004123).channels[0]
    specks = msd.NoiseModel.from_camera(2, 100, 3931.4).channels[0].model_copy(update={"noisy_pixels": 0.01})
    recipe = msd.Recipe(noise=msd.NoiseModel(channels=(quiet, specks)), remove_stripes=90, remove_hot_pixels=True)
    lengths = {"spacing": {"Z": 0.5, "Y": 0.1, "X": 0.1}, "units": dict.fromkeys("ZYX", "um")}
    image = Image(
        np.stack([grain((4, 48, 48), sigma) for sigma in (0.00004123, 3931.4)]),
        "CZYX",
        channel_names=("DAPI", "GFP"),
        **lengths,
    )
    text = msd.describe(denoise_to_file(image, recipe, tmp_path / "a.ome.tif").path)
    for words in (
        "0.0000412 grey levels in the DAPI channel; 3,930 grey levels in the dark",
        "In the GFP channel, specks",
        "slices (0.5 µm apart)",
        "Stripes at 90° to the X axis",
        "Hot pixels were replaced",
        "variance was stabilised",
    ):
        assert words in text


@pytest.mark.parametrize(("axes", "words"), [("CTYX", "low-rank model"), ("CEYX", "few components")])
def test_how_auto_works_is_said_once_with_what_it_does_along_an_axis(axes, words):
    def described(along):
        record = {"release": msd.__version__, "chosen": [{"along": along}] * 2}
        return msd.describe(msd.Recipe(axes=axes, channels=[{}, {"sigma": 3}], record=record))

    assert described(axes[1]).count(words) == described("").count("significant in the residual") == 1
    assert words not in described("")


def test_a_result_of_the_first_release_is_described_without_invented_values():
    text = msd.describe(Path(__file__).parents[1] / "promises/0.1.0/result.tif")
    assert text.startswith("Images were denoised with napari-multiscale-denoise, ")
    assert "[automatic]" not in text
    assert "residual" not in text + msd.describe(Path(__file__).parents[1] / "promises/0.2.0/result.tif")


def test_the_citation_file_names_this_release_and_no_people():
    root = Path(__file__).parents[2]
    citation = yaml.safe_load((root / "CITATION.cff").read_text())
    assert citation["version"] == tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert all(author.keys() == {"name"} for author in citation["authors"])
