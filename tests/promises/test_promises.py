"""Programs written against a release keep working, and what users stored with it keeps opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from promises.record import RESULTS, flags, surface

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.recipe import as_json

RELEASE = Path(__file__).parent / "0.1.0"
PROMISED = json.loads((RELEASE / "surface.json").read_text())


@pytest.fixture(scope="module")
def offered():
    return surface(Path(__file__).parents[2] / "napari.yaml")


def assert_kept(stored, loaded, where=""):
    """Every stored value is still there. A later version may add fields."""
    if isinstance(stored, dict):
        for name in stored.keys() - {"version"}:
            assert_kept(stored[name], loaded[name], f"{where}.{name}")
    elif isinstance(stored, list):
        for old, new in zip(stored, loaded, strict=True):
            assert_kept(old, new, where)
    else:
        assert loaded == stored, where


@pytest.mark.parametrize("kind", ["names", "command ids"])
def test_names_stay(offered, kind):
    assert set(PROMISED[kind]) <= set(offered[kind])


@pytest.mark.parametrize("kind", ["attributes", "parameters"])
def test_attributes_and_parameters_stay(offered, kind):
    for owner, names in PROMISED[kind].items():
        assert set(names) <= set(offered[kind][owner]), owner


def test_flags_stay():
    for command, names in PROMISED["flags"].items():
        assert set(names) <= set(flags(*command.split())), command


@pytest.mark.parametrize("function", PROMISED["arguments"])
def test_calls_keep_their_meaning(offered, function):
    before, now = PROMISED["arguments"][function], offered["arguments"][function]
    assert {name: now.get(name) for name in before} == before
    by_position = [name for name in before if before[name]["kind"].startswith("POSITIONAL")]
    assert list(now)[: len(by_position)] == by_position
    assert all("default" in now[name] or now[name]["kind"].startswith("VAR") for name in now.keys() - before)


@pytest.mark.parametrize("path", [RELEASE / "recipe.json", *sorted(RELEASE.glob("recipes/*"))], ids=lambda p: p.stem)
def test_a_stored_recipe_opens_whole(path):
    assert_kept(json.loads(path.read_text()), as_json(msd.Recipe.load(path)))


def test_a_stored_noise_model_opens_whole():
    model = msd.NoiseModel.load(RELEASE / "noise.json")
    assert_kept(json.loads((RELEASE / "noise.json").read_text()), model.model_dump(mode="json"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_whole(name):
    image = open_image(RELEASE / name).transposed()
    np.testing.assert_array_equal(np.asarray(image.data), tifffile.imread(RELEASE / "result.tif"))
    assert (image.axes, image.channel_names) == ("ZCYX", ("DAPI", "GFP"))
    assert (image.spacing, set(image.units.values())) == ({"Z": 0.5, "Y": 0.125, "X": 0.125}, {"micrometer"})
    assert_kept(json.loads((RELEASE / "recipe.json").read_text()), as_json(msd.Recipe.checked(image.recipe)))


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_is_made_again_from_its_recipe_and_can_be_replaced(tmp_path, name):
    target = tmp_path / name
    (shutil.copytree if name.endswith("zarr") else shutil.copy)(RELEASE / name, target)
    assert main(["run", str(RELEASE / "input.tif"), str(target), "--recipe", str(RELEASE / name), "--overwrite"]) == 0
    again = np.asarray(open_image(target).transposed().data)
    np.testing.assert_allclose(again, tifffile.imread(RELEASE / "result.tif"), atol=0.1)  # 0.01 sigma
