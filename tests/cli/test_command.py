import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import PIL.Image
import pytest
import tifffile
from numba import njit
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import sample
from napari_multiscale_denoise.cli import console, main, run, view
from napari_multiscale_denoise.cli.console import Parser
from napari_multiscale_denoise.core.method import as_mapping, create
from napari_multiscale_denoise.core.registry import lookup
from napari_multiscale_denoise.io import Image, open_image
from napari_multiscale_denoise.recipe import as_command

STACK = record(blobs((3, 2, 64, 72)) / 5).astype(np.uint16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um"}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(8, 8), metadata=metadata)


def msdenoise(line):
    return main(shlex.split(line))


def parsed(line):
    return run._parse(Parser(prog="msdenoise run"), shlex.split(line.removeprefix("msdenoise run")))[1]


def test_run_keeps_axes_and_calibration(capsys):
    assert msdenoise("run in.tif --method wiener 'é b.TIF' --size 5 --sigma 9") == 0
    assert "é b.TIF" in capsys.readouterr().out
    result = open_image("é b.TIF")
    assert (result.axes, result.spacing) == ("ZCYX", {"Z": 0.5, "Y": 0.125, "X": 0.125})
    assert result.data[...].tobytes() == msd.denoise(STACK, "wiener", sigma=9, size=5).tobytes()


def test_a_recipe_its_command_and_its_result_all_give_the_same_bytes():
    method = {"name": "pyramid", "scales": 2, "denoiser": {"name": "wiener", "size": 5}}
    recipe = msd.Recipe(method=method, axes="ZCYX", remove_hot_pixels=True)
    recipe.save("r.json")
    assert msdenoise("run in.tif a.tif --recipe r.json") == 0
    assert main(shlex.split(as_command(recipe, "in.tif", "b.tif"))[1:]) == 0
    assert msdenoise("run in.tif c.tif --recipe a.tif") == 0
    assert len({Path(name).read_bytes() for name in ("a.tif", "b.tif", "c.tif")}) == 1
    assert tifffile.imread("a.tif").tobytes() == msd.denoise(STACK, recipe).tobytes()


def test_options_override_a_recipe():
    msd.Recipe(method={"name": "wiener", "size": 5}, noise=msd.NoiseModel.from_camera(1), temporal=True).save("r.json")
    expected = msd.Recipe(method={"name": "wiener", "size": 5, "strength": 0.5}, sigma=3, temporal=False)
    assert parsed("a b.tif --recipe r.json --strength .5 --sigma 3 --no-temporal") == expected


def alternatives(schema, default):
    """Values that a parameter's declaration allows."""
    for option in schema.get("anyOf", [schema]):
        yield from option.get("enum", ())
        yield from (option[end] for end in ("minimum", "maximum") if end in option)
        yield from {"boolean": [not default], "null": [None]}.get(option.get("type"), ())
        if option.get("type") == "array":
            for item in alternatives(option.get("items", {}), None):
                yield from ([item] * count for count in range(6))


@pytest.mark.parametrize("method", msd.methods())
def test_every_parameter_is_an_option(method, capsys):
    defaults = as_mapping(create(method))
    assert msdenoise(f"methods {method}") == 0
    listing = capsys.readouterr().out
    for name, schema in lookup(method).model_json_schema()["properties"].items():
        assert f"--{name.replace('_', '-')}" in listing
        inner = [{"name": "wiener", "size": 7}] if isinstance(defaults[name], dict) else []
        for value in [*alternatives(schema, defaults[name]), *inner]:
            try:
                recipe = msd.Recipe(method={"name": method, name: value}, spacing={"Z": 1e-7, "X": 2})
            except ValueError:
                continue  # it contradicts another parameter
            assert parsed(as_command(recipe)) == recipe
    with pytest.raises(SystemExit, match="0"):
        msdenoise(f"run --method {method} --help")


def test_one_bad_file_does_not_stop_the_rest(capsys):
    Path("raw").mkdir()
    np.save("raw/frame10.npy", STACK[:, 0])
    Path("raw/frame2.tif").write_bytes(b"II*\0 cut")
    PIL.Image.fromarray(STACK[0, 0]).save("raw/in.png")
    assert msdenoise("run in.tif raw absent.tif out --method wiener") == 1
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "frame10.tif",
        "in.tif",
        "report.html",
        "summary.csv",
    ]
    said = capsys.readouterr().err
    for part in ("frame2.tif", "assumed TYX", "also the output of in.tif", "absent.tif: No such", "3 of 5 inputs"):
        assert part in said
    assert msdenoise("run in.tif out --method wiener --format ome.zarr --dtype same") == 0
    assert open_image("out/in.ome.zarr").data.dtype == np.uint16


def test_wildcards_are_expanded_as_a_shell_would():
    Path("day [1]").mkdir()
    for name in ("a1", "a2", "b"):
        np.save(f"day [1]/{name}.npy", STACK[0, 0])
    assert msdenoise("run 'day [1]/a?.*' out/ --method wiener --sigma 0") == 0
    assert sorted(path.name for path in Path("out").glob("*.tif")) == ["a1.tif", "a2.tif"]
    assert msdenoise("run *.czi none/") == 1


