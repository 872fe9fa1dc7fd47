"""`auto` on simulated movies, beside frame by frame and PMD: error, spikes and CPU time."""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import common
import numpy as np
import recordings
import tifffile
from matplotlib.figure import Figure

import napari_multiscale_denoise as msd

SEED = 100  # the constants were tuned on others
MOVIES = {
    "calcium": partial(recordings.calcium, frames=500, side=128),
    "voltage": recordings.voltage,
    "calcium, shaking": recordings.jitter,
    "tissue that drifts, stretches and bleaches": recordings.deforming,
    "diffusing particles": recordings.diffusing,
    "cells that change shape": recordings.growing,
    "organelles that come and go": recordings.changing,
    "the same, shaking": partial(recordings.changing, shake=3),
    "nuclei in `TZYX`": recordings.embryo,
    "a focus that drifts": recordings.refocusing,
    "four exposures": recordings.fixed,
}
OURS = {
    "frame by frame": {"temporal": False},
    "the default": {},
    "`fast`": {"quality": "fast"},
}
PMD_BLOCKS = (20, 32)
PMD_FRAMES = 300  # it is made for long movies


def ours(movie, options):
    run = partial(msd.denoise, movie.noisy, axes=movie.axes, threads=1, **options)
    return min((common.timed(run) for _ in range(2)), key=lambda found: found[1])


def pmd(python, movie):
    """The result and the CPU times of a first and a second run, at whichever block size gives the least error."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "movie.tif"), Path(folder, "result.npy")
        tifffile.imwrite(source, movie.noisy)
        for side in PMD_BLOCKS:
            said = subprocess.check_output([python, Path(__file__).with_name("pmd_peer.py"), source, target, str(side)])
            found.append((np.load(target), *map(float, said.split()[-2:])))
    return max(found, key=lambda one: common.psnr(one[0], movie.clean))


def cell(movie, result, *times):
    seconds = " or ".join(f"{one:.1f}" for one in times)
    text = f"{common.gain(result, movie.noisy, movie.clean):.1f} dB, {seconds} s"
    if movie.spikes is None:
        return text
    kept, early = recordings.spike_rise(result, movie)
    return f"{text}; {kept:.0%}, {abs(early):.0%}"


def plot_traces(path):
    """A typical cell of the calcium and of the voltage movie: one pixel's trace, and the whole cell's."""
    figure = Figure((10, 4.6), layout="constrained")
    for name, column in zip(("calcium", "voltage"), figure.subplots(2, 2, sharex="col").T, strict=True):
        movie = MOVIES[name](SEED)
        result, shown = msd.denoise(movie.noisy, axes="TYX"), slice(0, 200)
        soma = movie.somata[np.argsort(np.count_nonzero(movie.spikes[shown], axis=0))[len(movie.somata) // 2]]
        pixel = np.zeros(soma.shape)
        pixel.flat[soma.argmax()] = 1
        for axes, (title, weights) in zip(column, {"one pixel": pixel, "the cell's mean": soma}.items(), strict=True):
            raw, truth, denoised = (
                np.tensordot(one[shown], weights / weights.sum()) for one in (movie.noisy, movie.clean, result)
            )
            axes.plot(raw, color="0.75", linewidth=0.8, label="raw")
            axes.plot(truth, color="black", linewidth=1.6, label="truth")
            axes.plot(denoised, color="tab:orange", linewidth=1, label="denoised")
            axes.set(title=f"{name}: {title}", ylabel="photons")
        column[1].set(xlabel="frame")
    figure.axes[0].legend(ncols=3, fontsize=8)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmd", metavar="PYTHON", help="an interpreter that has localmd 0.0.4")
    parser.add_argument("--plot", type=Path, help="draw traces before and after into this file")
    parser.add_argument("--only", nargs="*", choices=MOVIES, default=list(MOVIES), help="rows to measure")
    parser.add_argument("--data", help="not needed: the movies are simulated")
    options = parser.parse_args()
    columns = ["movie", "size", *OURS, *["PMD"] * bool(options.pmd)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name in options.only:
        movie = MOVIES[name](SEED)
        cells = [cell(movie, *ours(movie, settings)) for settings in OURS.values()]
        if options.pmd:
            cells.append(cell(movie, *pmd(options.pmd, movie)) if len(movie.noisy) >= PMD_FRAMES else "")
        print(f"| {name} | {'×'.join(map(str, movie.noisy.shape))} | {' | '.join(cells)} |", flush=True)
    movie = recordings.refocusing(SEED)
    errors = (msd.motion(movie.noisy, axes=movie.axes) - movie.shifts).std(axis=0)
    print("\nThe error of the drifting focus's shifts: {:.2f} slices, and {:.2f} and {:.2f} pixels.".format(*errors))
    if options.plot:
        plot_traces(options.plot)


if __name__ == "__main__":
    main()
