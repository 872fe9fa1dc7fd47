"""Small planes share a tile, and still stay apart."""

import numpy as np
import pytest
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run.planning import plan


@pytest.mark.parametrize("method", ["auto", "wiener"])
def test_each_plane_gets_what_it_gets_alone(method):
    movie = record(blobs((40, 16, 21), width=2) / 5)
    job = plan(movie, msd.Recipe(method=method, axes="TYX", temporal=False))
    assert len(job.tiles()) == 1
    np.testing.assert_array_equal(job.run(movie)[7:8], job.run(movie, region=np.s_[7:8, :, :]))
