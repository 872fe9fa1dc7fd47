import numpy as np
from scenes import blobs, record

import napari_multiscale_denoise as msd

NOISY = record(blobs((64, 64)) / 5)


def test_a_cameras_numbers_replace_the_measured_noise(window):
    window.viewer.add_image(NOISY)
    panel = window.open()
    panel.open_camera()
    dialog = panel.camera
    dialog.gain.value, dialog.offset.value, dialog.read_noise.value = 3, 100, 4
    window.click(dialog.numbers_button)
    (result,) = window.run(panel)
    np.testing.assert_array_equal(result.data, msd.denoise(NOISY, noise=msd.NoiseModel.from_camera(3, 100, 4)))
    window.click(dialog.forget_button)
    assert panel.recipe().noise is None
    dialog.close()


def test_layers_calibrate_and_maps_wait_for_a_place_that_fits(window, tmp_path):
    dark, flat = record(np.zeros((8, 80, 80))), record(np.full((8, 80, 80), 200))
    window.viewer.add_image(dark, name="dark")
    window.viewer.add_image(flat, name="flat")
    window.viewer.add_image(NOISY)
    panel = window.open()
    panel.open_camera()
    dialog = panel.camera
    dialog.dark.value, dialog.flat.value = "dark", "flat"
    window.click(dialog.calibrate_button)
    window.until(lambda: not dialog.worker.busy)
    assert "corner on the sensor" in dialog.status.text()
    assert panel.recipe().noise is None

    dialog.corner[0].value, dialog.cropped.value = 8, True
    expected = msd.NoiseModel.from_frames(dark, flat, corner=(8, 0))
    assert panel.recipe().noise == expected
    window.answer = tmp_path / "camera.json"
    for button in (dialog.save_button, dialog.forget_button, dialog.load_button):
        window.click(button)
    assert panel.recipe().noise == expected
    dialog.close()
