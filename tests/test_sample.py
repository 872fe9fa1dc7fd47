import numpy as np
import pytest

from napari_multiscale_denoise import sample


def test_the_sample_is_its_scene_as_the_stated_camera_records_it():
    image, photons = sample.cells(), sample.photons()
    assert (image.axes, image.data.shape, image.data.dtype) == ("ZCYX", (16, 2, 256, 256), np.uint16)
    assert photons.max() > 20 * photons.min() > 0
    error = image.data - (sample.OFFSET + sample.GAIN * photons)
    assert np.std(error / np.sqrt(sample.GAIN**2 * photons + sample.READ_NOISE**2)) == pytest.approx(1, abs=0.01)
