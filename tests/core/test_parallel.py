import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scenes import blobs, grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core import parallel

NOISY = blobs() + grain((80, 88))


def test_nested_loops_keep_their_order_and_the_thread_limit():
    lock, running, seen = threading.Lock(), set(), []

    def inner(value):
        with lock:
            running.add(threading.get_ident())
            seen.append(len(running))
        threading.Event().wait(0.001)
        with lock:
            running.remove(threading.get_ident())
        return value

    with parallel.session(3):
        found = parallel.each(lambda i: parallel.each(inner, range(10 * i, 10 * i + 10)), range(8))
    assert np.ravel(found).tolist() == list(range(80))
    assert max(seen) <= 3


def test_work_really_overlaps():
    both = threading.Barrier(2, timeout=60)
    with parallel.session(2):
        assert sorted(parallel.each(lambda _: both.wait(), range(2))) == [0, 1]


def test_an_error_in_any_thread_reaches_the_caller():
    with parallel.session(3), pytest.raises(ZeroDivisionError):
        parallel.each(lambda value: 1 / (value - 7), range(50))


@pytest.mark.parametrize("threads", [0, -1, 1.5, 10**6])
def test_absurd_thread_counts_are_refused(threads):
    with pytest.raises(ValueError, match="threads"):
        msd.denoise(NOISY, threads=threads)


def test_calls_from_many_threads_agree():
    methods = ["auto", "bm3d", "nl-means"] * 3
    with ThreadPoolExecutor(len(methods)) as pool:
        results = list(pool.map(lambda method: msd.denoise(NOISY, method).tobytes(), methods))
    assert results == results[:3] * 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_child_process_agrees(start):
    expected = msd.denoise(NOISY, threads=2)
    with multiprocessing.get_context(start).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(msd.denoise, [NOISY], {"threads": 2}).get(300), expected)
