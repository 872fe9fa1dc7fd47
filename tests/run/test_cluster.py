"""A real cluster of two processes."""

import os
import socket
import threading
from functools import partial

import dask.array as da
import numpy as np
import psutil
import pytest
import recordings
import tifffile
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.run import cluster as clusters
from napari_multiscale_denoise.run import tiles
from napari_multiscale_denoise.run.to_file import denoise_to_file

STACK = record(blobs((40, 64, 72)) / 5).astype(np.uint16)


@pytest.fixture(scope="module")
def cluster():
    with clusters.local(2) as started:
        yield started


@pytest.fixture(scope="module")
def expected():
    return msd.denoise(STACK, "wiener", axes="TYX")


def test_only_this_machine_can_reach_it(cluster):
    processes = map(psutil.Process, [os.getpid(), *cluster.client.run(os.getpid).values()])
    assert {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}


def test_the_lazy_graph_runs_on_it(cluster, expected):
    lazy = msd.denoise(da.from_array(STACK, (7, 50, 31)), "wiener", axes="TYX")
    np.testing.assert_array_equal(cluster.client.compute(lazy).result(), expected)


def test_the_command_joins_it(cluster, expected, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", STACK, compression="zlib")
    paths = [str(tmp_path / name) for name in ("in.tif", "out.tif")]
    assert main(["run", *paths, "--method", "wiener", "--scheduler", cluster.client.scheduler.address]) == 0
    np.testing.assert_array_equal(tifffile.imread(paths[1]), expected)


def test_a_movie_that_is_stopped_and_resumed_on_it_agrees_with_memory(cluster, tmp_path, monkeypatch):
    movie, cancel = recordings.jitter(frames=72, side=64).noisy, threading.Event()
    in_memory, recipe = msd.denoise(movie, axes="TYX", temporal=True), msd.Recipe(axes="TYX", temporal=True)
    np.save(tmp_path / "in.npy", movie)
    monkeypatch.setattr(tiles, "MOVIE_PIXELS", 32 * 64 * 64)
    run = partial(denoise_to_file, open_image(tmp_path / "in.npy"), recipe, tmp_path / "out.zarr", resume=True)
    with pytest.raises(msd.Cancelled):
        run(cancel=cancel, threads=1, progress=lambda done, total: 0.6 * total < done < total and cancel.set())
    run(cluster=cluster)
    sigma = np.std(movie - in_memory)
    np.testing.assert_allclose(np.asarray(open_image(tmp_path / "out.zarr").data), in_memory, atol=0.01 * sigma)


def test_a_killed_worker_changes_nothing(cluster, expected, tmp_path):
    np.save(tmp_path / "in.npy", STACK)
    victims = [psutil.Process(min(cluster.client.run(os.getpid).values()))]

    def kill(done, total):
        if done and victims:
            victims.pop().kill()

    image, recipe = open_image(tmp_path / "in.npy"), msd.Recipe(method="wiener")
    denoise_to_file(image, recipe, tmp_path / "out.zarr", cluster=cluster, progress=kill)
    assert not victims
    np.testing.assert_array_equal(np.asarray(open_image(tmp_path / "out.zarr").data), expected)


def test_a_scheduler_that_is_not_there_is_one_clear_error(monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="Cannot reach a scheduler"), clusters.joined(address):
            pass
