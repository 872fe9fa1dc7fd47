import csv

import imageio.v3 as iio
import numpy as np
import pytest
from scenes import blobs, grain, record, shapes
from skimage.metrics import peak_signal_noise_ratio

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import sample
from napari_multiscale_denoise._napari.explain import noise_chart

PLACE = {"scale": (2, 0.5, 0.25), "translate": (4, 7, 9), "rotate": 30, "units": "um", "axis_labels": list("ZYX")}


def stack():
    return (shapes((64, 72)) + grain((3, 64, 72))).astype(np.float32)


def test_scales_are_stacks_that_lie_on_the_slice_and_the_view_comes_back(window, viewer):
    source = viewer.add_image(stack(), **PLACE)
    panel = window.open("Pyramid")
    panel.parameters.controls["denoiser"].value = "wiener"
    window.type(panel.parameters.controls["scales"].box.native, "3")
    viewer.dims.set_current_step(0, 2)
    window.pick(panel.explain_menu, "Scales and maps")

    noisy, denoised, removed = (viewer.layers[name] for name in ("noisy", "denoised", "removed"))
    assert viewer.dims.nsteps[0] == 3 and viewer.dims.axis_labels[0] == "full size" and viewer.canvas.grid.enabled
    assert viewer.dims.current_step[:2] == (0, 2)
    np.testing.assert_array_equal(noisy.data[0], source.data[2:])
    np.testing.assert_array_equal(removed.data, noisy.data - denoised.data)
    np.testing.assert_allclose(
        removed.data_to_world((1, 0, 20, 30)), (1, *source.data_to_world((2, 20, 30))), atol=1e-9
    )
    spreads = []
    for level, words in enumerate(("full size", "1/2 size", "1/4 size")):
        viewer.dims.set_current_step(0, level)
        assert viewer.dims.axis_labels[0] == words
        spreads.append(removed.data[level].std() / removed.contrast_limits[1])
        assert float(panel.legend.ends[removed][1].text()) == pytest.approx(removed.contrast_limits[1], rel=0.01)
    assert min(spreads) > 0.2 and not removed.colorbar.visible
    window.pick(panel.explain_menu, "Remove these layers")
    assert list(viewer.layers) == [source] and source.visible and not viewer.canvas.grid.enabled


def test_explaining_layers_follow_the_slider_and_show_nothing_stale(window, viewer):
    values = stack()
    values[0] = shapes((64, 72)) + 0.2 * grain((64, 72))
    source = viewer.add_image(values, **PLACE)
    panel = window.open(method="wiener")
    window.type(panel.settings.sigma.box.native, "10")
    window.pick(panel.explain_menu, "Residual")
    residual, first = viewer.layers["residual (σ)"], panel.status.text()
    viewer.dims.set_current_step(0, 0)
    assert "removed" in first and "removed" not in panel.status.text() and not residual.data.any()
    np.testing.assert_allclose(residual.data_to_world((0, 5, 6)), source.data_to_world((0, 5, 6)))
    window.settle()
    expected = (values - msd.denoise(values, "wiener", sigma=10))[:1] / 10
    np.testing.assert_allclose(residual.data, expected, atol=0.01)
    assert "removed" in panel.status.text() and panel.status.text() != first
    viewer.layers.remove(residual)
    assert not panel.status.text() and not panel.legend.isVisible()


def test_patch_recurrence_shows_its_maps(window, viewer):
    source = viewer.add_image(stack()[0], scale=(0.5, 0.5))
    panel = window.open("Patch recurrence")
    window.pick(panel.explain_menu, "Scales and maps")
    for name, values in msd.explain(source.data, "patch-recurrence").maps.items():
        np.testing.assert_array_equal(viewer.layers[name].data, values)
        np.testing.assert_array_equal(viewer.layers[name].extent.world, source.extent.world)


@pytest.mark.parametrize("rgb", [False, True])
def test_the_residual_is_in_sigmas_and_has_a_verdict(window, viewer, rgb):
    photons = (blobs((128, 128), width=12) - 49) * 2
    viewer.add_image(record(np.dstack([photons] * 3) if rgb else photons), rgb=rgb)
    panel = window.open("Pyramid", method="wavelet")
    window.pick(panel.explain_menu, "Residual")
    residual = viewer.layers["residual (σ)"]
    for half in (photons < np.median(photons), photons > np.median(photons)):
        assert residual.data[..., half].std() == pytest.approx(1, abs=0.1)
    assert residual.contrast_limits == [-4, 4]
    assert "No lost structure" in panel.status.text()


