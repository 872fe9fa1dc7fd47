import json
import shlex

import dask.array
import numpy as np
import pytest
import tifffile
from scenes import blobs, grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import cli
from napari_multiscale_denoise.recipe import as_command, as_json, as_python, joined, of_channel

NESTED = {"name": "pyramid", "scales": 2, "denoiser": {"name": "wiener", "size": 5}}
RECIPE = msd.Recipe(method=NESTED, axes="ZYX", spacing={"Z": 1, "X": 0.1}, noise=msd.NoiseModel.from_camera(1, 0, 2))


def test_a_saved_recipe_loads_as_it_was(tmp_path):
    RECIPE.save(tmp_path / "r.json")
    assert msd.Recipe.load(tmp_path / "r.json") == RECIPE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_typed_recipe_loads(tmp_path, encoding):
    text = '{\r\n"version": "1",\r\n"method": {"name": "wiener", "size": "5"},\r\n"sigma": "2.5", "axes": "zyx"}\r\n'
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    expected = msd.Recipe(method={"name": "wiener", "size": 5}, sigma=2.5, axes="ZYX", temporal=False)
    assert msd.Recipe.load(tmp_path / "r.json") == expected


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "not valid JSON"),
        ('{"sigma": 2,\n}', "line [12]"),
        ("[]", "JSON object"),
        ('{"version": 4}', "version 4 is unknown"),
        ('{"channels": [{}, {"sigma": -1}]}', "channel 1: sigma"),
        ('{"channels": [{"axes": "YX"}]}', "channel 0 cannot have its own axes"),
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
    defaults = json.loads(json.dumps(as_json(msd.Recipe())))
    assert json.loads((tmp_path / "new.json").read_text()) == defaults | json.loads(stored) | {"version": 3}


CHANNELS = [
    {"method": {"name": "wiener", "strength": 2}},
    {"sigma": 7.0, "remove_hot_pixels": True},
    {"method": "wavelet"},
]


def three_channels():
    return (blobs((4, 3, 48, 40)) + grain((4, 3, 48, 40))).astype(np.float32)


def one_by_one(stack, **changes):
    recipes = [msd.Recipe(axes="ZYX", **own) for own in CHANNELS]
    return np.stack([msd.denoise(stack[:, i], recipe, **changes) for i, recipe in enumerate(recipes)], axis=1)


def test_each_channel_is_denoised_as_it_would_be_alone(tmp_path):
    stack, recipe = three_channels(), msd.Recipe(axes="ZCYX", channels=CHANNELS)
    recipe.save(tmp_path / "r.json")
    assert msd.Recipe.load(tmp_path / "r.json") == recipe
    expected, names = one_by_one(stack), {"image": stack}
    np.testing.assert_array_equal(msd.denoise(stack, recipe), expected)
    np.testing.assert_array_equal(msd.denoise(dask.array.from_array(stack, 20), recipe), expected)
    exec(as_python(recipe), names)
    np.testing.assert_array_equal(names["result"], expected)


def test_what_is_given_beside_the_recipe_holds_for_every_channel():
    stack, recipe = three_channels(), msd.Recipe(axes="ZCYX", channels=CHANNELS)
    np.testing.assert_array_equal(
        msd.denoise(stack, recipe, strength=1, sigma=4), one_by_one(stack, strength=1, sigma=4)
    )


def test_the_command_runs_each_channels_settings_and_stores_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("input.tif", stack := three_channels(), imagej=True, metadata={"axes": "ZCYX"})
    (recipe := msd.Recipe(channels=CHANNELS)).save("recipe.json")
    assert cli.main(shlex.split(as_command(recipe))[1:]) == 0
    np.testing.assert_array_equal(tifffile.imread("denoised.tif"), one_by_one(stack))
    assert cli.main(["run", "input.tif", "again.tif", "--recipe", "denoised.tif", "--strength", "1"]) == 0
    np.testing.assert_array_equal(tifffile.imread("again.tif"), one_by_one(stack, strength=1))


@pytest.mark.parametrize(("axes", "fault"), [("CZYX", "image has 4"), ("TZYX", "no C among")])
def test_the_channels_must_match(axes, fault):
    with pytest.raises(ValueError, match=f"settings for 3 channels.*{fault}"):
        msd.denoise(three_channels(), msd.Recipe(channels=CHANNELS), axes=axes)


def test_joined_recipes_come_apart_again():
    other = msd.NoiseModel.from_camera(3, 0, 1)
    for second in ({"noise": other}, {"noise": None, "sigma": 2.0}, {"noise": other, "temporal": True}):
        recipes = [RECIPE, RECIPE.model_copy(update=second)]
        assert [of_channel(joined(recipes), index) for index in (0, 1)] == recipes
    assert not joined([RECIPE, RECIPE.model_copy(update={"noise": other})]).channels


@pytest.mark.parametrize(("version", "uses_time"), [(1, False), (2, False), (3, True)])
def test_a_stored_recipe_that_is_silent_on_time_keeps_its_meaning(version, uses_time):
    assert msd.Recipe.checked({"version": version, "axes": "TYX"}).uses_time == uses_time
