"""What files cost beside their pixels, and what each place costs where we do a library's job or change its ways.

All in CPU time. The rows of `window` need a screen, or `xvfb-run -a`.
"""

import argparse
import contextlib
import gc
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import seconds

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.io.writing.zarr_chunks import Chunks
from napari_multiscale_denoise.run.batch import Batch

PLANES = np.random.default_rng(0).poisson(30, (100, 128, 128)).astype(np.uint16)
COMMAND = "from napari_multiscale_denoise.cli import main; main(['run', 'a.tif', 'b.tif', '--overwrite', '--quiet'])"
STALE = """
import sys, numba
from napari_multiscale_denoise import helper
from napari_multiscale_denoise._simd import jit
@(numba.njit(cache=True) if sys.argv[1] == "plain" else jit.kernel)
def answer():
    return helper.value()
sys.exit(answer())
"""


def process(code, folder):
    def children():
        return sum(os.times()[2:4])

    return seconds(lambda: subprocess.run([sys.executable, "-c", code], cwd=folder, check=True), 2, children)


def small_files(folder):
    (folder / "raw").mkdir()
    for number, plane in enumerate(PLANES):
        tifffile.imwrite(folder / f"raw/{number}.tif", plane)
    batch = Batch(msd.Recipe(), overwrite=True, threads=1)
    in_memory = seconds(lambda: [msd.denoise(plane, threads=1) for plane in PLANES], 2)
    from_files = seconds(lambda: batch.run([folder / "raw"], folder / "out"), 2)
    yield "100 files of 128×128 with their table and report, against the same planes in memory", from_files / in_memory


def imports(folder):
    tifffile.imwrite(folder / "a.tif", PLANES[0])
    start = process(COMMAND, folder)
    for name, code in {"pint": "import pint; pint.UnitRegistry()", "ome-types": "import ome_types"}.items():
        yield f"a command on 128×128 if it loaded {name}", process(f"{code}; {COMMAND}", folder) / start


def chunks(folder):
    ours = Chunks(folder / "a.zarr", "0", PLANES.shape, (1, 128, 128), PLANES.dtype, list("tyx"))
    theirs = zarr.open_array(folder / "a.zarr/0")

    def through(write):
        return seconds(lambda: [write(region, PLANES[region]) for region in ours.regions()])

    yield "planes of 128×128 written through zarr, against ours", through(theirs.__setitem__) / through(ours.write)


def cache(folder):
    """No ratio: after an update that changes an inlined file, 1 is the old code's answer and 2 the new one's."""
    (folder / "kernels.py").write_text(STALE)
    boot = f"import napari_multiscale_denoise as m; m.__path__.append({str(folder)!r}); import kernels"
    for kind in ("plain", "patched"):
        for value in (1, 2):
            (folder / "helper.py").write_text(f"import numba\nvalue = numba.njit(lambda: {value})\n")
            environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / kind)}
            answer = subprocess.run([sys.executable, "-B", "-c", boot, kind], cwd=folder, env=environment).returncode
        yield f"the answer of a kernel whose helper changed from 1 to 2, with the {kind} cache", answer


def window(folder):
    from window import open_window

    from napari_multiscale_denoise._napari import workarounds

    open_window().add_image(PLANES[0])
    pauses = []
    gc.callbacks.append(lambda phase, _: pauses.append(time.thread_time()))

    def longest_pause(context):
        import numba

        from napari_multiscale_denoise.methods.bilateral import _kernel

        kernels = [one for one in vars(_kernel).values() if getattr(one, "signatures", None)]
        pauses.clear()
        with context:
            for kernel in kernels * 12:
                numba.njit(kernel.signatures[:1])(kernel.py_func)
        return 1000 * np.diff(pauses)[::2].max()

    msd.denoise(PLANES[0], "bilateral")
    yield "longest collection while compiling, ms, unpatched", longest_pause(contextlib.nullcontext())
    yield "the same, patched", longest_pause(workarounds.sharing_the_interpreter())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small_files, imports, chunks, cache, window)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for part in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as name:
            for measure, figure in parts[part](Path(name)):
                print(f"| {measure} | {figure:.3g} |", flush=True)
