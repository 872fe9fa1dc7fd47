import numpy as np
import pytest
import tifffile
from scenes import blobs

SHIFTS = [0, 3, -2, 0, 5]


def test_align_frames_moves_the_layers_of_all_channels_alike_as_the_preview_shows(window, viewer, tmp_path):
    light = np.array([np.roll(blobs((64, 64)), shift, 1) for shift in SHIFTS])
    movie = np.random.default_rng(0).poisson(np.stack([np.full_like(light, 3), light], axis=1)).astype("u2")
    tifffile.imwrite(tmp_path / "movie.tif", movie, imagej=True, metadata={"axes": "TCYX"})
    viewer.open(tmp_path / "movie.tif", plugin="napari-multiscale-denoise")
    viewer.dims.set_current_step(0, 4)
    panel = window.open(live=True)
    panel.settings.switches["align"].value = True
    window.rest(panel)
    shown = [np.array(layer.data).squeeze() for layer in viewer.layers[2:]]
    results = window.run(panel)
    assert len(results) == len(shown) == 2
    for layer in results:
        (about,) = layer.metadata.values()
        assert np.array(about["recipe"]["record"]["shifts"])[:, 1] == pytest.approx(SHIFTS, abs=0.3)
        assert np.isnan(layer.data[4, :, -5:]).all()
        assert any(np.allclose(one, layer.data[4], atol=0.1, equal_nan=True) for one in shown)
