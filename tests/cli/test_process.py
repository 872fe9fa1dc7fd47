"""The command as a real process, with real signals."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io import open_image

STACK = record(blobs((12, 96, 104)) / 5).astype(np.uint16)
WORDS = ["run", "in.npy", "out.zarr", "--method", "wiener", "--axes", "TYX", "--threads", "1"]
STATUSES = {"SIGINT": 130, "SIGTERM": 143, "SIGKILL": -9}  # Windows has no SIGKILL
# The process signals itself as it is about to store its sixth tile, so that no test depends on timing.
SIGNALLED = """
import itertools, signal, sys
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.io.writing.output import Sink
from napari_multiscale_denoise.run import journal

journal.SECONDS_APART = 0
put, calls = Sink.put, itertools.count()
def signalling(*arguments):
    if next(calls) == 5:
        signal.raise_signal(int(sys.argv[1]))
    return put(*arguments)
Sink.put = signalling
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", STACK)


def python(code, *words):
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize(("name", "status"), [pair for pair in STATUSES.items() if hasattr(signal, pair[0])])
def test_a_stopped_run_resumes_to_the_same_result(tmp_path, capsys, name, status):
    stopped = python(SIGNALLED, str(getattr(signal, name).value), *WORDS)
    assert stopped.returncode == status
    assert "Traceback" not in stopped.stderr and ("goes on" in stopped.stderr) == (status > 0)
    assert not (tmp_path / "out.zarr").exists()
    assert main(WORDS) == 0
    assert "after 5 finished tiles" in capsys.readouterr().err
    assert open_image("out.zarr").data[...].tobytes() == msd.denoise(STACK, "wiener", axes="TYX").tobytes()


def test_a_run_loads_only_what_it_uses():
    code = "import sys; from napari_multiscale_denoise.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    heavy = {"napari", "qtpy", "dask", "distributed", "zarr", "matplotlib", "skimage", "pandas", "PIL"}
    assert not {"numpy", *heavy} & set(python(code).stdout.split())
    loaded = set(python(code, "run", "in.npy", "out.tif", "--method", "wiener").stdout.split())
    assert "tifffile" in loaded and not heavy & loaded
