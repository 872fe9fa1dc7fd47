"""Memory and time from file to file, on large simulated data, and the command's start-up time.

Every figure comes from a fresh process. The full run needs about 8 GB of disk; `--small` needs 1 GB.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

COMMAND = "import sys; from napari_multiscale_denoise.cli import main; sys.exit(main())"
# It prints its own times, which leave out reading and writing, though not importing.
IN_MEMORY = """
import sys, time, tifffile
start = time.perf_counter(), time.process_time()
image = tifffile.imread(sys.argv[1])
print(time.perf_counter() - start[0], time.process_time() - start[1])
import napari_multiscale_denoise as msd
msd.denoise(image, sys.argv[2], axes="ZYX", quality="fast")
"""
IMPORTS = "import numba, scipy.ndimage, tifffile"


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak: float


def measure(code, *words):
    """The cost of a Python process, less the wall and CPU seconds that it prints."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", code, *map(str, words)], stdout=subprocess.PIPE) as process:
        wall, cpu = map(float, process.stdout.read().split() or (0, 0))
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {words}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start - wall, usage.ru_utime + usage.ru_stime - cpu, peak)


def simulate(path, shape, depth="Z"):
    """Camera counts of a smooth scene, written a strip at a time: a child's peak memory starts at this process's.

    Along Z the scene slides by, and along T it sways while its bright places swell and ebb.
    """
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal((256, 256)), 4, mode="wrap")
    photons = (1 + 30 * ((field - field.min()) / np.ptp(field)) ** 3).astype(np.float32)
    axes = f"{depth}YX"[-len(shape) :]
    offset, _ = tifffile.imwrite(path, shape=shape, dtype="u2", metadata={"axes": axes}, returnoffset=True)
    rows = np.resize(np.arange(256), shape[-2])
    with path.open("r+b") as file:
        file.seek(offset)
        for plane in range(int(np.prod(shape[:-2]))):
            shift = plane if depth == "Z" else round(3 * np.sin(plane / 9))
            light = photons if depth == "Z" else photons * (1 + 0.3 * np.sin(plane / 5 + photons / 4))
            for strip in np.array_split(rows, -(-len(rows) // 256)):
                scene = np.tile(light[(strip + shift) % 256], -(-shape[-1] // 256))[:, : shape[-1]]
                noise = np.sqrt(9 * scene + 16) * rng.standard_normal(scene.shape, np.float32)
                file.write((100 + 3 * scene + noise).astype("u2").tobytes())
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--small", action="store_true", help="a sixth of the size: the least that still takes several tiles"
    )
    parser.add_argument("--method", default="auto", help="one that has a quality")
    parser.add_argument("--scratch", type=Path, help="where to put the files; by default the temporary folder")
    parser.add_argument(
        "--only", choices=["start", "files", "depth", "movie", "plane"], nargs="+", help="rows to measure"
    )
    options = parser.parse_args()
    side, slices, plane = (512, 64, 4096) if options.small else (1024, 100, 16384)

    def wanted(*rows):
        return not options.only or set(rows) & set(options.only)

    def show(name, figure, limit):
        print(f"| {name} | {figure} | {limit} |", flush=True)

    def ratio(cost, other):
        return f"{cost.wall / other.wall:.2f}× (CPU {cost.cpu / other.cpu:.2f}×)"

    def megabytes(shape):
        return f"{'×'.join(map(str, shape))}, {2 * np.prod(shape) / 1e6:,.0f} MB"

    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        folder = Path(name)

        def run(source, ending="ome.tif", *words):
            with tempfile.TemporaryDirectory(dir=folder) as out:
                words = words or ("--method", options.method, "--quality", "fast")
                return measure(COMMAND, "run", source, f"{out}/out.{ending}", "--quiet", *words)

        print("| measure | result | limit |\n|---|---|---|")
        small = simulate(folder / "small.tif", (128, 128))
        run(small), run(simulate(folder / "thin.tif", (8, 128, 128)))  # so that nothing below compiles
        if wanted("start"):
            pairs = [(run(small, "tif", "--method", options.method), measure(IMPORTS)) for _ in range(5)]
            ours, imports = (
                Cost(statistics.median(c.wall for c in costs), statistics.median(c.cpu for c in costs), 0)
                for costs in zip(*pairs, strict=True)
            )
            show(f"second start, 128×128, against `{IMPORTS}`", ratio(ours, imports), "2.5×")
        if wanted("files"):
            short = simulate(folder / "short.tif", (slices, side, side))
            to_tiff = run(short)
            in_memory = measure(IN_MEMORY, short, options.method)
            for kind, cost in [("TIFF", to_tiff), ("OME-Zarr", run(short, "ome.zarr"))]:
                show(
                    f"TIFF to {kind} against in memory, {megabytes((slices, side, side))}",
                    ratio(cost, in_memory),
                    "1.2×",
                )
        for row, axis, length, words, limits in [
            ("depth", "Z", 48, ("--method", options.method), ("1.5 GB", "1.3×")),
            ("movie", "T", 64 if options.small else 400, ("--temporal",), ("1 GB", "1.2×")),
        ]:
            if wanted(row):
                _, short, long = (
                    run(simulate(folder / "large.tif", (planes, 512, 512), axis), "ome.tif", *words)
                    for planes in (16, length, 10 * length)  # the first compiles
                )
                name, pace = f"`{axis}YX`, {megabytes((10 * length, 512, 512))}", 10 * length / long.wall
                show(name, f"{long.peak / 1e9:.2f} GB at the peak, {pace:.0f} planes a second", limits[0])
                show("that against a tenth of it: time", ratio(long, short), "11×")
                show("that against a tenth of it: memory", f"{long.peak / short.peak:.2f}×", limits[1])
        if wanted("plane"):
            cost = run(simulate(folder / "large.tif", (plane, plane)), "ome.zarr")
            show(f"peak memory, {megabytes((plane, plane))}", f"{cost.peak / 1e9:.2f} GB", "1.5 GB")


if __name__ == "__main__":
    main()
