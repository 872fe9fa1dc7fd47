import dask.array as da
import numpy as np
import pytest
import xarray
from scenes import blobs, record, shapes
from threadpoolctl import threadpool_info

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run import tiles

STACK = record(blobs((4, 2, 170, 381)) / 5).astype(np.uint16)


@pytest.mark.parametrize("chunks", [-1, (1, 1, -1, -1), (3, 2, 67, 129), ((1, 0, 3), 1, (169, 1), 200)], ids=str)
def test_chunks_cannot_change_a_value(monkeypatch, chunks):
    whole = msd.denoise(STACK, "wiener", axes="TCYX")
    monkeypatch.setattr(tiles, "PLANE_PIXELS", 50_000)
    lazy = msd.denoise(da.from_array(STACK, chunks), "wiener", axes="TCYX")
    assert isinstance(lazy, da.Array) and lazy.dtype == np.float32 and lazy.npartitions > 8
    np.testing.assert_allclose(lazy.compute(), whole, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*cannot be tiled")
@pytest.mark.parametrize("method", msd.methods())
def test_every_method_gives_the_bytes_that_it_gives_in_memory(method):
    image = record(shapes((48, 56)) / 4)
    assert msd.denoise(da.from_array(image, 19), method).compute().tobytes() == msd.denoise(image, method).tobytes()


def test_blas_is_serial_on_whichever_thread_computes_a_tile():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen = []

    def spy(plane, sigma):
        seen.append(counts())
        return plane

    before = counts()
    msd.denoise(da.from_array(STACK[:, 0], (1, -1, -1)), spy, sigma=5).compute(scheduler="threads")
    assert seen == [{1}] * 4 and counts() == before


def test_volumes_are_cut_in_depth_too(monkeypatch):
    volume = record(blobs((24, 20, 20)) / 5)
    options = {"axes": "ZYX", "sigma": 10, "search_size": 3, "patch_size": 3}
    whole = msd.denoise(volume, "nl-means", **options)
    monkeypatch.setattr(tiles, "VOLUME_PIXELS", 6000)
    lazy = msd.denoise(da.from_array(volume, (5, 20, 7)), "nl-means", **options)
    assert lazy.numblocks[0] > 1
    np.testing.assert_allclose(lazy.compute(), whole, atol=0.1)


def test_only_what_is_asked_for_is_read():
    read = []

    def note(block, block_id=None):
        read.append(block_id[0])
        return block

    frames = da.from_array(np.tile(STACK[0, 0, :96, :96], (500, 1, 1)), (1, -1, -1)).map_blocks(note, meta=STACK[0, :0])
    lazy = msd.denoise(frames, "wiener", sigma=5)
    read.clear()
    lazy[123].compute()
    assert read == [123]


def test_an_xarray_keeps_its_labels_and_stays_lazy():
    labelled = xarray.DataArray(STACK, dims=("time", "channel", "y", "x"), coords={"channel": ["a", "b"]}).chunk(time=1)
    result = msd.denoise(labelled, "wiener")
    assert isinstance(result.data, da.Array)
    np.testing.assert_array_equal(result.sel(channel="b"), msd.denoise(STACK[:, 1], "wiener", axes="TYX"))


def test_masked_pixels_become_nan():
    masked = np.ma.masked_greater(STACK[0, 0], 180)
    result = msd.denoise(da.from_array(masked, 32, asarray=False), "wiener", sigma=5).compute()
    np.testing.assert_array_equal(result, msd.denoise(masked, "wiener", sigma=5))


def test_a_method_that_cannot_be_tiled_says_so():
    with pytest.warns(UserWarning, match="whole planes"):
        lazy = msd.denoise(da.from_array(STACK[0, 0], 32), lambda plane, sigma: plane[::-1], sigma=5)
    np.testing.assert_allclose(lazy.compute(), STACK[0, 0, ::-1], atol=1e-3)
