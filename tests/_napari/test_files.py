"""The reader and the writers. Most of this needs no window."""

from dataclasses import replace

import dask.array
import imageio.v3 as iio
import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Labels, Layer
from scenes import grain

from napari_multiscale_denoise import io
from napari_multiscale_denoise._napari.files import reader
from napari_multiscale_denoise._napari.files.writer import write_layers
from napari_multiscale_denoise._napari.layers.meaning import image_of
from napari_multiscale_denoise.io.display import Display
from napari_multiscale_denoise.recipe import Recipe, as_json

PLUGIN = "napari-multiscale-denoise"
VALUES = (1000 + grain((2, 3, 2, 20, 24))).astype(np.uint16)
IMAGE = io.Image(
    VALUES,
    "TZCYX",
    spacing={"T": 2.0, "Z": 0.5, "Y": 0.1, "X": 0.1},
    units={"T": "s", "Z": "µm", "Y": "µm", "X": "µm"},
    channel_names=("<b>DAPI</b>", "GFP & co"),
    recipe=as_json(Recipe(method="wiener", axes="TZYX", sigma=3)),
)


@pytest.fixture
def model():
    from npe2 import PluginManager

    PluginManager.instance().discover()
    return ViewerModel()


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("ending", [".TIF", ".ome.tif", ".ome.zarr"])
def test_a_file_survives_opening_and_saving(model, tmp_path, monkeypatch, ending, lazy):
    if lazy:
        monkeypatch.setattr(reader, "_EAGER_BYTES", 0)
    layers = model.open(io.write_image(IMAGE, tmp_path / f"é in{ending}").path, plugin=PLUGIN)
    for channel, layer in enumerate(layers):
        assert isinstance(layer.data, dask.array.Array) == lazy
        np.testing.assert_array_equal(layer.data, VALUES[:, :, channel])
        np.testing.assert_allclose(layer.scale, (2, 0.5, 0.1, 0.1))
        assert layer.axis_labels == tuple("TZYX")
        assert [str(unit) for unit in layer.units] == ["second", *["micrometer"] * 3]

    target = tmp_path / f"out{ending.lower()}"
    assert model.layers.save(str(target), plugin=PLUGIN) == [str(target)]
    saved = io.open_image(target).transposed()
    np.testing.assert_array_equal(saved.data, VALUES)
    assert saved.spacing == pytest.approx(IMAGE.spacing)
    assert (saved.units, saved.channel_names, saved.recipe) == (IMAGE.units, IMAGE.channel_names, IMAGE.recipe)


def test_the_other_formats_open(model, tmp_path):
    colour = np.random.default_rng(0).integers(0, 255, (20, 24, 3), np.uint8)
    iio.imwrite(tmp_path / "a.png", colour)
    np.save(tmp_path / "a.npy", VALUES[0, :, 0])
    mrcfile.write(tmp_path / "a.mrc", VALUES[0, :, 0], voxel_size=2.5)
    (tmp_path / "frames").mkdir()
    for number, frame in zip((1, 2, 10), VALUES[0, :, 0], strict=True):
        tifffile.imwrite(tmp_path / "frames" / f"{number}.tif", frame)
    mrc, folder = (model.open(tmp_path / name, plugin=PLUGIN)[0] for name in ("a.mrc", "frames"))
    png, npy = (Layer.create(*reader.read(tmp_path / name)[0]) for name in ("a.png", "a.npy"))  # for `msdenoise view`
    assert png.rgb and image_of(png).axes == "YXS"
    assert "assumed TYX" in image_of(npy).notes[0]
    assert image_of(mrc).spacing == dict.fromkeys("ZYX", 2.5)
    np.testing.assert_array_equal(folder.data, VALUES[0, :, 0])
    assert reader.get_reader(str(tmp_path / "a.txt")) is None


