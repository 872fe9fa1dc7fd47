"""Each format, written by its own library, comes back with its pixels and their meaning."""

import contextlib
import json
import logging
import pickle
import struct
import sys

import imagecodecs
import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

from napari_multiscale_denoise.io import SeveralSeriesError, can_read, open_image

STACK = np.random.default_rng(0).integers(0, 4096, (5, 2, 40, 56)).astype(np.uint16)
RGB = np.random.default_rng(1).integers(0, 256, (40, 56, 3)).astype(np.uint8)
MICRONS = dict.fromkeys("ZYX", "micrometer")


def check(image, expected, axes):
    """Whole, in parts, and in another process's copy."""
    assert (image.axes, image.data.dtype) == (axes, expected.dtype)
    np.testing.assert_array_equal(np.asarray(image.data), expected)
    copy = pickle.loads(pickle.dumps(image.data))
    part = tuple(slice(side // 3, side - side // 5) for side in expected.shape)
    for key in (part, -1, (..., slice(None, None, -2))):
        np.testing.assert_array_equal(copy[key], expected[key])


def test_imagej_hyperstack_under_an_awkward_name(tmp_path):
    path = tmp_path / "Zellkern é 1.TIF"
    metadata = {"axes": "ZCYX", "spacing": 0.4, "unit": "um", "Labels": ["DAPI", "GFP"] * 5}
    tifffile.imwrite(path, STACK, imagej=True, resolution=(10, 5), metadata=metadata)
    image = open_image(path)
    check(image, STACK, "ZCYX")
    assert image.spacing == pytest.approx({"Z": 0.4, "Y": 0.2, "X": 0.1})
    assert (image.units, image.channel_names, image.name) == (MICRONS, ("DAPI", "GFP"), "Zellkern é 1")
    assert not image.notes


@pytest.mark.parametrize(
    "layout",
    [{}, {"bigtiff": True}, {"byteorder": ">"}, {"compression": "lzw", "rowsperstrip": 7}, {"tile": (16, 32)}],
    ids=str,
)
def test_ome_tiff(tmp_path, layout):
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=metadata | {"Channel": {"Name": ["a", "b"]}}, **layout)
    image = open_image(tmp_path / "a.ome.tif")
    check(image, STACK, "ZCYX")
    assert image.lengths() == pytest.approx({"Z": 500, "X": 100})
    assert image.channel_names == ("a", "b")


def write_set(folder):
    """An OME-TIFF with a file for each slice."""
    entry = '<TiffData FirstZ="{0}" PlaneCount="1"><UUID FileName="z{0}.ome.tif">urn:uuid:{0}</UUID></TiffData>'
    for z in range(3):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="56" SizeY="40" '
            f'SizeZ="3" SizeC="1" SizeT="1">{"".join(map(entry.format, range(3)))}</Pixels></Image></OME>'
        )
        tifffile.imwrite(folder / f"z{z}.ome.tif", STACK[z, 0], description=xml, metadata=None, ome=False)


def test_multi_file_ome_tiff(tmp_path):
    write_set(tmp_path)
    for path in (tmp_path / "z1.ome.tif", tmp_path):
        check(open_image(path), STACK[:3, 0], "ZYX")
    (tmp_path / "z2.ome.tif").unlink()
    with pytest.raises(ValueError, match="missing"):
        open_image(tmp_path / "z0.ome.tif")


def test_planar_rgb_and_palette_tiffs(tmp_path):
    planar = RGB.transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "a.tif", planar, photometric="rgb", tile=(16, 16), compression="zstd", software="cam")
    check(open_image(tmp_path / "a.tif"), planar, "SYX")
    table = RGB.reshape(-1, 3)[:256]
    tifffile.imwrite(tmp_path / "b.tif", RGB[..., 0], colormap=table.T.astype(np.uint16) * 257, metadata=None)
    check(open_image(tmp_path / "b.tif"), table[RGB[..., 0]], "YXS")
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "c.tif", RGB[..., 0], colormap=green, metadata=None)
    check(open_image(tmp_path / "c.tif"), RGB[..., 0], "YX")


@pytest.mark.parametrize("second", [STACK[0, 0, :33], STACK[0, 0, ::2, ::2]], ids=["other", "half"])
def test_several_series_ask_for_a_choice(tmp_path, second):
    for plane in (STACK[1, 1], second):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, metadata=None)
    with pytest.raises(SeveralSeriesError, match=r"2 images.*--series"):
        open_image(tmp_path / "a.tif")
    check(open_image(tmp_path / "a.tif", series=1), second, "YX")
    with pytest.raises(ValueError, match="from 0 to 1"):
        open_image(tmp_path / "a.tif", series=2)


@pytest.mark.parametrize(("shape", "stored"), [((3, 8, 9), "separate"), ((4, 8, 9), "separate"), ((8, 9, 4), "contig")])
def test_planes_that_tifffile_stored_as_colour_are_channels(tmp_path, shape, stored):
    planes = np.resize(STACK, shape)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig=stored)
    check(image := open_image(tmp_path / "a.tif"), planes, "CYX" if stored == "separate" else "YXC")
    assert image.assumed == "C" and "not RGB" in image.notes[0]


