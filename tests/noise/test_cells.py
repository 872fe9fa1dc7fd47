import numpy as np
import pytest
from scipy import fft, ndimage

from napari_multiscale_denoise.noise.estimation.cells import Cells, lone_peaks, transformed
from napari_multiscale_denoise.noise.estimation.sample import Sample

RAMP = np.linspace(20, 200, 256) * np.ones((256, 1))


def test_cells_match_their_definitions():
    planes = np.random.default_rng(0).normal(size=(2, 16, 24)).astype("f4")
    planes[1, 9, 4] = 30

    def filtered(taps):
        return ndimage.correlate(planes, np.array(taps, float)[None], mode="mirror")

    def each(reduce, values):
        return reduce(values.reshape(2, 2, 8, 3, 8), axis=(2, 4))

    expected = Cells(
        high=each(np.max, planes),
        low=each(np.min, planes),
        dip=each(np.max, filtered([[1, 2, 1], [2, -12, 2], [1, 2, 1]]) / 12),
        peaks=each(np.sum, lone_peaks(planes)),
        level=each(np.mean, planes),
        finest=each(np.mean, filtered(np.outer([1, -2, 1], [1, -2, 1])) ** 2 / 36),
        steps=each(np.mean, filtered([[0, -1, 1]]) ** 2 / 2),
    )
    assert expected.peaks.sum() == 1
    np.testing.assert_allclose(Cells.of(planes), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("side", [8, 16])
def test_blocks_are_transformed_less_their_means(side):
    plane = np.random.default_rng(0).normal(1000, 1, (32, 40)).astype("f4")
    block = plane[8 : 8 + side, 16 : 16 + side].astype(float)
    (found,) = transformed(plane, np.arange(12).reshape(3, 4) == 6, side)
    np.testing.assert_allclose(found, fft.dctn(block - block.mean(), norm="ortho"), atol=1e-4)


@pytest.mark.parametrize("fault", [None, "misjudged", "patchy", "speckled"])
def test_only_an_odd_image_gets_the_slower_checks(fault):
    rng = np.random.default_rng(0)
    image = rng.poisson(RAMP / 1000 if fault == "misjudged" else RAMP).astype(float)
    if fault == "patchy":
        image[:96] = 3 * rng.poisson(RAMP[:96] / 3)
    if fault == "speckled":
        image += (rng.random(image.shape) < 0.005) * rng.normal(0, 40, image.shape)
    (sample := Sample([image[None]])).measure()
    assert getattr(sample.suspicions, fault) if fault else not any(sample.suspicions)
