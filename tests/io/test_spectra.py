"""The axes E and H, in what others write and through each of our formats."""

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import Image, open_image, write_image
from napari_multiscale_denoise.io.display import Display

SIZES = {"T": 2, "Z": 3, "C": 2, "E": 7, "H": 5, "Y": 12, "X": 14}
BINS = {
    "spacing": {"E": 9.7, "H": 0.1, "X": 0.2},
    "units": {"E": "nanometer", "H": "nanosecond", "X": "micrometer"},
    "origin": {"E": 410.5},
}


def counts(axes):
    return np.random.default_rng(0).poisson(40, [SIZES[axis] for axis in axes]).astype(np.uint16)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.mrc"])
@pytest.mark.parametrize("axes", ["EYX", "YXH", "TZEYX", "HTYX", "EHYX", "CEYX", "ECHZTYX"])
def test_the_letters_and_their_bins_come_back(tmp_path, name, axes):
    if "C" in axes and name == "a.mrc":
        axes = axes.replace("C", "")
    names = ("a", "b") if "C" in axes else ()
    shown = (Display.of((255, 0, 0), (1, 2)), Display.of((0, 0, 255), (3, 4)))[: len(names)]
    bins = {field: {axis: value for axis, value in values.items() if axis in axes} for field, values in BINS.items()}
    write_image(Image(counts(axes), axes, channel_names=names, displays=shown, **bins), path := tmp_path / name)
    back = open_image(path).transposed(axes)
    assert (back.axes, back.channel_names, back.displays) == (axes, names, shown)
    np.testing.assert_array_equal(back.data, counts(axes))
    if name == "a.mrc":
        assert mrcfile.validate(path)
        return
    assert (back.spacing, back.units, back.origin) == tuple(bins.values())
    if name == "a.zarr":
        yaozarrs.validate_zarr_store(path)
    else:
        ome_types.from_xml(tifffile.tiffcomment(path), validate=True)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("axes", ["EYX", "THYX", "CEYX"])
def test_what_tifffile_writes(tmp_path, name, axes):
    tifffile.imwrite(tmp_path / name, counts(axes), metadata={"axes": axes})
    image = open_image(tmp_path / name)
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, counts(axes))


@pytest.mark.parametrize(("name", "kind", "letter"), [("wavelength", "", "E"), ("u", "lifetime", "H"), ("e", "", "E")])
def test_ome_zarr_axes_by_name_or_type(tmp_path, name, kind, letter):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("0", data=counts("EYX"))
    axes = [{"name": name, "type": kind}, {"name": "y"}, {"name": "x"}]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    assert open_image(tmp_path / "a.zarr").axes == letter + "YX"


@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
def test_a_run_keeps_them(tmp_path, name):
    np.save(tmp_path / "a.npy", data := counts("CYXH"))
    assert main(["run", str(tmp_path / "a.npy"), str(tmp_path / name), "--axes", "CYXH", "--method", "wiener"]) == 0
    result = open_image(tmp_path / name).transposed("CYXH")
    np.testing.assert_array_equal(result.data, msd.denoise(data, "wiener", axes="CYXH"))
