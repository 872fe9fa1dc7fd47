"""The commands that judge a result, and what `run` says about its own."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import blobs, grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image

SMOOTH = blobs((96, 96), width=12)
SPOTTED = SMOOTH.copy()
SPOTTED[60:64, 30:34] += 35
NOISY = (SPOTTED + grain(SMOOTH.shape)).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", NOISY)


def msdenoise(line):
    return main(shlex.split(line))


def test_run_says_whether_structure_was_lost_and_quiet_hides_only_the_all_clear(capsys):
    tifffile.imwrite("plain.tif", np.float32(SMOOTH + grain(SMOOTH.shape)))
    assert msdenoise("run plain.tif a.tif --method wiener") == 0
    assert "a.tif: No lost structure" in capsys.readouterr().err
    assert msdenoise("run plain.tif b.tif --method wiener --quiet") == 0
    assert capsys.readouterr() == ("", "")
    assert msdenoise("run in.tif out/ --method wiener --size 11 --sigma 60 --quiet") == 0
    assert "Structure was lost" in capsys.readouterr().err
    (row,) = csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines())
    assert "Structure was lost" in row["warnings"]
    assert msdenoise("run in.tif c.tif --method wiener --size 11 --sigma 60 --no-check") == 0
    assert not capsys.readouterr().err


def test_run_warns_of_saturation_and_clipping_and_says_what_to_do(capsys):
    tifffile.imwrite("clipped.tif", np.clip(NOISY, 85, 135).astype(np.uint8))
    assert msdenoise("run clipped.tif a.tif --method wiener --quiet") == 0
    lines = capsys.readouterr().err.splitlines()
    assert any("saturated" in line and "shorten the exposure" in line for line in lines)
    assert any("lowest value" in line and "raise the offset" in line for line in lines)


def test_a_result_that_cannot_be_checked_is_still_written(capsys):
    tifffile.imwrite("tiny.tif", NOISY[:4, :4])
    assert msdenoise("run tiny.tif a.tif --method wiener --sigma 10") == 0
    assert "could not be checked" in capsys.readouterr().err and Path("a.tif").exists()


@pytest.mark.parametrize(("options", "along"), [("", "T"), ("--no-temporal", None), ("--method wiener", None)])
def test_run_uses_time_unless_told_not_to_or_the_method_cannot(options, along):
    frames = blobs((64, 64)) + grain((6, 64, 64))
    tifffile.imwrite("movie.tif", np.float32(frames), imagej=True, metadata={"axes": "TYX"})
    assert msdenoise(f"run movie.tif a.tif {options}") == 0
    assert open_image("a.tif").recipe["record"]["chosen"][0].get("along") == along


def test_check_takes_another_tools_result_and_writes_a_map(capsys):
    tifffile.imwrite("good.tif", SPOTTED)
    tifffile.imwrite("bad.tif", SMOOTH)
    assert msdenoise("check in.tif good.tif") == 0
    assert msdenoise("check in.tif bad.tif --sigma 10 --places --map map.ome.zarr") == 3
    assert "of its height lost" in capsys.readouterr().out
    marks = np.asarray(open_image("map.ome.zarr").squeezed().data)
    np.testing.assert_array_equal(marks, msd.check(NOISY, SMOOTH, sigma=10).map)
    assert marks[61, 31] > 0
    assert msdenoise("check in.tif bad.tif --map bad.tif --overwrite") == 1
    tifffile.imwrite("small.tif", SMOOTH[:50])
    assert msdenoise("check in.tif small.tif") == 1 and "shape" in capsys.readouterr().err


def test_rank_and_suggest_give_what_python_gives_and_save_it(capsys):
    assert msdenoise("rank in.tif --methods wiener --strengths 0.2 1 --save best.json") == 0
    first, second = capsys.readouterr().out.splitlines()
    assert "1× wiener" in first and "least error" in first and "more error" in second
    assert msd.Recipe.load("best.json").method.strength == 1
    assert msdenoise("suggest in.tif --method wiener --size 5 --save own.json") == 0
    expected = msd.suggest(NOISY, {"name": "wiener", "size": 5}).method
    assert capsys.readouterr().out == f"--strength {expected.strength:g}\n"
    assert msd.Recipe.load("own.json").method == expected
    assert msdenoise("rank in.tif --methods nothing") == 2


@pytest.mark.parametrize("ending", ["tif", "ome.zarr"])
def test_uncertainty_is_written_as_such_and_never_passes_for_a_result(capsys, ending):
    assert msdenoise(f"uncertainty in.tif u.{ending} --method wiener") == 0
    written = np.asarray(open_image(f"u.{ending}").squeezed().data)
    np.testing.assert_array_equal(written, msd.uncertainty(NOISY, "wiener"))
    assert msdenoise(f"describe u.{ending}") == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("expected error", msd.__version__, "Lee JS (1980)"))
    assert msdenoise(f"uncertainty in.tif u.{ending} --method wiener --resume") == 0
    assert msdenoise(f"run in.tif u.{ending} --method wiener --resume") == 1
    assert msdenoise("uncertainty in.tif v.tif --dtype same") == 2