def test_several_series_open_with_the_first_visible(model, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(VALUES[0, 0, 0])
        file.write(VALUES[0, 0, 1, :10])
    layers = model.open(tmp_path / "a.ome.tif", plugin=PLUGIN)
    assert [(layer.data.shape, layer.visible) for layer in layers] == [((20, 24), True), ((10, 24), False)]


def test_a_missing_slice_spacing_is_not_taken_for_one(model, tmp_path):
    flat = io.Image(VALUES[0, :, 0], "ZYX", spacing={"Y": 0.01, "X": 0.01}, units={"Y": "µm", "X": "µm"})
    (layer,) = model.open(io.write_image(flat, tmp_path / "a.ome.tif").path, plugin=PLUGIN)
    assert "Z" not in image_of(layer).spacing
    assert image_of(model.add_image(flat.data, scale=(1, 0.25, 0.25))).lengths() == {"Y": 0.25, "X": 0.25}
    assert image_of(model.add_image(flat.data, scale=(4, 1, 1))).lengths() == {"Z": 4, "Y": 1, "X": 1}


def test_the_writer_refuses_the_input_and_layers_that_differ(model, tmp_path):
    path = io.write_image(IMAGE, tmp_path / "a.tif").path
    before, layers = path.read_bytes(), model.open(path, plugin=PLUGIN)
    with pytest.raises(ValueError, match="replace the input"), pytest.warns(match="replace the input"):
        write_layers(str(path), [layers[0].as_layer_data_tuple()])
    layers[1].scale = (1, 1, 1, 1)
    with pytest.raises(ValueError, match="differ"), pytest.warns(match="differ"):
        write_layers(str(tmp_path / "b.tif"), [layer.as_layer_data_tuple() for layer in layers])
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


@pytest.mark.parametrize("plugin", [None, "napari"])
@pytest.mark.parametrize("data", [VALUES[0].astype("i8"), VALUES[0] > 1000, VALUES[0].swapaxes(0, 1)])
def test_saving_a_tif_is_left_to_napari_unless_we_are_named(model, tmp_path, plugin, data):
    (tmp_path / "a.tif").write_text("an earlier version")
    model.add_image(data).save(str(tmp_path / "a.tif"), plugin=plugin)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), data, strict=True)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.mrc"])
@pytest.mark.parametrize("dtype", ["u2", "i8", bool])
def test_any_layer_is_saved_in_each_format_and_saved_again(model, tmp_path, name, dtype):
    data = (VALUES[0, :, 0] % 3).astype(dtype)
    for _ in range(2):
        assert model.add_image(data).save(str(tmp_path / name), plugin=PLUGIN)
    np.testing.assert_array_equal(io.open_image(tmp_path / name).data, data)


def test_a_file_that_another_reader_opened_is_not_replaced(model, tmp_path):
    tifffile.imwrite(path := tmp_path / "raw.tif", VALUES[0, 0, 0])
    with pytest.warns() as said:
        assert not model.add_image(VALUES[0, 0, 1]).save(str(path), plugin=PLUGIN)
    assert "never replaced" in str(said[0].message) and np.array_equal(tifffile.imread(path), VALUES[0, 0, 0])


def test_labels_become_a_channel_and_a_result_takes_the_type_that_it_asks_for(model, tmp_path):
    plane = VALUES[0, 0, 0]
    model.add_image(plane + np.float32(0.7), metadata={"msdenoise": {"save_as": "uint16"}})
    model.add_labels((plane % 3).astype("u1"))
    model.layers.save(str(tmp_path / "a.tif"), plugin=PLUGIN)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), np.stack([plane + 1, plane % 3]), strict=True)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
@pytest.mark.parametrize("turn", [{"scale": (2, -0.5, 0.5)}, {"rotate": 30}, {"shear": (0.4, 0, 0)}], ids=str)
def test_a_flipped_or_turned_layer_comes_back_where_it_was(model, tmp_path, name, turn):
    layer = model.add_image(VALUES[0, :, 0], **{"scale": (2, 0.5, 0.5), "translate": (4, 50, -3)} | turn)
    layer.save(str(tmp_path / name), plugin=PLUGIN)
    (back,) = model.open(tmp_path / name, plugin=PLUGIN)
    np.testing.assert_array_equal(back.data, layer.data)
    for corner in [(0, 0, 0), (2, 19, 3)]:
        np.testing.assert_allclose(back.data_to_world(corner), layer.data_to_world(corner), atol=1e-4)


def test_the_sample_has_two_calibrated_channels(model):
    layers = model.open_sample(PLUGIN, "cells")
    assert [image_of(layer).channel_names for layer in layers] == [("nuclei",), ("microtubules",)]
    assert image_of(layers[0]).lengths() == {"Z": 0.3, "Y": 0.13, "X": 0.13}


