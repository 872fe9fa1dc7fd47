import errno
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import yaozarrs
import zarr

from napari_multiscale_denoise.io import Image, open_image, write_image
from napari_multiscale_denoise.io.display import Display
from napari_multiscale_denoise.io.writing import tiff
from napari_multiscale_denoise.io.writing.output import Sink, in_type

NAMES = ["a.tif", "a.ome.tif", "a.ome.zarr"]
DATA = np.random.default_rng(0).normal(100, 10, (2, 3, 2, 20, 24)).astype(np.float32)
IMAGE = Image(
    DATA,
    "TZCYX",
    spacing={"T": 2.0, "Z": 0.5, "Y": 0.125, "X": 0.25},
    units={"T": "s", "Z": "µm", "Y": "µm", "X": "µm"},
    channel_names=('<b>"é" &amp; µ</b>', "=1+1\nspacing=9"),
    name="</Image>",
    recipe={"version": 1, "method": "<&>"},
)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", NAMES)
def test_pixels_calibration_names_and_recipe_come_back(tmp_path, name):
    assert not write_image(IMAGE, tmp_path / name).notes
    back = open_image(tmp_path / name).transposed()
    np.testing.assert_array_equal(np.asarray(back.data), DATA)
    for field in ("axes", "spacing", "units", "channel_names", "recipe"):
        assert getattr(back, field) == getattr(IMAGE, field)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("axes", "shape", "dtype"),
    [
        ("YX", (7, 1), "f4"),
        ("ZYX", (3, 1, 7), "f8"),
        ("ZYX", (4, 5, 3), "i2"),
        ("TYX", (4, 5, 1), ">u2"),
        ("XCY", (6, 3, 5), "f4"),
        ("CTZYX", (2, 3, 4, 5, 6), "u2"),
        ("SYX", (3, 5, 6), "u1"),
        ("TYXS", (2, 5, 6, 4), "f4"),
    ],
)
def test_any_order_shape_and_type_comes_back(tmp_path, name, axes, shape, dtype):
    image = Image(np.arange(np.prod(shape)).reshape(shape).astype(dtype), axes)
    write_image(image, tmp_path / name)
    back = open_image(tmp_path / name).transposed(axes + "TZCEHYXS")
    assert (back.axes, back.spacing) == (axes, {})
    np.testing.assert_array_equal(np.asarray(back.data), image.data)


def test_a_result_can_be_written_in_its_inputs_type(tmp_path):
    image = Image(np.array([[-3.2, 0.6, 254.5, 300, np.nan]] * 2, "f4"), "YX")
    for name in (*NAMES, "a.mrc"):
        written = write_image(image, tmp_path / name, dtype=np.uint8)
        assert open_image(written.path).data[0].tolist() == [0, 1, 254, 255, 0]
        assert written.clipped == 6 and "Rounded to uint8; 6 of 10" in written.notes[0]


def test_other_programs_can_read_the_output(tmp_path):
    for name in NAMES:
        write_image(IMAGE, tmp_path / name)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert [file.imagej_metadata[key] for key in ("frames", "slices", "channels", "spacing")] == [2, 3, 2, 0.5]
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        assert ElementTree.fromstring(file.ome_metadata).find("{*}Image").get("Name") == IMAGE.name
        np.testing.assert_array_equal(file.asarray(), DATA)
    yaozarrs.validate_zarr_store(tmp_path / "a.ome.zarr")


def test_zarr_levels_are_means_that_lie_on_the_image(tmp_path):
    plane = np.random.default_rng(0).random((601, 530), np.float32)
    write_image(Image(plane, "YX", spacing={"Y": 2, "X": 2}), tmp_path / "a.zarr")
    levels = open_image(tmp_path / "a.zarr").levels
    assert [level.shape for level in levels] == [(300, 265), (150, 132)]
    np.testing.assert_allclose(levels[0][...], plane[:600].reshape(300, 2, 265, 2).mean((1, 3)), atol=1e-6)
    scale, shift = zarr.open(tmp_path / "a.zarr").attrs["ome"]["multiscales"][0]["datasets"][2][
        "coordinateTransformations"
    ]
    assert (scale["scale"], shift["translation"]) == ([8, 8], [3, 3])


@pytest.mark.parametrize("name", NAMES)
def test_a_plane_of_many_blocks_and_chunks_comes_back(tmp_path, name):
    plane = np.random.default_rng(0).integers(0, 255, (5, 4503), np.uint8)
    write_image(Image(plane, "YX"), tmp_path / name)
    back = open_image(tmp_path / name)
    np.testing.assert_array_equal(back.data[...], plane)
    for level in back.levels[:1]:
        np.testing.assert_array_equal(level[...], np.rint(plane[:4, :-1].reshape(2, 2, -1, 2).mean((1, 3))))


def test_too_much_for_a_classic_tiff_becomes_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "CLASSIC_BYTES", 1000)
    assert "OME-TIFF" in write_image(IMAGE, tmp_path / "a.tif").notes[0]
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_bigtiff and file.is_ome
        np.testing.assert_array_equal(file.asarray(), DATA)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"])
def test_conversion_rounds_and_clips_and_never_wraps(dtype):
    limits = np.iinfo(dtype)
    values, clipped = in_type(np.array([-1e30, 0.4, 1.6, 1e30], np.float32), np.dtype(dtype))
    assert values[:3].tolist() == [limits.min, 0, 2]
    assert 0 <= limits.max - int(values[3]) <= (2048 if limits.bits == 64 else 0)
    assert clipped == 2


