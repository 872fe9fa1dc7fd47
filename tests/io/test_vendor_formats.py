"""Microscopes' own formats. Where no library writes one, the test lays out its bytes."""

import json
import pickle
import struct
import sys
from contextlib import nullcontext
from types import SimpleNamespace as Record

import h5py
import mrcfile
import nd2
import numpy as np
import pytest
import zarr

from napari_multiscale_denoise.io import SeveralSeriesError, open_image, write_image

STACK = np.random.default_rng(0).integers(0, 4096, (3, 2, 4, 10, 12)).astype(np.uint16)


def check(image, expected, axes):
    assert (image.axes, image.data.dtype) == (axes, expected.dtype)
    np.testing.assert_array_equal(np.asarray(pickle.loads(pickle.dumps(image.data))), expected)
    np.testing.assert_array_equal(image.data[..., 1::2], expected[..., 1::2])


@pytest.mark.parametrize(("stamp", "flags", "dtype"), [(1146047817, 0, "u1"), (1146047817, 1, "i1"), (0, 0, "i1")])
def test_imod_says_whether_its_bytes_are_signed(tmp_path, stamp, flags, dtype):
    stored = STACK[0, 0].astype("i1")
    mrcfile.write(tmp_path / "a.rec", stored)
    with (tmp_path / "a.rec").open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", stamp, flags))
    check(open_image(tmp_path / "a.rec"), stored.view(dtype), "ZYX")


def test_particles_are_no_slices(tmp_path):
    mrcfile.write(tmp_path / "a.mrcs", STACK[0, 0], voxel_size=1.5)
    image = open_image(tmp_path / "a.mrcs")
    assert (image.axes, image.spacing) == ("TYX", {"Y": 1.5, "X": 1.5})