def test_a_declared_pyramid_is_one_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(STACK[0, 0], metadata=None)
        file.write(STACK[0, 0, ::2, ::2], subfiletype=1, metadata=None)
    assert [level.shape for level in open_image(tmp_path / "a.tif").levels] == [(20, 28)]


def test_an_unnamed_axis_is_announced_and_can_be_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:, 0], metadata=None)
    assert "assumed TYX" in open_image(tmp_path / "a.tif").notes[0]
    named = open_image(tmp_path / "a.tif", axes="zyx")
    assert (named.axes, named.notes) == ("ZYX", ())
    with pytest.raises(ValueError, match="5×40×56"):
        open_image(tmp_path / "a.tif", axes="TZYX")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr(tmp_path, version):
    data = STACK.transpose(1, 0, 2, 3)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2 if version == "0.4" else 3)
    group.create_array("s0", data=data, chunks=(1, 2, 16, 16))
    axes = [{"name": "c", "type": "channel"}] + [{"name": a, "type": "space", "unit": "micrometer"} for a in "zyx"]
    steps = [{"type": "scale", "scale": [1, 2, 0.5, 0.25]}, {"type": "translation", "translation": [0, 0, 7, 0]}]
    ome = {
        "multiscales": [{"axes": axes, "datasets": [{"path": "s0", "coordinateTransformations": steps}]}],
        "omero": {"channels": [{"label": "a"}, {"label": "b"}]},
    }
    group.attrs.update(ome if version == "0.4" else {"ome": ome | {"version": version}})
    image = open_image(tmp_path / "a.zarr")
    check(image, data, "CZYX")
    assert (image.spacing, image.units, image.origin) == ({"Z": 2, "Y": 0.5, "X": 0.25}, MICRONS, {"Y": 7})
    assert image.channel_names == ("a", "b")


def test_ome_zarr_0_2_has_nested_chunks_and_does_not_say_so(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=STACK[:, :, None], chunk_key_encoding={"name": "v2", "separator": "/"})
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    header = json.loads((tmp_path / "a.zarr/0/.zarray").read_text())
    del header["dimension_separator"]
    (tmp_path / "a.zarr/0/.zarray").write_text(json.dumps(header))
    check(open_image(tmp_path / "a.zarr"), STACK[:, :, None], "TCZYX")


def test_plain_zarr_and_npy(tmp_path):
    zarr.create_array(tmp_path / "store", data=STACK, dimension_names=["time", "channel", "y", "x"])
    check(open_image(tmp_path / "store"), STACK, "TCYX")
    np.save(tmp_path / "a.npy", np.asfortranarray(STACK.astype(">u2")))
    check(open_image(tmp_path / "a.npy"), STACK, "TCYX")


def test_mrc(tmp_path):
    volume = STACK[:, 0].astype(np.float32)
    mrcfile.write(tmp_path / "a.mrc", volume, voxel_size=(1.5, 2.5, 3.5))
    image = open_image(tmp_path / "a.mrc")
    check(image, volume, "ZYX")
    assert (image.spacing, image.units["X"]) == ({"X": 1.5, "Y": 2.5, "Z": 3.5}, "angstrom")


def test_png_and_jpeg(tmp_path):
    for pixels, axes in [(RGB, "YXS"), (STACK[0, 0], "YX"), (RGB.astype(np.uint16) * 251, "YXS")]:
        (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(pixels))
        check(open_image(tmp_path / "a.PNG"), pixels, axes)
    PIL.Image.fromarray(RGB).save(tmp_path / "a.jpg")
    check(open_image(tmp_path / "a.jpg"), imagecodecs.jpeg_decode((tmp_path / "a.jpg").read_bytes()), "YXS")


def test_a_folder_stacks_its_frames_in_natural_order(tmp_path):
    for z, number in enumerate([1, 2, 9, 10, 100]):
        for c in range(2):
            tifffile.imwrite(tmp_path / f"cell_z{number}_ch{c}.tif", STACK[z, c])
    (tmp_path / "._cell_z1_ch0.tif").write_bytes(b"left by macOS")
    (tmp_path / "notes.txt").write_text("not an image")
    assert can_read(tmp_path)
    check(open_image(tmp_path), STACK, "ZCYX")
    tifffile.imwrite(tmp_path / "overview.tif", RGB)
    with pytest.raises(ValueError, match=r"not frames of one stack.*overview"):
        open_image(tmp_path)