@pytest.mark.parametrize("name", NAMES)
def test_an_output_is_replaced_only_when_asked_and_an_input_never(tmp_path, name):
    write_image(IMAGE, tmp_path / name)
    with pytest.raises(FileExistsError, match="--overwrite"):
        write_image(IMAGE, tmp_path / name)
    write_image(replace(IMAGE, data=DATA + 1), tmp_path / name, overwrite=True)
    image = open_image(tmp_path / name)
    np.testing.assert_array_equal(np.asarray(image.transposed().data), DATA + 1)
    (tmp_path / f"link-{name}").symlink_to(tmp_path / name)
    for alias in (name, f"link-{name}"):
        with pytest.raises(ValueError, match="replace the input"):
            write_image(image, tmp_path / alias, overwrite=True)


def test_folders_that_are_not_ours_are_left_alone(tmp_path):
    for folder in ("a.zarr", "b.tif.partial"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "thesis.txt").write_text("the only copy")
    before = contents(tmp_path)
    for name in ("a.zarr", "b.tif"):
        with pytest.raises(FileExistsError):
            write_image(IMAGE, tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", NAMES)
def test_a_disk_that_fills_up_leaves_the_earlier_output(tmp_path, monkeypatch, name):
    write_image(IMAGE, tmp_path / name)
    before = contents(tmp_path)
    put = Sink.put

    def fail(region, block):
        raise OSError(errno.ENOSPC, "No space left on device")

    def put_one(self, region, block):
        clipped = put(self, region, block)
        self.writer.write = fail
        return clipped

    monkeypatch.setattr(Sink, "put", put_one)
    with pytest.raises(OSError, match=f"{name}: the disk is full"):
        write_image(replace(IMAGE, data=DATA + 1), tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


def test_a_bad_place_is_refused_at_once(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_image(IMAGE, tmp_path / "absent" / "a.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(0, 0, 1000))
    with pytest.raises(OSError, match=r"needs 23 kB and the disk has 1 kB"):
        write_image(IMAGE, tmp_path / "a.tif")
    monkeypatch.undo()

    def refuse(path):  # a mode would not stop root, which the tests may run as
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(OSError, match=r"a\.tif: Permission denied"):
        write_image(IMAGE, tmp_path / "a.tif")
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", NAMES)
def test_colours_ranges_origin_and_description_come_back(tmp_path, name):
    shown = (Display.of((255, 128, 0), (5, 300.5)), Display.of((0, 0, 255), (-1, 1)))
    image = replace(IMAGE, displays=shown, origin={"Z": -2.0, "X": 1000.25}, description="<37 °C>\nday 2")
    back = open_image(write_image(image, tmp_path / name).path)
    for field in ("displays", "origin", "description", "recipe"):
        assert getattr(back, field) == getattr(image, field)
    if name == "a.ome.tif":
        ome_types.from_xml(tifffile.tiffcomment(tmp_path / name), validate=True)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_lone_channel_keeps_its_table(tmp_path, dtype):
    shown = (Display.of([(0, 0, 0), (255, 0, 0), (255, 255, 0)], (0, 99)),)
    write_image(Image(np.ones((4, 5), dtype), "YX", displays=shown), tmp_path / "a.tif")
    assert open_image(tmp_path / "a.tif").displays == shown


@pytest.mark.parametrize("name", [*NAMES, "a.mrc"])
@pytest.mark.parametrize("known", ["", "Z", "X", "YX"])
def test_an_unknown_step_stays_unknown(tmp_path, name, known):
    image = Image(DATA[0, :, 0], "ZYX", spacing=dict.fromkeys(known, 2.0), units=dict.fromkeys(known, "Å"))
    back = open_image(write_image(image, tmp_path / name).path)
    assert (back.spacing, back.units) == (image.spacing, image.units)


@pytest.mark.parametrize(("axes", "data"), [("YX", DATA[0, 0, 0]), ("TYX", DATA[:, 0, 0]), ("TZYX", DATA[:, :, 0])])
def test_mrc_is_valid_and_keeps_its_meaning(tmp_path, axes, data):
    image = replace(IMAGE, data=data, axes=axes, origin={"X": 2.0}, description="é")
    write_image(image, tmp_path / "a.mrc")
    assert mrcfile.validate(tmp_path / "a.mrc")
    back = open_image(tmp_path / "a.mrc")
    np.testing.assert_array_equal(np.asarray(back.data), data)
    assert (back.axes, back.spacing["X"], back.origin) == (axes, 2500, {"X": 20_000})
    assert (back.recipe, back.description) == (IMAGE.recipe, "é")


@pytest.mark.parametrize("added", ["labels/zarr.json", "notes.txt", "0/mask.npy", "0/c/0/mine", "1/zarr.json"])
def test_a_store_that_a_user_has_added_to_is_never_replaced(tmp_path, added):
    store = write_image(IMAGE, tmp_path / "a.zarr").path
    (store / added).parent.mkdir(exist_ok=True)
    (store / added).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="was added"):
        write_image(IMAGE, store, overwrite=True)
    assert contents(tmp_path) == before


def test_a_store_that_is_not_ours_is_never_replaced(tmp_path):
    zarr.open_group(tmp_path / "a.zarr", mode="w").create_array("0", data=DATA)
    with pytest.raises(FileExistsError, match="did not write"):
        write_image(IMAGE, tmp_path / "a.zarr", overwrite=True)


@pytest.mark.parametrize("node", ["", "0"])
def test_an_attribute_that_a_user_has_added_protects_a_store(tmp_path, node):
    zarr.open(write_image(IMAGE, tmp_path / "a.zarr").path / node).attrs["genotype"] = "wild"
    with pytest.raises(FileExistsError, match="the attribute genotype"):
        write_image(IMAGE, tmp_path / "a.zarr", overwrite=True)
