"""Programs written against the latest release keep working, and what users stored with any keeps opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from promises.record import RESULTS, flags, record, surface

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.recipe import as_json

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/result.tif"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def promised():
    return json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.fixture(scope="module")
def offered():
    return surface()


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
def test_names_stay(offered, promised, kind):
    assert set(promised[kind]) <= set(offered[kind])


@pytest.mark.parametrize("kind", ["attributes", "parameters"])
def test_attributes_and_parameters_stay(offered, promised, kind):
    for owner, names in promised[kind].items():
        assert set(names) <= set(offered[kind][owner]), owner


def test_flags_stay(promised):
    for command, names in promised["flags"].items():
        assert set(names) <= set(flags(*command.split())), command


def test_calls_keep_their_meaning(offered, promised):
    for function, before in promised["arguments"].items():
        now = offered["arguments"][function]
        assert {name: now.get(name) for name in before} == before, function
        by_position = [name for name in before if before[name]["kind"].startswith("POSITIONAL")]
        assert list(now)[: len(by_position)] == by_position, function
        assert all("default" in now[name] or now[name]["kind"].startswith("VAR") for name in now.keys() - before)


def test_stored_recipes_open_whole(release):
    for path in [release / "recipe.json", *sorted(release.glob("recipes/*"))]:
        assert_kept(json.loads(path.read_text()), as_json(msd.Recipe.load(path)), path.name)


def test_a_stored_noise_model_opens_whole(release):
    model = msd.NoiseModel.load(release / "noise.json")
    assert_kept(json.loads((release / "noise.json").read_text()), model.model_dump(mode="json"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_opens_whole(release, name):
    image = open_image(release / name).transposed()
    np.testing.assert_array_equal(np.asarray(image.data), tifffile.imread(release / "result.tif"))
    assert (image.axes, image.channel_names) == ("ZCYX", ("DAPI", "GFP"))
    assert (image.spacing, set(image.units.values())) == ({"Z": 0.5, "Y": 0.125, "X": 0.125}, {"micrometer"})
    asked = json.loads((release / "recipe.json").read_text())
    asked.pop("record", None)  # only a result's recipe has one
    assert_kept(asked, as_json(msd.Recipe.checked(image.recipe)))


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_result_is_made_again_from_its_recipe_and_can_be_replaced(release, tmp_path, name):
    target = tmp_path / name
    (shutil.copytree if name.endswith("zarr") else shutil.copy)(release / name, target)
    assert main(["run", str(release / "input.tif"), str(target), "--recipe", str(release / name), "--overwrite"]) == 0
    again = np.asarray(open_image(target).transposed().data)
    np.testing.assert_allclose(again, tifffile.imread(release / "result.tif"), atol=0.1)  # 0.01 sigma


def test_a_release_can_be_recorded(tmp_path):
    record(tmp_path)
    attributes = json.loads((tmp_path / "surface.json").read_text())["attributes"]
    assert "save" in attributes["Recipe"] and "checked" not in attributes["Recipe"]
    test_stored_recipes_open_whole(folder := tmp_path / msd.__version__)
    for name in RESULTS:
        test_a_stored_result_opens_whole(folder, name)
