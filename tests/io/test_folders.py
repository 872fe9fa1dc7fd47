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
