"""TIFFs as acquisition software lays them out. No library writes most of these, so the tests do."""

import json
import pickle
import struct
import tracemalloc
from functools import partialmethod
from unittest import mock

import numpy as np
import pytest
import tifffile

from napari_multiscale_denoise.io import SeveralSeriesError, open_image

COUNTS = np.random.default_rng(0).poisson(50, (3, 2, 16, 24)).astype(np.uint16)
SHORT, LONG, RATIONAL, TEXT = 3, 4, 5, 2


def pixels(image):
    return np.asarray(pickle.loads(pickle.dumps(image.data)))


def series_of(path):
    with pytest.raises(SeveralSeriesError) as error:
        open_image(path)
    return error.value.names


def micro_manager(path, places, positions, frames):
    """`places` are the (time, position) of each plane, whose pixels are 10 × position + time."""
    summary = {"MicroManagerVersion": "2.0", "Frames": frames, "Positions": positions, "Slices": 1, "Channels": 1}
    summary |= {"Prefix": "a", "Interval_ms": 1000, "ChNames": ["GFP"], "ChColors": [-16711936], "z-step_um": 0}
    head = json.dumps(summary).encode()
    out, link, index = bytearray(b"II*\0" + bytes(32) + struct.pack("<I", len(head)) + head), 4, []
    for time, position in places:
        out += bytes(len(out) % 2)
        struct.pack_into("<I", out, link, start := len(out))
        record = json.dumps({"PixelSizeUm": 0.65, "ElapsedTime-ms": 2500 * time, "XPositionUm": 900 * position})
        data = np.full((8, 8), 10 * position + time, "<u2").tobytes()
        after = start + 162 + len(data)
        tags = [(256, LONG, 1, 8), (257, LONG, 1, 8), (258, SHORT, 1, 16), (259, SHORT, 1, 1), (262, SHORT, 1, 1)]
        tags += [(273, LONG, 1, start + 162), (277, SHORT, 1, 1), (278, SHORT, 1, 8), (279, LONG, 1, len(data))]
        tags += [(282, RATIONAL, 1, after), (283, RATIONAL, 1, after), (296, SHORT, 1, 3)]
        tags += [(51123, TEXT, len(record), after + 8)]
        out += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        link = len(out)
        out += bytes(4) + data + struct.pack("<II", 15385, 1) + record.encode()
        index.append(struct.pack("<5I", 0, 0, time, position, start))
    struct.pack_into("<7I", out, 8, 54773648, len(out), 483765892, 0, 99384722, 0, 2355492)
    path.write_bytes(out + struct.pack("<II", 3453623, len(index)) + b"".join(index))


def test_micro_manager_positions_have_their_own_length_place_and_times(tmp_path):
    for position, frames in enumerate((4, 3)):
        micro_manager(tmp_path / f"a_MMStack_Pos{position}.tif", [(t, position) for t in range(frames)], 2, 4)
    assert len(series_of(tmp_path)) == 2
    first, second = (open_image(tmp_path / "a_MMStack_Pos0.tif", series=series) for series in (0, 1))
    assert (pixels(first)[:, 0, 0].tolist(), pixels(second)[:, 0, 0].tolist()) == ([0, 1, 2, 3], [10, 11, 12])
    assert (second.axes, second.spacing, second.origin) == ("TYX", {"T": 2.5, "Y": 0.65, "X": 0.65}, {"X": 900})
    assert (second.channel_names, second.displays[0].colour) == (("GFP",), (0, 255, 0))
    assert "stopped early" in second.notes[0] and second.name.startswith("a_MMStack_Pos1")


def test_a_hole_in_one_position_spoils_only_that_one(tmp_path):
    micro_manager(tmp_path / "a_MMStack.tif", [(0, 0), (0, 1), (1, 1), (2, 0), (2, 1)], 2, 3)
    assert pixels(open_image(tmp_path / "a_MMStack.tif", series=1))[:, 0, 0].tolist() == [10, 11, 12]
    with pytest.raises(ValueError, match="1 of its 3 frames are missing"):
        open_image(tmp_path / "a_MMStack.tif", series=0)


def scanimage(path, frames, channels=1, **settings):
    """The pixels of a page are 10 × its frame's number + its channel."""
    settings = {"hChannels.channelSave": "[1;2]" if channels == 2 else 1} | settings
    text = "\n".join(f"SI.{name if '.' in name else 'hStackManager.' + name} = {v}" for name, v in settings.items())
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for frame in frames:
            noted = f"frameNumbers = {frame + 1}\nframeTimestamps_sec = {frame / 10}\n"
            for channel in range(channels):
                file.write(np.full((8, 8), 10 * frame + channel, "i2"), software=text, description=noted, metadata=None)


