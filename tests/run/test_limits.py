import dask.array as da
import numpy as np
import pytest

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core import resources


@pytest.fixture(autouse=True)
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 10**9)


def test_a_result_that_cannot_fit_is_refused_with_the_numbers():
    with pytest.raises(MemoryError, match=r"needs 4 GB of memory, and 1 GB is available.*dask"):
        msd.denoise(np.broadcast_to(np.uint8(0), (1000, 1000, 1000)))


def test_a_plane_that_cannot_fit_is_refused_only_where_it_cannot_be_tiled():
    plane = da.zeros((10_000, 10_000), chunks=1000)
    assert msd.denoise(plane, "wiener", sigma=1).shape == plane.shape
    with pytest.raises(MemoryError, match=r"cannot be tiled.*10000×10000"):
        msd.denoise(plane, lambda plane, sigma: plane, sigma=1)


def test_a_viewer_keeps_room_to_spare():
    assert resources.result_fits((100, 1000, 1000), np.dtype("u2"))
    assert not resources.result_fits((100, 1000, 1000), np.dtype("f8"))
