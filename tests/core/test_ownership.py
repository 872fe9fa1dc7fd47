"""A write replaces only what is provably ours, and of its own kind."""

import io
from pathlib import Path

import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.io import Image, write_image, write_whole
from napari_multiscale_denoise.recipe import as_json

PIXELS = np.arange(5 * 8 * 9, dtype="u2").reshape(5, 8, 9)
RESULT = Image(PIXELS, "TYX", recipe=as_json(msd.Recipe()) | {"record": {"release": msd.__version__}})


def png():
    PIL.Image.fromarray(PIXELS[0]).save(drawn := io.BytesIO(), "PNG")
    return drawn.getvalue()


def cut_short(path):
    tifffile.imwrite(path, PIXELS, imagej=True)
    path.write_bytes(path.read_bytes()[:500])


def worked_on(path):
    """As by a script that passes a result's metadata on."""
    with tifffile.TiffFile(write_image(RESULT, path).path) as file:
        info = file.imagej_metadata["Info"]
    tifffile.imwrite(path, PIXELS // 2, imagej=True, metadata={"Info": info})


OURS = {
    "result": lambda path: write_image(RESULT, path, overwrite=True),
    "recipe": msd.Recipe().save,
    "noise model": msd.NoiseModel.from_camera(1).save,
    "plot": lambda path: write_whole(path, png(), overwrite=True),
    "table": lambda path: write_whole(path, b"frame,raw\n0,1\n", overwrite=True),
}
FOREIGN = {
    "raw": lambda path: tifffile.imwrite(path, PIXELS),
    "complex": lambda path: tifffile.imwrite(path, PIXELS.astype("c8")),
    "cut short": cut_short,
    "mrc": lambda path: mrcfile.write(path, PIXELS),
    "png": lambda path: path.write_bytes(png()),
    "unknown": lambda path: path.write_bytes(bytes(range(256))),
    "typed recipe": lambda path: path.write_text('{"method": "tv"}'),
    "broken json": lambda path: path.write_text('{"version": '),
    "annotated table": lambda path: path.write_text("frame,raw,remark\n0,1,odd\n"),
    "raw saved by us": lambda path: write_image(Image(PIXELS, "TYX"), path),
    "a result that was worked on": worked_on,
}


@pytest.mark.parametrize("kind", OURS)
@pytest.mark.parametrize("earlier", [*OURS, *FOREIGN])
def test_only_the_same_kind_is_replaced(tmp_path, earlier, kind):
    (OURS | FOREIGN)[earlier](path := tmp_path / "a.tif")
    before = path.read_bytes()
    if earlier == kind:
        OURS[kind](path)
    else:
        with pytest.raises(FileExistsError, match="never replaced"):
            OURS[kind](path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


@pytest.mark.parametrize("kind", OURS)
def test_an_empty_file_gives_way_and_a_link_to_a_lost_drive_does_not(tmp_path, kind):
    (tmp_path / "a.tif").touch()
    OURS[kind](tmp_path / "a.tif")
    (tmp_path / "b.tif").symlink_to(Path("absent/raw.tif"))
    with pytest.raises(FileExistsError):
        OURS[kind](tmp_path / "b.tif")


@pytest.mark.parametrize("name", ["a.ome.tif", "a.mrc", "a.zarr"])
def test_a_result_replaces_a_result_and_no_plain_image_of_ours(tmp_path, name):
    write_image(RESULT, tmp_path / name)
    write_image(RESULT, tmp_path / name, overwrite=True)
    write_image(Image(PIXELS, "TYX"), tmp_path / name, overwrite=True)
    with pytest.raises(FileExistsError, match="is no result"):
        write_image(RESULT, tmp_path / name, overwrite=True)
