import numpy as np
from scenes import grain, rms, shapes

import napari_multiscale_denoise as msd

CLEAN = shapes()
NOISY = CLEAN + grain(CLEAN.shape, 20)


def test_the_second_step_improves_on_shrinkage_at_any_strength():
    alone = min(rms(msd.denoise(NOISY, "neigh-shrink-sure", sigma=20, strength=s) - CLEAN) for s in (0.9, 1, 1.1))
    assert rms(msd.denoise(NOISY, "two-step", sigma=20) - CLEAN) < alone


def test_explains_both_steps():
    found = msd.explain(NOISY, "two-step", sigma=20)
    assert found.levels == ("shrinkage", "non-local means")
    np.testing.assert_allclose(found.removed.sum(axis=0), NOISY - found.result, atol=1e-3)
    assert rms(found.removed[0]) > rms(found.removed[1]) > 0.5
