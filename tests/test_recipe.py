import json
import shlex

import numpy as np
import pytest
from scenes import blobs, grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.recipe import as_command, as_python

NESTED = {"name": "pyramid", "scales": 2, "denoiser": {"name": "wiener", "size": 5}}
RECIPE = msd.Recipe(method=NESTED, axes="ZYX", spacing={"Z": 1, "X": 0.1}, noise=msd.NoiseModel.from_camera(1, 0, 2))


def test_a_saved_recipe_loads_as_it_was(tmp_path):
    RECIPE.save(tmp_path / "r.json")
    assert msd.Recipe.load(tmp_path / "r.json") == RECIPE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_recipe_loads(tmp_path, encoding):
    text = '{\r\n"version": "1",\r\n"method": {"name": "wiener", "size": "5"},\r\n"sigma": "2.5", "axes": "zyx"}\r\n'
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    expected = msd.Recipe(method={"name": "wiener", "size": 5}, sigma=2.5, axes="ZYX")
    assert msd.Recipe.load(tmp_path / "r.json") == expected


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "not valid JSON"),
        ('{"sigma": 2,\n}', "line [12]"),
        ("[]", "JSON object"),
        ('{"version": 2}', "version 2 is unknown"),
        ('{"sigmma": 2}', "did you mean 'sigma'"),
        ('{"sigma": "2,5"}', "sigma.*'2,5'"),
        ('{"sigma": NaN}', "sigma.*finite"),
        ('{"sigma": true}', "sigma.*True"),
        ('{"sigma": 2, "sigma": 3}', "sigma.*twice"),
        ('{"method": "weiner"}', "did you mean 'wiener'"),
        ('{"method": {"name": "wiener", "size": 1e9}}', "size"),
        ('{"method": {"name": ["wiener"]}}', "a method is"),
    ],
)
def test_a_fault_is_named_in_one_line(tmp_path, text, fault):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(ValueError, match=rf"^[^\n]*r\.json.*{fault}[^\n]*$"):
        msd.Recipe.load(tmp_path / "r.json")


def test_the_python_text_runs_the_recipe(tmp_path):
    RECIPE.noise.save(noise_file := str(tmp_path / "it's.json"))
    names = {"stack": blobs((2, 40, 40)) + grain((2, 40, 40))}
    exec(as_python(RECIPE, "stack", noise_file=noise_file), names)
    np.testing.assert_array_equal(names["result"], msd.denoise(names["stack"], RECIPE))


def test_names_stay_text_in_a_command():
    name = "a $(b) `c`; 'd'.tif"
    assert shlex.split(as_command(msd.Recipe(), name, "-o.tif"))[2:4] == [name, "./-o.tif"]


def test_version_1_opens_whole(tmp_path):
    stored = """{"version": 1, "axes": "TZYX", "sigma": 2.5, "noise": null, "spacing": {"Z": 0.5, "Y": 0.1, "X": 0.1},
    "temporal": true, "remove_hot_pixels": true, "method": {"name": "auto", "strength": 0.8, "quality": "best",
    "fine_strength": 0.5, "medium_strength": 1.5, "coarse_strength": 2.0}}"""
    (tmp_path / "old.json").write_text(stored)
    msd.Recipe.load(tmp_path / "old.json").save(tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text()) == json.loads(stored)
