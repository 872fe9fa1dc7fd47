"""What `auto` does to the things that scientists measure. The measures are those of benchmarks/fidelity.py."""

from functools import partial

import fidelity
import numpy as np
import pytest
import specimens

import napari_multiscale_denoise as msd


@pytest.fixture(params=["fast", "balanced"])
def denoise(request):
    return partial(msd.denoise, quality=request.param)


@pytest.mark.parametrize("read_noise", [0.0, 1.5])
def test_means_stay_down_to_half_a_photon(denoise, read_noise):
    assert np.abs(fidelity.mean_errors(denoise, read_noise=read_noise)).max() < 0.01


@pytest.mark.parametrize("textured", [False, True])
def test_rare_spots_keep_their_signal_and_place(denoise, textured):
    kept, error = fidelity.spots(denoise, 8, textured, images=5)
    assert 0.9 < kept < 1.1
    assert error < 1.25 * fidelity.spots(np.asarray, 8, textured, images=5)[1]  # that of a fit to the raw image


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
@pytest.mark.parametrize(("count", "stacks", "textured"), [(8, 3, True), (30, 1, True), (3, 4, False)])
def test_a_spot_in_one_plane_stays_there(denoise, axes, count, stacks, textured):
    kept, leak = fidelity.transients(denoise, axes, count, textured, stacks)
    assert 0.85 < kept < 1.15
    assert abs(leak) < 0.1


def test_a_flash_of_the_whole_frame_stays_there(denoise):
    kept, leak = fidelity.whole_frame_flash(denoise)
    assert kept > 0.9
    assert abs(leak) < 0.05


@pytest.mark.parametrize(("shape", "axes"), [((256, 256), "YX"), ((12, 96, 96), "ZYX")])
def test_pure_noise_yields_no_structure(denoise, shape, axes):
    spread, largest = fidelity.pure_noise(denoise, shape, axes=axes)
    assert spread < 0.08
    assert largest < 0.6


@pytest.mark.parametrize("kind", specimens.KINDS)
def test_a_noise_free_image_is_left_alone(kind):
    assert fidelity.noise_free(msd.denoise, kind) < 0.005


def test_neighbouring_frames_help_in_a_moving_scene(denoise):
    assert fidelity.temporal_gain(denoise) > 2
