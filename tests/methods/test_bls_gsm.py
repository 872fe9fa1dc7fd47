import numpy as np
from scenes import grain, rms, shapes
from scipy import fft, special

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.methods.bls_gsm._kernel import MULTIPLIERS, OFFSETS, noise_in
from napari_multiscale_denoise.methods.bls_gsm.steerable import Filters, bands
from napari_multiscale_denoise.noise.model import ChannelNoise
from napari_multiscale_denoise.run.planning import plan


def test_kernel_gives_the_posterior_mean():
    rng = np.random.default_rng(0)
    signal, noise = (np.cov(rng.standard_normal((10, n))) for n in (8, 30))
    band, parent = (rng.standard_normal((2, 9, 21)) * np.geomspace(0.3, 30, 21)).astype(np.float32)
    seen = np.stack([*(np.roll(band, -offset, (0, 1)) for offset in OFFSETS), parent], axis=-1).astype(float)
    likelihoods, estimates = [], []
    for z in MULTIPLIERS:
        solved = seen @ np.linalg.inv(z * signal + noise)
        likelihoods.append(-((solved * seen).sum(axis=-1) + np.linalg.slogdet(z * signal + noise)[1]) / 2)
        estimates.append(solved @ noise[4])
    expected = (special.softmax(likelihoods, axis=0) * estimates).sum(axis=0)
    np.testing.assert_allclose(noise_in(band, parent, signal, noise), expected, atol=0.01)


def test_the_bands_hold_every_frequency_above_the_low_pass_once():
    fy, fx = fft.fftfreq(128), fft.rfftfreq(128)
    power = 0
    for level in range(4):
        filters = Filters(fy * 2**level, fx * 2**level, level)
        power += sum(np.abs(filters.of(band)[0]) ** 2 for band in bands(level))
    np.testing.assert_allclose(power[np.hypot(fy[:, None], fx) >= 1 / 32], 1, atol=1e-5)


def test_the_noise_covariance_helps_on_correlated_noise():
    clean = shapes()
    noisy = clean + grain(clean.shape, 20, blur=1.0)
    along = np.exp(-(np.arange(-5, 6) ** 2) / 4)
    known = ChannelNoise(intensities=[0], sigmas=[20], correlation=np.outer(along, along).tolist())
    told = msd.denoise(noisy, "bls-gsm", noise=msd.NoiseModel(channels=[known]))
    assert rms(told - clean) < 0.7 * rms(msd.denoise(noisy, "bls-gsm", sigma=20) - clean)


def test_an_edge_of_the_image_does_not_feel_the_opposite_one():
    image = shapes((48, 600)) + grain((48, 600), 25)
    job, region = plan(image, msd.Recipe(method="bls-gsm", sigma=25)), np.s_[:, :20]
    assert np.abs(job.run(image, region=region) - job.run(image)[region]).max() < 0.01 * 25