def test_czi(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi", reason="pylibCZIrw needs Python 3.13 or earlier")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z, c in np.ndindex(5, 2):
            file.write(STACK[z, c][..., None], plane={"Z": z, "C": c})
        file.write_metadata(channel_names={0: "a", 1: "b"}, scale_x=1e-7, scale_y=1e-7, scale_z=4e-7)
    image = open_image(tmp_path / "a.czi")
    check(image, STACK, "ZCYX")
    assert (image.spacing, image.channel_names) == (pytest.approx({"Z": 0.4, "Y": 0.1, "X": 0.1}), ("a", "b"))


@pytest.mark.parametrize(("third", "letter", "step"), [(3, "Z", 0.4), (5, "E", 400)])
def test_lif(tmp_path, third, letter, step):
    # No library writes this format, so the test does: a header of XML, and then a block of pixels.
    channel = '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" LUTName="{}" Min="0" Max="1" Unit="" '
    channel += 'NameOfMeasuredQuantity="" IsLUTInverted="0" BytesInc="{}" BitInc="0"/>'
    axis = '<DimensionDescription DimID="{}" NumberOfElements="{}" Origin="0" Length="{}" Unit="m" BytesInc="{}" BitInc="0"/>'  # noqa: E501
    axes = axis.format(1, 56, 55e-7, 2) + axis.format(2, 40, 39e-7, 112) + axis.format(third, 5, 16e-7, 8960)
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all" UniqueID="0"><Children><Element Name="cell" '
        f'UniqueID="1"><Data><Image><ImageDescription><Channels>{channel.format("Red", 0)}'
        f"{channel.format('Green', 4480)}</Channels><Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{STACK.nbytes}" MemoryBlockID="MemBlock_1"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 34, 0x2A, STACK.nbytes, 0x2A, 10) + "MemBlock_1".encode("utf-16-le")
    (tmp_path / "a.lif").write_bytes(header + block + STACK.tobytes())
    image = open_image(tmp_path / "a.lif")
    check(image, STACK, letter + "CYX")
    assert image.spacing == pytest.approx({letter: step, "Y": 0.1, "X": 0.1})


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    monkeypatch.delitem(sys.modules, "napari_multiscale_denoise.io.formats.lif", raising=False)
    (tmp_path / "a.lif").touch()
    with pytest.raises(ValueError, match=r"pip install .*\[formats\]"):
        open_image(tmp_path / "a.lif")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("plain.tif", lambda path: tifffile.imwrite(path, STACK[:, 0], metadata=None)),
        ("imagej.tif", lambda path: tifffile.imwrite(path, STACK, imagej=True)),
        ("packed.tif", lambda path: tifffile.imwrite(path, STACK[:, 0], compression="zlib", metadata=None)),
        ("a.ome.tif", lambda path: tifffile.imwrite(path, STACK)),
        ("a.npy", lambda path: np.save(path, STACK)),
        ("a.mrc", lambda path: mrcfile.write(path, STACK[:, 0])),
        ("a.png", lambda path: PIL.Image.fromarray(RGB).save(path)),
        ("a.jpg", lambda path: PIL.Image.fromarray(RGB).save(path)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_cut_short_is_never_read_as_a_smaller_one(tmp_path, name, write):
    write(tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for fraction in (0, 0.001, 0.3, 0.6, 0.9):
        (tmp_path / name).write_bytes(whole[: int(fraction * len(whole))])
        with pytest.raises(ValueError, match=rf"{name}.*(cut short|no image)"):
            np.asarray(open_image(tmp_path / name).data)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"imagej": True},
        {"imagej": True, "compression": "zlib"},
        {"ome": True},
        {"bigtiff": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("page_by_page", [False, True])
def test_a_tiff_cut_anywhere_is_whole_or_refused_whatever_is_logged(tmp_path, caplog, options, page_by_page):
    path, planes = tmp_path / "a.tif", STACK[:, 0, :6, :7]
    if page_by_page and not options.keys() & {"imagej", "ome"}:
        for plane in planes:
            tifffile.imwrite(path, plane, append=True, **options | {"metadata": None})
    else:
        tifffile.imwrite(path, planes, **options)
    whole = path.read_bytes()
    with caplog.at_level(logging.CRITICAL, "tifffile"):
        for length in range(0, len(whole), 13):
            path.write_bytes(whole[:length])
            with contextlib.suppress(ValueError):
                assert np.array_equal(np.asarray(open_image(path).data), planes), length


def test_what_is_no_intensity_image_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", RGB[..., 0] > 100)
    np.save(tmp_path / "b.npy", np.zeros((4, 4), complex))
    np.save(tmp_path / "c.npy", np.zeros(4))
    np.save(tmp_path / "d.npy", np.zeros((4, 4), object))
    (tmp_path / "e.txt").touch()
    causes = {"a.tif": "bilevel", "b.npy": "complex", "c.npy": "no image", "d.npy": "object", "e.txt": r"\.tif"}
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            open_image(tmp_path / name)


def test_a_header_that_claims_an_absurd_size_is_refused_with_the_numbers(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0], metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(2_000_000)
    with pytest.raises((ValueError, MemoryError), match=r"8,000,000,000,\d+ bytes|8 TB"):
        open_image(tmp_path / "a.tif")
    zarr.create_array(tmp_path / "b.zarr", shape=(8, 8), dtype="u2")
    header = json.loads((tmp_path / "b.zarr/zarr.json").read_text())
    header["shape"] = header["chunk_grid"]["configuration"]["chunk_shape"] = [2_000_000] * 2
    (tmp_path / "b.zarr/zarr.json").write_text(json.dumps(header))
    with pytest.raises(MemoryError, match="8 TB"):
        open_image(tmp_path / "b.zarr")