@pytest.mark.parametrize("line", ["noise --json", "noise --plot", "rank --methods wiener --save", "suggest --save"])
def test_a_side_file_never_replaces_a_raw_image(capsys, line):
    PIL.Image.fromarray(STACK[0, 0]).save("raw.png")
    before = Path("raw.png").read_bytes()
    assert msdenoise(f"{line} raw.png --overwrite in.tif") == 1
    assert Path("raw.png").read_bytes() == before and "never replaced" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_a_plot_and_a_model_replace_earlier_ones(ending):
    assert [msdenoise(f"noise in.tif --plot n.{ending} --json n.json --overwrite") for _ in range(2)] == [0, 0]


def test_no_input_of_a_batch_is_replaced_by_anothers_result():
    np.save("in.npy", STACK)
    before = Path("in.tif").read_bytes()
    assert msdenoise("run in.npy in.tif . --method wiener --overwrite") == 1
    assert Path("in.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rnu", "invalid choice"),
        ("run in.tif", "required"),
        ("run absent.tif a.tif", "absent.tif: No such file"),
        ("run 'a\nb\x1b.tif' a.tif", r"a b\x1b.tif"),
        ("run in.tif in.tif --overwrite", "replace the input"),
        ("run in.tif a.png", ".ome.zarr"),
        ("run in.tif a.txt", ".ome.zarr"),
        ("run in.tif in.tif a.tif", "need a folder"),
        ("run in.tif absent/a.tif", "no folder"),
        ("run in.tif a.tif --method bm4d", "did you mean 'bm3d'"),
        ("run in.tif a.tif --method wiener --sise 3", "did you mean '--size'"),
        ("run in.tif a.tif --method wiener --size 1000", "63"),
        ("run in.tif a.tif --method pyramid --denoiser 7", "a method is"),
        ("run in.tif a.tif --quality good", "'fast'"),
        ("run in.tif a.tif --sigma -1", "sigma"),
        ("run in.tif a.tif --sigma many", "sigma"),
        ("run in.tif a.tif --axes YX", "3×2×64×72"),
        ("run in.tif a.tif --axes QCYX", "may only hold"),
        ("run in.tif a.tif --spacing 1,2", "Z=0.5"),
        ("run in.tif a.tif --temporal", "needs a T"),
        ("run in.tif a.tif --threads 0", "threads"),
        ("run in.tif a.tif --workers 0", "--workers"),
        ("run in.tif a.tif --series all", "need a folder"),
        ("run . a.tif --recursive", "need a folder"),
        ("run in.tif out/ --series some", "a number or `all`"),
        ("run in.tif a.mrc", "MRC has no channels"),
        ("run in.tif a.tif --recipe absent.json", "absent.json"),
        ("run in.tif a.tif --recipe in.tif", "holds no recipe"),
        ("run in.tif a.tif --noise in.tif", "not valid JSON"),
        ("noise in.tif --json in.tif --overwrite", "replace the input"),
        ("noise in.tif --plot a.gif", ".png"),
        ("methods nlmeans", "did you mean 'nl-means'"),
        ("view absent.tif", "No such file"),
    ],
)
def test_a_mistake_gets_one_line(capsys, line, cause):
    assert msdenoise(line) in (1, 2)
    said = capsys.readouterr().err.splitlines()
    assert len(said) == 1 and cause in said[0]
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_noise_reports_plots_and_saves_a_model_for_run(capsys):
    assert msdenoise("noise in.tif --plot n.png --json n.json") == 0
    assert "Channel 1" in capsys.readouterr().out
    assert msd.NoiseModel.load("n.json") == msd.estimate_noise(STACK, axes="ZCYX")
    assert open_image("n.png").data[...].std() > 10
    assert parsed("a b.tif --noise n.json").noise == msd.NoiseModel.load("n.json")
    assert msdenoise("noise in.tif --json n.json") == 1


@pytest.mark.slow
def test_the_demo_needs_no_display_replaces_nothing_and_shows_both_stacks(monkeypatch, capsys):
    from napari_multiscale_denoise.cli import demo

    monkeypatch.setattr(demo, "cells", lambda: Image(STACK, "ZCYX", spacing=sample.SPACING))
    monkeypatch.setattr(view, "why_no_viewer", lambda: "there is no display")
    assert msdenoise("demo") == 0
    assert str(Path("msdenoise-demo.tif").absolute()) in capsys.readouterr().out
    assert np.diff(tifffile.imread("msdenoise-demo.tif")).std() < 0.5 * np.diff(STACK.astype(float)).std()

    shown = []
    monkeypatch.setattr(view, "why_no_viewer", lambda: None)
    monkeypatch.setitem(sys.modules, "napari_multiscale_denoise._napari.launch", SimpleNamespace(view=shown.extend))
    assert msdenoise("demo") == msdenoise("view in.tif") == 0
    assert [path.name for path in shown] == ["msdenoise-demo-2-noisy.tif", "msdenoise-demo-2.tif", "in.tif"]


def test_view_without_a_display_says_so(monkeypatch, capsys):
    monkeypatch.setattr(view, "sys", SimpleNamespace(platform="linux"))
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert msdenoise("view") == 1
    assert "no display" in capsys.readouterr().err


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    function = njit(lambda x: x + 1)
    for announced in (1, 0):
        with console.working():
            function(1), function(1.0)
        assert capsys.readouterr().err.count("Compiling") == announced