@pytest.mark.parametrize("name", ["a.dv", "a.mrc"])
def test_deltavision(tmp_path, name):
    header = bytearray(1024)
    struct.pack_into("<10i3f", header, 0, 12, 10, 24, 6, 0, 0, 0, 1, 1, 1, 0.1, 0.1, 0.3)
    struct.pack_into("<iH", header, 92, 24 * 160, 0xC0A0)
    struct.pack_into("<2h", header, 128, 8, 32)
    struct.pack_into("<2h", header, 180, 3, 2)  # time points, stored with Z fastest and then the channels
    struct.pack_into("<3h", header, 196, 2, 525, 632)
    planes = b"".join(struct.pack("<8i32f", *[0] * 9, 4.0 * (plane // 8), *[0] * 30) for plane in range(24))
    (tmp_path / name).write_bytes(header + planes + STACK.tobytes())
    image = open_image(tmp_path / name)
    check(image, STACK, "TCZYX")
    assert (image.spacing, image.channel_names) == ({"T": 4, "Z": 0.3, "Y": 0.1, "X": 0.1}, ("525 nm", "632 nm"))


def test_each_dataset_of_an_hdf5_file_is_a_series(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["times"] = np.arange(5)
        file.create_dataset("day/raw", data=STACK[0, 0], compression="gzip").attrs["element_size_um"] = [2, 0.5, 0.5]
        file["views"] = STACK[0]
        file["views"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in ("view", *"tyx")]})
    with pytest.raises(SeveralSeriesError, match="3 images"):
        open_image(tmp_path / "a.h5")
    check(image := open_image(tmp_path / "a.h5", series=0), STACK[0, 0], "ZYX")
    assert image.spacing == {"Z": 2, "Y": 0.5, "X": 0.5}
    check(open_image(tmp_path / "a.h5", series=2), STACK[0, 1], "TYX")


def test_hdf5_opens_beside_another_handle_before_or_after(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"] = STACK[0, 0]
    with h5py.File(tmp_path / "a.h5", "r"):
        check(image := open_image(tmp_path / "a.h5"), STACK[0, 0], "TYX")
    with h5py.File(tmp_path / "a.h5", "r") as file:
        assert file["raw"].shape == image.data.shape


def test_bigdataviewer_has_unsigned_counts_and_a_series_for_each_setup(tmp_path):
    bright = STACK * 15
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for t, setup in np.ndindex(3, 2):
            file[f"t{t:05}/s{setup:02}/0/cells"] = bright[t, setup].view("i2")
        for setup in range(2):
            file[f"s{setup:02}/resolutions"] = np.ones((1, 3))
    voxel = "<voxelSize><unit>µm</unit><size>0.4 0.4 2</size></voxelSize>"
    (tmp_path / "a.xml").write_text(f"<SpimData><ViewSetup><id>1</id>{voxel}</ViewSetup></SpimData>", "utf-8")
    check(image := open_image(tmp_path / "a.h5", series=1), bright[:, 1], "TZYX")
    assert image.spacing == {"Z": 2, "Y": 0.4, "X": 0.4}


@pytest.mark.parametrize(("order", "axes"), [((1, 2, 3), "ZYX"), ((3, 1, 2), "YXZ"), ((2, 1, 3), "ZXY")])
def test_an_mrc_map_keeps_its_place_and_the_order_of_its_axes(tmp_path, order, axes):
    fields = dict(zip(("mapc", "mapr", "maps", "nxstart", "nystart", "nzstart"), (*order, -6, 5, 1), strict=True))
    with mrcfile.new(tmp_path / "a.map", STACK[0, 0].astype("f4")) as file:
        file.voxel_size, file.header.cellb = 2.0, (90, 104, 90)
        for name, value in fields.items():
            file.header[name] = value
    check(image := open_image(tmp_path / "a.map"), STACK[0, 0].astype("f4"), axes)
    assert image.origin == dict(zip(axes, (2, 10, -12), strict=True))
    write_image(image, tmp_path / "b.mrc")
    with mrcfile.open(tmp_path / "a.map") as before, mrcfile.open(tmp_path / "b.mrc") as after:
        np.testing.assert_array_equal(after.data, before.data)
        assert all(after.header[name] == before.header[name] for name in (*fields, "cella", "cellb", "origin"))
    other = open_image(write_image(image, tmp_path / "b.ome.tif").path)
    np.testing.assert_array_equal(other.data, image.transposed().data)
    assert other.origin == image.origin


def test_imaris_loses_its_padding(tmp_path):
    def group(name, **values):
        made = file.create_group(name)
        made.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in values.items()})
        return made

    with h5py.File(tmp_path / "a.ims", "w") as file:
        for t, c in np.ndindex(3, 2):
            volume = group(
                f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}", ImageSizeX=12, ImageSizeY=10, ImageSizeZ=4
            )
            volume["Data"] = np.pad(STACK[t, c], [(0, 4), (0, 6), (0, 4)])
        file["Thumbnail/Data"] = np.zeros((8, 32), "u1")
        group("DataSetInfo/Image", ExtMin0=10, ExtMax0=16, ExtMin1=0, ExtMax1=5, ExtMin2=0, ExtMax2=8, Unit="um")
        group("DataSetInfo/Channel 0", Name="GFP", Color="0 1 0", ColorRange="5 900")
        group("DataSetInfo/TimeInfo", **{f"TimePoint{t + 1}": f"2020-01-01 10:0{t}:00.000" for t in range(3)})
    image = open_image(tmp_path / "a.ims")
    check(image, STACK, "TCZYX")
    assert (image.spacing, image.origin) == ({"T": 60, "Z": 2, "Y": 0.5, "X": 0.5}, {"X": 10})
    assert (image.channel_names[0], image.displays[0].colour, image.displays[0].limits) == (
        "GFP",
        (0, 255, 0),
        (5, 900),
    )


