"""The speed of `auto` against an earlier release, by quality and by threads; with data, also beside its peers.

The releases take turns, each in a process of its own, so that a slow spell of the machine hits them alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np
import recordings
import specimens

HERE = Path(__file__).parent
STACK = (48, 512, 512)


def cells(shape, kind=specimens.filaments, seed=0):
    return 2 + 20 * specimens.imaged(kind(np.random.default_rng(seed), shape), 1.3)


def _mosaic():
    """Sixteen fields of view, with sharp seams between them."""
    fields = [cells((512, 512), kind, seed) for kind in specimens.KINDS for seed in range(4)]
    return np.block([fields[row::4] for row in range(4)])


def _drifting(volume):
    """A slice of the volume as it drifts and bleaches."""
    plane = volume[len(volume) // 2]
    return np.array([np.roll(plane, (t // 4, t // 7), (0, 1)) * (1 - t / 200) for t in range(len(volume))])


def _tiny_frames():
    return cells((400, 640)).reshape(25, 16, 40, 16).swapaxes(1, 2).reshape(-1, 16, 16)


_volume = cache(lambda: cells(STACK))
MOVIE, APART = ({"axes": "TYX", "temporal": temporal} for temporal in (True, False))
JOBS = {
    "plane": ("512×512", lambda: cells((512, 512)), {}),
    "mosaic": ("2048×2048 mosaic", _mosaic, {}),
    "volume": ("48×512×512 as `ZYX`", _volume, {"axes": "ZYX"}),
    "movie": ("48×512×512, a drifting movie", lambda: _drifting(_volume()), MOVIE),
    "changing": ("48×512×512, the volume as a movie", _volume, MOVIE),
    "tiny": ("1,000×16×16, frame by frame", _tiny_frames, APART),
    "calcium": ("240×256×256, calcium imaging", lambda: recordings.calcium(frames=240, side=256).clean, MOVIE),
}


class Outcome(NamedTuple):
    wall: float
    cpu: float
    gain: float


class Release:
    def __init__(self, source, folder, stack):
        self._environment, self._folder = {**os.environ, "PYTHONPATH": str(source)}, folder
        self._worker = stack.enter_context(self._start(self._environment))

    def _start(self, environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, HERE / "timed_worker.py"], env=environment, **pipes)

    def _job(self, noisy, options):
        np.save(self._folder / "in.npy", noisy)
        return json.dumps([str(self._folder / "in.npy"), str(self._folder / "out.npy"), options])

    def run(self, noisy, clean, **options):
        print(self._job(noisy, options), file=self._worker.stdin, flush=True)
        seconds = json.loads(self._worker.stdout.readline())
        return Outcome(*seconds, common.gain(np.load(self._folder / "out.npy"), noisy, clean))

    def first_run(self, noisy):
        """Wall seconds from the start of Python to the result, with nothing compiled."""
        with tempfile.TemporaryDirectory() as compiled:
            job, start = self._job(noisy, {}), time.perf_counter()
            with self._start({**self._environment, "NUMBA_CACHE_DIR": compiled}) as worker:
                worker.communicate(job)
            return time.perf_counter() - start


def recorded(photons):
    noisy, clean = specimens.camera(np.random.default_rng(1), photons)
    return (100 + 4 * noisy).round().astype(np.uint16), (100 + 4 * clean).astype(np.float32)


def measure(releases, name, rounds):
    title, make, options = JOBS[name]
    noisy, clean = recorded(make())
    ways = [(release, quality, 1) for quality in ("balanced", "fast") for release in releases]
    ways.append((releases[0], "balanced", 2))
    rounds *= 5 if noisy.size < 1e6 else 1
    found = [
        [release.run(noisy, clean, quality=quality, threads=threads, **options) for release, quality, threads in ways]
        for _ in range(rounds)
    ]
    new, old, new_fast, old_fast, two = (Outcome(*row) for row in np.min(found, axis=0))
    columns = [
        f"{new.cpu:.2f}",
        f"{old.cpu / new.cpu:.2f}×, {new.gain - old.gain:+.2f} dB",
        f"{old_fast.cpu / new_fast.cpu:.2f}×, {new_fast.gain - old_fast.gain:+.2f} dB",
        f"{new.cpu / new_fast.cpu:.2f}×, {new_fast.gain - new.gain:+.2f} dB",
        f"{new.wall / two.wall:.2f}×",
        f"{noisy.size / two.wall / 1e6:.1f}",
    ]
    print(f"| {title} | {' | '.join(columns)} |", flush=True)


def unpacked(revision, folder):
    archive = subprocess.check_output(["git", "-C", HERE.parent, "archive", revision, "src"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder / "src"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="35302c5", metavar="COMMIT", help="the earlier release")
    parser.add_argument("--only", nargs="+", choices=[*JOBS, "first"], default=[*JOBS, "first"], help="rows to measure")
    parser.add_argument("--rounds", type=int, default=2, help="the best of so many runs counts; the first may compile")
    parser.add_argument("--data", help="also run microscopy.py on this folder, and redraw the README's plot")
    parser.add_argument("--pmd", metavar="PYTHON", help="also run movies.py, with this interpreter that has localmd")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        releases = [Release(path, folder, stack) for path in (HERE.parent / "src", unpacked(options.against, folder))]
        print(
            f"| job | CPU s | against {options.against} | the same for `fast` | `fast` against the default",
            "| two threads against one | megapixels a second on two |\n" + "|---" * 7 + "|",
        )
        for name in (name for name in JOBS if name in options.only):
            measure(releases, name, options.rounds)
        if "first" in options.only:
            plane = recorded(JOBS["plane"][1]())[0]
            new, old = np.min([[one.first_run(plane) for one in releases] for _ in range(options.rounds)], axis=0)
            print(f"\nthe first run, which compiles: {new:.1f} s, against {old:.1f} s\n", flush=True)
    if options.data:
        plot = HERE.parent / "docs" / "images" / "microscopy.png"
        subprocess.check_call([sys.executable, HERE / "microscopy.py", "--data", options.data, "--plot", plot])
    if options.pmd:
        subprocess.check_call([sys.executable, HERE / "movies.py", "--pmd", options.pmd])


if __name__ == "__main__":
    main()