def test_the_noise_widget_plots_overlays_maps_and_exports(window, viewer, tmp_path):
    photons = (blobs((3, 96, 96), width=10) - 49) * 2
    source = viewer.add_image(record(photons), **PLACE)
    panel = window.open("Estimate noise")
    model = msd.estimate_noise(source.data, axes="ZYX")
    intensities, sigmas = panel.plots.curves.listDataItems()[0].getData()
    np.testing.assert_allclose(sigmas, model.sigma(intensities, band="low"))
    measured = msd.noise_curves(source.data, axes="ZYX")
    panel.estimator.value = "clinic"
    dots = [item.getData()[1] for item in panel.plots.curves.listDataItems() if item.opts["pen"] is None]
    np.testing.assert_array_equal(np.concatenate(dots), np.concatenate([curve.sigmas for curve in measured]))
    np.testing.assert_array_equal(panel.plots.curves.listDataItems()[0].getData()[1], measured[0].sigmas)
    panel.estimator.value = "model"
    assert "White noise" in panel.status.text()

    window.click(panel.overlay_button)
    window.settle()
    chart, image = viewer.layers["noise curves"].extent.world, source.extent.world[:, 1:]
    assert chart[0, 1] > image[1, 1] and viewer.dims.nsteps[0] == 3
    assert np.sum(viewer.layers["noise points"].text.values == "") == sum(len(curve.sigmas) for curve in measured)
    window.click(panel.map_button)
    window.settle()
    assert [layer.name for layer in viewer.layers[1:]] == ["local sigma"]
    assert np.median(viewer.layers[1].data[0] / np.sqrt(9 * photons[1] + 16)) == pytest.approx(1, abs=0.1)
    window.click(panel.map_button)
    assert list(viewer.layers) == [source]

    for title, name in [
        ("Curves and spectrum (CSV)…", "a.csv"),
        ("Plot (PNG)…", "a.png"),
        ("Noise model (JSON)…", "a.json"),
    ]:
        window.answer = tmp_path / name
        window.pick(panel.export_menu, title)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    row = next(row for row in rows if (row["scale"], row["band"]) == ("2", "low"))
    assert float(row["sigma"]) == pytest.approx(model.sigma(float(row["intensity"]), 2, band="low"))
    assert np.mean([float(row["power"]) for row in rows if row["axis"] == "X"]) == pytest.approx(1, abs=0.1)
    assert iio.imread(tmp_path / "a.png").std() > 0
    assert msd.NoiseModel.load(tmp_path / "a.json") == model


def test_the_model_goes_through_the_measured_points_unless_it_is_wrong():
    image = sample.cells().channel(1)
    measured, model = noise_chart.measure(image), msd.estimate_noise(image.data, axes="ZYX")

    def misfits(model):
        points = [one for one in noise_chart.series(model, measured, 0, "model") if one.measured]
        assert {one.scale for one in points} == {0, 1, 2}
        return np.concatenate([one.sigmas / model.sigma(one.intensities, one.scale, band=one.band) for one in points])

    assert np.mean(abs(misfits(model) - 1) < 0.3) > 0.85
    assert np.mean(abs(misfits(msd.NoiseModel.from_camera(1, 100, 2)) - 1) < 0.3) < 0.1


def test_odd_data_is_named_in_plain_words(window, viewer):
    panel = window.open(method="wiener", live=True)
    clean = blobs((128, 128), width=12)
    for words, values in [
        ("saturated", np.minimum(clean + grain(clean.shape), 125).round()),
        ("already denoised", clean + grain(clean.shape, blur=1.5)),
    ]:
        viewer.add_image(values)
        window.settle()
        assert words in panel.notes.text()
    viewer.add_image(clean + grain(clean.shape, blur=0.7))
    window.settle()
    assert not panel.notes.text()  # correlated noise is allowed for, so there is nothing to do


def test_compare_shows_methods_side_by_side_with_times_and_scores(window, viewer):
    clean = viewer.add_image(shapes((64, 72)), name="clean")
    source = viewer.add_image(stack()[0])
    panel = window.open("Compare methods")
    for name, box in panel.methods.items():
        box.value = name in ("wavelet", "wiener")
    panel.reference.setCurrentText("clean")
    layers = window.run(panel)

    assert viewer.canvas.grid.enabled and [layer for layer in viewer.layers if layer.visible] == layers
    np.testing.assert_array_equal(layers[2].data, msd.denoise(source.data, "wiener"))
    rows = [[panel.table.item(row, column).text() for column in range(5)] for row in range(3)]
    name, _, seconds, psnr, ssim = next(row for row in rows if row[0] == "wiener")
    assert [row[1].lstrip("=") for row in rows] == ["", "1", "2"]
    expected = peak_signal_noise_ratio(clean.data, layers[2].data.astype(float), data_range=np.ptp(clean.data))
    assert (
        (name, psnr) == ("wiener", f"{expected:.1f} dB")
        and layers[2].name == f"wiener, {psnr}"
        and seconds.endswith("s")
    )
    assert float(rows[0][4]) < float(ssim) < 1
    window.click(panel.close_button)
    assert list(viewer.layers) == [clean, source] and source.visible and not viewer.canvas.grid.enabled
    clean.data = clean.data[:9]
    assert window.run(panel) == []
    assert "shape" in window.take_error()


def test_a_movie_is_explained_by_its_still_image_activity_and_motion(window, viewer):
    scene = shapes((72, 80)) * 3
    frames = np.stack([scene[4:-4, 4:-4]] * 16 + [scene[1:-7, 4:-4]] * 4)
    viewer.add_image((frames + grain(frames.shape)).astype(np.float32), axis_labels=list("TYX"))
    panel = window.open()
    window.pick(panel.explain_menu, "Still image, activity and motion")
    assert {"still image", "activity", "motion"} <= {layer.name for layer in viewer.layers} and viewer.dims.ndim == 3
    motion = viewer.layers["motion"]
    at_rest = np.median(motion.data)
    viewer.dims.set_current_step(0, 18)
    window.settle()
    assert at_rest < 1 and 2 < np.median(motion.data) <= motion.contrast_limits[1]