def dm3_tag(name, value):
    """A group from a dict or a list, an array from text or pixels, and else a number."""
    label = struct.pack(">H", len(name)) + name.encode()
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else [("", one) for one in value]
        return b"\x14" + label + struct.pack(">BBI", 0, 1, len(entries)) + b"".join(dm3_tag(*one) for one in entries)
    if isinstance(value, str | np.ndarray):
        data = value.encode("utf-16-le") if isinstance(value, str) else value.tobytes()
        return b"\x15" + label + b"%%%%" + struct.pack(">4I", 3, 20, 4, len(data) // 2) + data
    code, form = (6, "<f") if isinstance(value, float) else (5, "<I")
    return b"\x15" + label + b"%%%%" + struct.pack(">2I", 1, code) + struct.pack(form, value)


@pytest.mark.parametrize(
    ("unit", "third", "spacing"),
    [("µm", "s", {"T": 2, "Y": 0.25, "X": 0.25}), ("1/nm", "s", {"T": 2}), ("1/nm", "eV", {"E": 2})],
)
def test_gatan(tmp_path, unit, third, spacing):
    def entry(data, kind, steps):
        axes = [{"Origin": 0.0, "Scale": step, "Units": name} for step, name in steps]
        described = {"Calibrations": {"Dimension": axes}, "Data": data, "DataType": kind}
        return {"ImageData": described | {"Dimensions": list(data.shape[::-1])}, "Name": "grid"}

    images = [entry(np.zeros((2, 2), "u4"), 23, []), entry(STACK[0, 0], 10, [(0.25, unit)] * 2 + [(2.0, third)])]
    body = dm3_tag("", {"ImageList": images})[3:]
    (tmp_path / "a.dm3").write_bytes(struct.pack(">3I", 3, len(body), 1) + body + bytes(8))
    check(image := open_image(tmp_path / "a.dm3"), STACK[0, 0], next(iter(spacing)) + "YX")
    assert image.spacing == spacing


def test_czi_scenes_have_their_own_extent_and_views_are_series(tmp_path, monkeypatch):
    czi = pytest.importorskip("pylibCZIrw.czi", reason="pylibCZIrw needs Python 3.13 or earlier")
    # The library's writer would drop the view.
    monkeypatch.setattr(czi.CziWriter, "_create_plane", staticmethod(lambda at, scene: at | {"C": 0, "S": scene}))
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene, view, depth in [(0, 0, 4), (0, 1, 4), (1, 0, 2)]:
            for z in range(depth):
                plane = STACK[scene, view, z, :, : 12 - scene, None]
                file.write(plane.copy(), location=(50 * scene, 0), plane={"Z": z, "V": view}, scene=scene)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7)
    check(open_image(tmp_path / "a.czi", series=1), STACK[0, 1], "ZYX")
    check(image := open_image(tmp_path / "a.czi", series=2), STACK[1, 0, :2, :, :11], "ZYX")
    assert image.origin == pytest.approx({"X": 5}) and "Z" not in image.spacing


class Nd2(nullcontext):
    """Stands in for the library's reader, with `held` of the frames in the file."""

    is_legacy, experiment, text_info = False, (), {}

    def __init__(self, data, axes, held):
        super().__init__(self)
        self.sizes, self.dtype, self.close = dict(zip(axes, data.shape, strict=True)), data.dtype, lambda: None
        self.read_frame = data.reshape(-1, *data.shape[sum(axis in "TPZ" for axis in axes) :]).__getitem__
        self.attributes, self.voxel_size = Record(sequenceCount=held), lambda: (0.1, 0.1, 1.0)
        channel = Record(channel=Record(name="a", color=(255, 0, 0, 1)), volume=Record(axesCalibrated=(1, 1, 0)))
        self.metadata = Record(channels=[channel])

    def frame_metadata(self, number):
        time, position = Record(relativeTimeMs=100 * number), Record(stagePositionUm=(0, 0, 0))
        return Record(channels=[Record(time=time, position=position)])


def test_nd2_positions_end_where_their_frames_do_and_colour_is_stored_backwards(tmp_path, monkeypatch):
    (path := tmp_path / "a.nd2").touch()
    monkeypatch.setattr(nd2, "ND2File", lambda path: Nd2(STACK, "TPZYX", 21))
    check(open_image(path, series=0), STACK[:, 0], "TZYX")
    check(image := open_image(path, series=1), STACK[:2, 1], "TZYX")
    assert image.spacing == {"T": 0.8, "Y": 0.1, "X": 0.1} and "stopped early" in image.notes[0]
    monkeypatch.setattr(nd2, "ND2File", lambda path: Nd2(STACK[0, 0, 0].reshape(10, 4, 3), "YXS", 1))
    check(open_image(path), STACK[0, 0, 0].reshape(10, 4, 3)[..., ::-1], "YXS")


def test_nd2_frames_are_those_that_its_index_lists(tmp_path, monkeypatch):
    index = b"".join(b"ImageDataSeq|%d!" % number + bytes(16) for number in (0, 1, 2))
    (path := tmp_path / "a.nd2").write_bytes(
        bytes(9) + index + b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", 9)
    )
    monkeypatch.setattr(nd2, "ND2File", lambda path: Nd2(STACK[0, 0], "TYX", 4))
    check(open_image(path), STACK[0, 0, :3], "TYX")


