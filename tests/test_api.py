import subprocess
import sys

import numpy as np
import pytest
from scenes import blobs, grain

import napari_multiscale_denoise as msd

NOISY = blobs() + grain((80, 88))


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((3, 0)), {}, "empty"),
        (NOISY + 1j, {}, "complex"),
        (NOISY > 100, {}, "mask"),
        ([["a"]], {}, "text"),
        (NOISY[0], {}, "2 dimensions"),
        (NOISY, {"axes": "TYX"}, "name 3 dimensions"),
        (NOISY, {"axes": "XX"}, "twice"),
        (NOISY, {"axes": "QX"}, "T, Z, C, Y, X"),
        (NOISY[..., None], {"axes": "YXS"}, "RGB"),
        (NOISY, {"sigma": -2}, "sigma"),
        (NOISY, {"sigma": np.inf}, "sigma"),
        (NOISY, {"sigma": 1, "noise": msd.NoiseModel.from_camera(1)}, "not both"),
        (NOISY, {"method": "nlmeans"}, "did you mean 'nl-means'"),
        (NOISY, {"quality": "good"}, "fast"),
        (NOISY, {"strength": 1e9}, "strength"),
        (NOISY, {"method": "nl-means", "search_size": 10**6}, "search_size"),
        (NOISY, {"temporal": True}, "needs a T"),
        (NOISY, {"spacing": (1, 2, 3, 4)}, "spacing"),
        (NOISY, {"method": lambda plane, sigma: plane[1:]}, "shape"),
    ],
)
def test_a_mistake_names_its_cause(image, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        msd.denoise(image, **options)


def test_progress_runs_from_nothing_to_everything():
    calls = []
    msd.denoise(np.stack([NOISY] * 3), "wiener", progress=lambda done, total: calls.append((done, total)))
    assert calls == [(frames * NOISY.size, 3 * NOISY.size) for frames in range(4)]


def test_a_function_gets_the_images_own_units():
    seen = []
    result = msd.denoise(NOISY, lambda plane, sigma: seen.append(sigma) or plane + 1, sigma=10)
    assert seen == [10]
    np.testing.assert_allclose(result, NOISY + 1, atol=1e-3)


def test_the_library_loads_no_viewer():
    code = "import sys, napari_multiscale_denoise as m; m.methods(); print(*{'napari', 'qtpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