def test_names_from_a_file_stay_text(window, viewer, tmp_path):
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QLabel

    layer = viewer.open(io.write_image(IMAGE, tmp_path / "a.ome.tif").path, plugin=PLUGIN)[0]
    viewer.layers.selection.active = layer
    panel = window.open(method="wiener")
    layer.name = layer.name.replace("a ", "", 1)
    layer.translate = (99, 0, 0, 0)
    panel.scope.value = "This slice"
    window.run(panel)
    message = window.take_error()
    for text in (message, layer.name):  # napari shows these in labels and tooltips that guess the format
        guessing, plain = QLabel(text), QLabel(text)
        plain.setTextFormat(Qt.TextFormat.PlainText)
        assert "DAPI" in text and guessing.sizeHint() == plain.sizeHint()
    assert panel.status.textFormat() == panel.notes.textFormat() == Qt.TextFormat.PlainText


def test_napari_is_not_made_to_ask_about_files_that_it_reads_as_well(model):
    from npe2 import PluginManager

    for name, claimed in [("a.png", False), ("a.jpg", False), ("a.npy", False), ("a.tif", True), ("a.dv", True)]:
        readers = PluginManager.instance().iter_compatible_readers([name])
        assert any(one.command.startswith(PLUGIN) for one in readers) == claimed


def test_segmentations_and_masks_open_as_labels_and_dim_images_do_not(model, tmp_path):
    objects = np.kron(np.arange(6).reshape(2, 3), np.ones((10, 10))).astype(np.uint8)
    table = np.random.default_rng(0).integers(0, 2**16, (3, 256), np.uint16)
    for data, options in [(objects.astype("i4"), {}), (objects, {"colormap": table}), (objects > 2, {})]:
        tifffile.imwrite(tmp_path / "a.tif", data, **options)
        (layer,) = model.open(tmp_path / "a.tif", plugin=PLUGIN)
        assert isinstance(layer, Labels) and np.array_equal(layer.data, data)
    tifffile.imwrite(tmp_path / "a.tif", np.random.default_rng(0).poisson(0.7, (20, 30)).astype("u1"))
    assert not isinstance(model.open(tmp_path / "a.tif", plugin=PLUGIN)[0], Labels)
    io.write_image(io.Image(objects, "YX", displays=(Display.of((0, 255, 0)),)), tmp_path / "green.ome.tif")
    assert not isinstance(model.open(tmp_path / "green.ome.tif", plugin=PLUGIN)[0], Labels)


def test_the_labels_of_a_store_open_beside_it(model, tmp_path):
    store = io.write_image(IMAGE, tmp_path / "a.zarr").path
    zarr.open_group(store / "labels", mode="w").attrs["ome"] = {"version": "0.5", "labels": ["cells"]}
    io.write_image(io.Image(VALUES[:, :, 0], "TZYX"), store / "labels/cells.zarr").path.rename(store / "labels/cells")
    group = zarr.open_group(store / "labels/cells")
    group.attrs["ome"] |= {"image-label": {}}
    assert [type(layer).__name__ for layer in model.open(store, plugin=PLUGIN)] == ["Image", "Image", "Labels"]


def test_an_unreadable_series_does_not_block_the_others(model, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "show_warning", (said := []).append)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(VALUES[0, 0, 0].astype(np.complex64))
        file.write(VALUES[0, 0, 1])
    (layer,) = model.open(tmp_path / "a.ome.tif", plugin=PLUGIN)
    assert layer.visible and "complex" in said[0]


def test_colours_ranges_origin_and_description_pass_through_the_viewer(model, tmp_path):
    shown = (Display.of((0, 255, 0), (5, 300)), Display.of((255, 128, 0), (1, 2000)))
    image = replace(IMAGE, displays=shown, origin={"X": 8.0}, description="day 2")
    green, orange = model.open(io.write_image(image, tmp_path / "a.tif").path, plugin=PLUGIN)
    assert (green.colormap.name, orange.contrast_limits, orange.translate[-1]) == ("green", [1, 2000], 8)
    model.layers.save(str(tmp_path / "b.ome.tif"), plugin=PLUGIN)
    saved = io.open_image(tmp_path / "b.ome.tif")
    assert (saved.displays, saved.origin, saved.description) == (shown, image.origin, "day 2")