@pytest.mark.parametrize(("flags", "axes"), [(["spectral"], "EYX"), (["fluorescence"], "CYX")])
def test_nd2_bands_are_a_spectrum_if_a_spectral_detector_took_them(tmp_path, monkeypatch, flags, axes):
    file = Nd2(bands := STACK[:, :, 0].reshape(6, 10, 12), "CYX", 1)
    volume, microscope = file.metadata.channels[0].volume, Record(modalityFlags=flags)
    named = (Record(name="", color=(0, 0, 0), emissionLambdaNm=500 + 10 * band) for band in range(6))
    file.metadata.channels = [Record(channel=one, volume=volume, microscope=microscope) for one in named]
    monkeypatch.setattr(nd2, "ND2File", lambda path: file)
    (tmp_path / "a.nd2").touch()
    check(open_image(tmp_path / "a.nd2"), bands, axes)


@pytest.mark.parametrize(("width", "axes"), [(9, "EYX"), (4, "CYX")])
def test_czi_bands_are_a_spectrum_if_they_adjoin(tmp_path, monkeypatch, width, axes):
    czi = pytest.importorskip("pylibCZIrw.czi", reason="pylibCZIrw needs Python 3.13 or earlier")
    bands = STACK[:, :, 0].reshape(6, 10, 12)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for index, band in enumerate(bands):
            file.write(band[..., None].copy(), plane={"C": index})
    channels = [{"DetectionWavelength": {"Ranges": f"{low}-{low + width}.0"}} for low in range(410, 464, 9)]
    metadata = {"Information": {"Image": {"Dimensions": {"Channels": {"Channel": channels}}}}}
    monkeypatch.setattr(czi.CziReader, "metadata", {"ImageDocument": {"Metadata": metadata}})
    check(image := open_image(tmp_path / "a.czi"), bands, axes)
    assert image.origin.get("E") == (414.5 if "E" in axes else None)


PLUGIN = """
import bioio_base, dask.array, numpy, xarray

class Reader(bioio_base.reader.Reader):
    scenes = ("left", "right")
    physical_pixel_sizes = bioio_base.types.PhysicalPixelSizes(None, 0.2, 0.2)
    _is_supported_image = staticmethod(lambda *_, **__: True)

    def __init__(self, image, **options):
        self.path = image

    def _read_delayed(self):
        return xarray.DataArray(dask.array.from_array(numpy.load(self.path)[self.current_scene_index]), dims=[*"TZYX"])

    _read_immediate = _read_delayed

class ReaderMetadata(bioio_base.reader_metadata.ReaderMetadata):
    get_supported_extensions = staticmethod(lambda: [".oib"])
    get_reader = staticmethod(lambda: Reader)
"""


def test_other_formats_go_to_an_installed_bioio_reader_or_name_one(tmp_path, monkeypatch):
    with (tmp_path / "a.oib").open("wb") as file:
        np.save(file, STACK[:2, :1])
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "bioio", None)
        with pytest.raises(ValueError, match="pip install bioio bioio-bioformats"):
            open_image(tmp_path / "a.oib")
    (tmp_path / "bioio_test.py").write_text(PLUGIN)
    (about := tmp_path / "bioio_test-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: bioio-test\nVersion: 1\nRequires-Dist: bioio-base\n")
    (about / "entry_points.txt").write_text("[bioio.readers]\nbioio-test = bioio_test\n")
    monkeypatch.syspath_prepend(tmp_path)
    check(image := open_image(tmp_path / "a.oib", series=1), STACK[1, 0], "ZYX")
    assert image.spacing == {"Y": 0.2, "X": 0.2}


def test_an_unknown_ome_zarr_version_and_a_looping_group_are_refused_by_name(tmp_path):
    zarr.open_group(tmp_path / "a.zarr", mode="w").attrs["ome"] = {"version": "0.9", "multiscales": [{"datasets": []}]}
    with pytest.raises(ValueError, match=r"OME-Zarr 0\.9"):
        open_image(tmp_path / "a.zarr")
    zarr.open_group(tmp_path / "b.zarr", mode="w")
    (tmp_path / "b.zarr/again").symlink_to(tmp_path / "b.zarr", target_is_directory=True)
    with pytest.raises(ValueError, match="again is a link that loops"):
        open_image(tmp_path / "b.zarr")