def test_scanimage_volumes_lose_their_flyback_and_join_across_files(tmp_path):
    stack = {"actualNumSlices": 3, "framesPerSlice": 1, "numFramesPerVolumeWithFlyback": 4, "zs": "[0 5 10]"}
    scanimage(tmp_path / "fish_00001_00001.tif", range(6), 2, **stack)
    scanimage(tmp_path / "fish_00001_00002.tif", range(6, 13), 2, **stack)
    for path in (tmp_path, tmp_path / "fish_00001_00002.tif"):
        image = open_image(path)
        assert (image.axes, image.spacing) == ("TZCYX", {"T": 0.4, "Z": 5})
        assert pixels(image)[:, :, 1, 0, 0].tolist() == [[1, 11, 21], [41, 51, 61], [81, 91, 101]]
    (tmp_path / "fish_00001_00001.tif").unlink()
    alone = open_image(tmp_path / "fish_00001_00002.tif")
    assert pixels(alone)[:, 0, 0, 0].tolist() == [80, 90, 100] and "3 frames" in alone.notes[-1]


@pytest.mark.parametrize(
    ("stack", "axes", "expected"),
    [
        ({"enable": "false", "numSlices": 3, "framesPerSlice": "Inf"}, "TYX", [0, 1, 2, 3, 4, 5]),
        ({"enable": "true", "numSlices": 3, "framesPerSlice": 2}, "TZYX", [[0, 2, 4], [1, 3, 5]]),
        ({"numSlices": 50, "framesPerSlice": 1}, "ZYX", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_scanimage_planes_repeats_and_stopped_stacks(tmp_path, stack, axes, expected):
    scanimage(tmp_path / "a.tif", range(6), **stack)
    image = open_image(tmp_path / "a.tif")
    assert (image.axes, (pixels(image)[..., 0, 0] // 10).tolist()) == (axes, expected)


def lsm(path, planes, times=(), **fields):
    """Each plane is followed by its thumbnail."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "DimensionChannels": 1} | fields
    for name, value in ({"DimensionX": 24, "DimensionY": 16, "DimensionZ": 1, "DimensionTime": 1} | fields).items():
        info[name] = value
    for _ in range(2):  # the second time, the place of the stamps is known
        with tifffile.TiffWriter(path) as file:
            for plane in planes:
                file.write(plane, metadata=None, extratags=[(34412, 1, info.nbytes, info.tobytes(), True)])
                file.write(np.zeros((4, 4, 3), "u1"), subfiletype=1, metadata=None)
        info["OffsetTimeStamps"] = path.stat().st_size
    with path.open("ab") as file:
        file.write(struct.pack(f"<ii{len(times)}d", 8 + 8 * len(times), len(times), *times))


def test_lsm_thumbnails_are_no_series_and_positions_are(tmp_path):
    lsm(tmp_path / "a.lsm", COUNTS[:, 0], (7, 9, 11), ScanType=3, DimensionTime=3, VoxelSizeX=2e-7, TimeIntervall=1)
    image = open_image(tmp_path / "a.lsm")
    assert (image.axes, image.spacing) == ("TYX", pytest.approx({"T": 2, "X": 0.2}))
    lsm(tmp_path / "b.lsm", COUNTS.reshape(6, 16, 24), DimensionP=3, DimensionZ=2)
    assert len(series_of(tmp_path / "b.lsm")) == 3
    np.testing.assert_array_equal(pixels(open_image(tmp_path / "b.lsm", series=2)), COUNTS[2])


def test_an_lsm_lambda_scan_is_a_spectrum(tmp_path):
    path, bands = tmp_path / "a.lsm", COUNTS.reshape(6, 16, 24)
    with mock.patch.object(tifffile.TiffWriter, "write", partialmethod(tifffile.TiffWriter.write, planarconfig=2)):
        lsm(path, [bands], DimensionChannels=6, SpectralScan=1)
        lsm(path, [bands], DimensionChannels=6, SpectralScan=1, OffsetChannelWavelength=path.stat().st_size)
    edges = 1e-9 * (500 + 10 * np.add.outer(np.arange(6), [0, 1]))
    path.write_bytes(path.read_bytes() + struct.pack("<i", 6) + edges.tobytes())
    image = open_image(path)
    assert (image.axes, image.spacing, image.origin) == ("EYX", {"E": 10}, {"E": 505})


def test_a_vertical_section_has_its_z_step_along_y(tmp_path):
    lsm(tmp_path / "a.lsm", COUNTS[:1, 0], ScanType=1, DimensionY=1, DimensionZ=16, VoxelSizeX=1e-7, VoxelSizeZ=4e-7)
    image = open_image(tmp_path / "a.lsm")
    assert (image.axes, image.spacing) == ("YX", pytest.approx({"Y": 0.4, "X": 0.1}))


@pytest.mark.parametrize(("depth", "axes", "step"), [(3, "ZYX", {"Z": 1.5}), (0, "TYX", {"T": 0.25})])
def test_stk(tmp_path, depth, axes, step):
    planes = b"".join(struct.pack("<6I", depth, 2, 2460000, 250 * i, 2460000, 250 * i) for i in range(3))
    out = bytearray(b"II*\0" + bytes(4) + COUNTS[:, 0].tobytes())
    start = len(out)
    out += struct.pack("<III", 16, 100, 3) + b"um\0\0" + struct.pack("<8I", 3, 1, 4, start, 5, start, 6, start + 8)
    tags = [(256, LONG, 1, 24), (257, LONG, 1, 16), (258, SHORT, 1, 16), (262, SHORT, 1, 1), (273, LONG, 1, 8)]
    tags += [(278, LONG, 1, 16), (279, LONG, 1, 768), (33628, LONG, 4, start + 16), (33629, RATIONAL, 3, len(out))]
    out += planes
    struct.pack_into("<I", out, 4, len(out))
    out += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    (tmp_path / "a.stk").write_bytes(out)
    image = open_image(tmp_path / "a.stk")
    assert (image.axes, image.spacing) == (axes, {"Y": 0.16, "X": 0.16} | step)
    np.testing.assert_array_equal(pixels(image), COUNTS[:, 0])


def test_ome_times_are_the_frames_own_and_a_pause_is_named(tmp_path):
    planes = {"DeltaT": [0, 200, 400, 600, 5000, 5200], "DeltaTUnit": ["ms"] * 6}
    metadata = {"axes": "TYX", "TimeIncrement": 0.1, "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", COUNTS.reshape(6, 16, 24), metadata=metadata)
    image = open_image(tmp_path / "a.ome.tif")
    assert image.spacing == {"T": 0.2} and "0.2 to 4.4 s apart" in image.notes[0]


def test_angles_are_series(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", COUNTS, metadata={"axes": "ZAYX"})
    image = open_image(tmp_path / "a.ome.tif", series=1)
    assert image.axes == "ZYX"
    np.testing.assert_array_equal(pixels(image), COUNTS[:, 1])


def test_a_header_that_claims_endless_frames_is_refused_before_memory_is_taken(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", COUNTS[:, 0], metadata={"axes": "TYX"})
    xml = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    for claim in ("SizeT", "PlaneCount"):
        tifffile.tiffcomment(tmp_path / "a.ome.tif", xml.replace(f'{claim}="3"', f'{claim}="100000000"').encode())
        tracemalloc.start()
        with pytest.raises(ValueError, match="claims far more planes"):
            open_image(tmp_path / "a.ome.tif")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10**7


@pytest.mark.parametrize(
    ("metadata", "tags", "spacing"),
    [
        ({"unit": "um"}, {"resolution": (4, 4)}, 0.25),
        ({"unit": "um"}, {"resolution": (40_000, 40_000), "resolutionunit": "centimeter"}, 0.25),
        ({}, {"resolution": (40_000, 40_000), "resolutionunit": "centimeter"}, 0.25),
        ({}, {"resolution": (72, 72), "resolutionunit": "inch"}, None),
    ],
)
def test_imagej_resolution_units_and_no_invented_slice_step(tmp_path, metadata, tags, spacing):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS[:, 0], imagej=True, metadata=metadata | {"axes": "ZYX"}, **tags)
    assert open_image(tmp_path / "a.tif").spacing == pytest.approx(dict.fromkeys("YX", spacing) if spacing else {})


def test_imagej_intensities_are_what_fiji_shows(tmp_path):
    def opened(stored, **calibration):
        tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, metadata=calibration | {"min": 10, "max": 20})
        return open_image(tmp_path / "a.tif")

    plane = COUNTS[0, 0]
    signed = pixels(opened(plane + 32700, cf=0, c0=-32768, c1=1))
    assert signed.dtype == np.int16 and np.array_equal(signed, plane.astype(int) - 68)
    curved = opened(plane, cf=1, c0=1, c1=0.5, c2=2)
    assert np.array_equal(pixels(curved), 1 + 0.5 * plane + 2.0 * plane**2) and curved.displays[0].limits == (206, 811)
    assert "stored ones" in opened(plane, cf=21).notes[0]
