"""What the names of a folder's files say."""

import numpy as np
import pytest
import tifffile

from napari_multiscale_denoise.io import open_image


def folder(path, *names):
    for number, name in enumerate(names):
        tifffile.imwrite(path / f"{name}.tif", np.full((4, 6), number, "u1"))
    return path


def test_a_gap_in_a_folder_is_named_and_an_even_stride_is_none(tmp_path):
    assert len(open_image(folder(tmp_path, "t0", "t5", "t10")).notes) == 1
    assert "missing: t15, t20)" in open_image(folder(tmp_path, "t25")).notes[1]


@pytest.mark.parametrize("names", [("t0_z0", "t0_z1", "t1_z0"), ("0_0", "0_1", "1_0")])
def test_an_incomplete_grid_is_refused(tmp_path, names):
    with pytest.raises(ValueError, match=r"t?1, z?1 is missing"):
        open_image(folder(tmp_path, *names))


@pytest.mark.parametrize("places", [("pos0", "pos1"), ("s1", "s2"), ("A01", "B02"), ("W1--P1", "W2--P1")])
def test_the_positions_and_wells_of_a_folder_are_series_of_their_own_length(tmp_path, places):
    folder(tmp_path, *(f"{place}_t{t}" for place, count in zip(places, (3, 2), strict=True) for t in range(count)))
    image = open_image(tmp_path, series=1)
    assert (image.axes, image.data[:, 0, 0].tolist()) == ("TYX", [3, 4])


def test_labelled_counters_and_not_a_serial_number_place_the_files(tmp_path):
    image = open_image(folder(tmp_path, "17_z0_t0", "18_z1_t0", "19_z0_t1", "20_z1_t1"))
    assert (image.axes, image.data[..., 0, 0].tolist()) == ("ZTYX", [[0, 2], [1, 3]])


@pytest.mark.parametrize(
    ("names", "axis"),
    [
        ("z-2 z-1 z0 z1 z+2", "Z"),
        ("z-1 z-2 z-10", "Z"),
        ("z_-3 z_-2 z_-1", "Z"),
        ("z-0.5 z-0.25 z0 z0.25 z0.5", "Z"),
        ("a_0s a_0.25s a_0.5s a_1s a_10s", "T"),
        ("a_500ms a_1s a_2min", "T"),
        ("A1_1_00d23h00m A1_1_00d23h30m A1_1_01d00h00m A1_1_01d00h30m", "T"),
        ("a_0.5um a_0.75um a_1um", "Z"),
        ("a_2024-01-31_23-30 a_2024-02-01_00-00 a_2024-02-01_00-30", "T"),
        ("a1.8 a1.9 a1.10 a1.11", "T"),
        ("img img-1 img-2 img-10", "T"),
        ("img img(2)", "T"),
        ("a b c", "T"),
        ("a_731_1 a_55_2 a_402_3", "T"),
        ("a_001_23-59-59 a_002_00-00-01 a_004_00-00-03", "T"),
        ("lambda500 lambda510 lambda520", "E"),
    ],
)
def test_frames_come_in_the_order_that_their_names_mean(tmp_path, names, axis):
    image = open_image(folder(tmp_path, *names.split()))
    assert (image.axes, image.data[:, 0, 0].tolist()) == (axis + "YX", list(range(len(names.split()))))


def test_a_clock_beside_a_counter_makes_no_channels_into_frames(tmp_path):
    image = open_image(folder(tmp_path, "1_ch0_120003", "1_ch1_120009", "2_ch0_120103", "2_ch1_120109"))
    assert (image.axes, image.data[..., 0, 0].tolist()) == ("TCYX", [[0, 1], [2, 3]])


@pytest.mark.parametrize(
    "names",
    ["30-01-24 31-01-24 01-02-24", "12-00 12-30 13-00 13-30", "a1 a01 a2", "a1 a2 a3 mean", "a0.1 a0.25 a0.7"],
)
def test_names_that_give_no_one_order_are_refused(tmp_path, names):
    with pytest.raises(ValueError, match="Name the frames alike"):
        open_image(folder(tmp_path, *names.split()))


def test_two_runs_of_frames_are_not_joined(tmp_path):
    folder(tmp_path, "dapi_1", "dapi_2", "gfp_1", "gfp_2")
    assert open_image(tmp_path, series=1).data[:, 0, 0].tolist() == [2, 3]
