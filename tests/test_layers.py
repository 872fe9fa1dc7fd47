"""The functions that return layers. They need no window."""

import doctest
import inspect
import subprocess
import sys

import numpy as np
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from scenes import blobs, grain, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import layers
from napari_multiscale_denoise.core.method import create

PROCEDURES = [name for name in layers.__all__ if name not in ("estimate_noise", "uncertainty")]
PLACE = {"scale": (2, 0.5, 0.25), "translate": (4, 7, 9), "rotate": 30, "units": "um", "axis_labels": list("TYX")}


def movie():
    return Image((blobs((2, 48, 56)) + grain((2, 48, 56))).astype(np.float32), name="a", colormap="magma", **PLACE)


@pytest.mark.parametrize("name", PROCEDURES)
def test_each_function_returns_the_librarys_result_on_its_source(name):
    function, source = getattr(layers, name), movie()
    ((data, keywords, kind),) = function(source, strength=0.8)
    np.testing.assert_array_equal(data, msd.denoise(source.data, function.method, axes="TYX", strength=0.8))
    result = Layer.create(data, keywords, kind)
    np.testing.assert_allclose(result.extent.world, source.extent.world)
    assert (result.name, result.units, result.colormap) == (
        f"0.8× {function.method} · a",
        source.units,
        source.colormap,
    )
    if name != "denoise":
        assert type(create(function.method)).model_fields.keys() <= inspect.signature(function).parameters.keys()


def test_the_pyramid_stacks_have_the_scale_first_and_cover_the_stack():
    source = movie()
    found = layers.pyramid(source, denoiser="wiener", scales=3, scales_as_layers=True)
    result, noisy, denoised, removed = (Layer.create(*one) for one in found)
    np.testing.assert_array_equal(result.data, layers.pyramid(source, denoiser="wiener", scales=3)[0][0])
    np.testing.assert_array_equal(noisy.data[0], source.data)
    np.testing.assert_array_equal(removed.data, noisy.data - denoised.data)
    assert removed.data.shape == (3, *source.data.shape) and removed.axis_labels[0] == "scale"
    np.testing.assert_allclose(removed.data_to_world((2, 1, 20, 30)), (2, *source.data_to_world((1, 20, 30))))


def test_other_settings_give_another_name_so_that_no_result_is_overwritten():
    source = movie()
    changes = [{}, {"strength": 2}, {"size": 9}, {"sigma": 3}, {"remove_hot_pixels": True}, {"region": (slice(1),)}]
    assert len({layers.denoise(source, "wiener", **change)[0][1]["name"] for change in changes}) == len(changes)


def test_a_region_and_a_recipe():
    source, region = movie(), np.s_[1:, 10:30, 20:]
    ((data, keywords, _),) = layers.denoise(source, msd.Recipe(method="wiener", sigma=5), region=region)
    np.testing.assert_allclose(data, msd.denoise(source.data, "wiener", sigma=5)[region], atol=0.05)
    np.testing.assert_allclose(keywords["translate"], source.data_to_world((1, 10, 20)))


def test_the_noise_is_charted_beside_the_image_with_its_model():
    viewer = ViewerModel()
    source = viewer.add_image(record((blobs((128, 128), width=12) - 49) * 2))
    curves, points, sigmas = (
        viewer.add_layer(Layer.create(*one)) for one in layers.estimate_noise(source, sigma_map=True)
    )
    assert msd.NoiseModel(**curves.metadata["msdenoise"]["noise"]) == msd.estimate_noise(source.data)
    assert points.data[:, 1].min() > 128 and "intensity" in points.text.values
    assert sigmas.data.shape == source.data.shape


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        (lambda: layers.denoise(np.ones((9, 9))), "Image layer; got ndarray"),
        (lambda: layers.estimate_noise(Labels(np.ones((9, 9), int))), "Image layer; got Labels"),
        (lambda: layers.pyramid(movie(), scale=2), "did you mean 'scales'"),
        (lambda: layers.denoise(movie(), axes="YX"), "2 dimensions"),
        (lambda: layers.denoise(movie(), "wiener", scales_as_layers=True), "no scales"),
        (lambda: layers.denoise(movie(), region=(slice(5, 9),)), "covers no pixel"),
        (lambda: layers.estimate_noise(movie(), channel=1), "channel must be"),
    ],
)
def test_a_mistake_is_named(call, fault):
    with pytest.raises((ValueError, TypeError), match=fault):
        call()


def test_the_example_holds_and_no_qt_is_imported():
    assert doctest.testmod(layers) == (0, 3)
    script = "import sys; from napari_multiscale_denoise import layers; sys.exit('qtpy.QtWidgets' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
