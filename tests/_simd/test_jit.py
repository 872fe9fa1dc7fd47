import errno

import numba
import pytest
from numba.core import caching

from napari_multiscale_denoise._simd.jit import kernel


def double(value):
    return 2 * value


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def comes_from_the_cache():
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(tmp_path, ending):
    comes_from_the_cache()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:30])
    assert [comes_from_the_cache(), comes_from_the_cache()] == [False, True]


def test_a_full_disk_leaves_no_index_that_points_nowhere(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert not comes_from_the_cache() and not list(tmp_path.rglob("*.nbi"))


def test_kernels_run_when_numbas_private_names_are_gone(monkeypatch):
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", lambda self: None)
    assert not comes_from_the_cache()
