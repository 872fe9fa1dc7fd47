import numpy as np
import pytest
import pywt
from scenes import blobs, grain, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.wavelets.neigh_shrink_sure import _STEPS, _risks
from napari_multiscale_denoise.methods.wavelets.thresholding import _least_risk
from napari_multiscale_denoise.ops.wavelets import Transform
from napari_multiscale_denoise.run.planning import plan

CLEAN = shapes((96, 96))
NOISY = CLEAN + grain(CLEAN.shape, 20)
both_methods = pytest.mark.parametrize("method", ["wavelet", "neigh-shrink-sure"])


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4", "sym8", "coif2"])
@pytest.mark.parametrize("stationary", [False, True])
def test_unchanged_bands_give_the_image_back(wavelet, stationary):
    image = grain((37, 5), 1).astype(np.float32)
    result = Transform(wavelet, 3, stationary).changed(image, lambda values, band: values, (3, 6))
    np.testing.assert_allclose(result, image, atol=1e-5)


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_thresholding_matches_pywavelets(mode):
    approximation, *details = pywt.swt2(NOISY, "db2", 2, trim_approx=True)
    expected = pywt.iswt2([approximation, *(tuple(pywt.threshold(b, 50, mode) for b in d) for d in details)], "db2")
    result = msd.denoise(NOISY, "wavelet", sigma=20, wavelet="db2", levels=2, mode=mode, threshold=2.5)
    np.testing.assert_allclose(result[10:-10, 10:-10], expected[10:-10, 10:-10], atol=1e-3)


@both_methods
def test_cycle_spinning_is_the_mean_over_all_shifts(method):
    cycle = msd.denoise(NOISY, method, sigma=20, levels=2)
    every_shift = msd.denoise(NOISY, method, sigma=20, levels=2, spinning="multi", spins=16)
    np.testing.assert_allclose(cycle[24:-24, 24:-24], every_shift[24:-24, 24:-24], atol=1e-3)


@both_methods
def test_more_shifts_leave_less_error(method):
    none, multi, cycle = (
        rms(msd.denoise(NOISY, method, sigma=20, spinning=spinning) - CLEAN) for spinning in ("none", "multi", "cycle")
    )
    assert none > multi > cycle


@pytest.mark.parametrize("window", [3, 5])
def test_sure_is_the_true_error_of_neighbourhood_shrinkage(window):
    clean = grain((300, 300), 3, seed=3) * (blobs((300, 300)) > 110)
    noisy = clean + grain(clean.shape, 1)
    risks, energy = _risks(noisy, window), window**2 * ndimage.uniform_filter(noisy**2, window)
    for step in (0, 20, 50, 90, 200):
        shrunk = noisy * np.maximum(1 - window**2 * step / _STEPS / energy, 0)
        assert 1 + risks[step] / noisy.size == pytest.approx(rms(shrunk - clean) ** 2, abs=0.02)


def test_the_soft_threshold_has_nearly_the_least_true_error():
    clean = grain((200, 200), 4, seed=3) * (blobs((200, 200)) > 115)
    noisy = clean + grain(clean.shape, 1)
    chosen, *others = (rms(pywt.threshold(noisy, t) - clean) for t in [_least_risk([noisy]), *np.linspace(0.1, 3, 30)])
    assert chosen < 1.01 * min(others)


def test_each_band_knows_its_share_of_correlated_noise():
    taps, transform = np.array([0.5, 1, 0.5]), Transform("sym4", 2)
    noise = Spectrum(np.pad(np.convolve(taps, taps)[None], [(2, 2), (0, 0)]))
    for band, values in transform.details(ndimage.correlate1d(grain((400, 400), 1), taps, 1)).items():
        assert transform.sigma(band, noise) == pytest.approx(values.std(), rel=0.03)


@pytest.mark.parametrize("method", ["wavelet", "neigh-shrink-sure"])
@pytest.mark.parametrize("spinning", ["none", "cycle", "multi"])
@pytest.mark.parametrize("start", [0, 251, 480])
def test_a_region_agrees_with_the_whole_up_to_the_edges(method, spinning, start):
    image = shapes((20, 503)) + np.linspace(0, 3000, 503) + grain((20, 503))
    job = plan(image, msd.Recipe(method=create(method, spinning=spinning, spins=2), sigma=10))
    region = np.s_[:, start : start + 23]
    np.testing.assert_allclose(job.run(image, region=region), job.run(image)[region], atol=0.1)
