"""Blind denoising of real microscopy: error removed, objects kept and CPU time of `auto` and its peers, on one thread.

Faint objects are added to each real image. A tool keeps the share of their light that is in the difference between its
results with and without them.
"""

import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import common
import numpy as np
from plots import quality_against_time
from skimage import restoration
from threadpoolctl import threadpool_limits

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.assess.planting import SHAPES, Ground
from napari_multiscale_denoise.assess.recovery import VISIBLE
from napari_multiscale_denoise.noise.model import ChannelNoise

PLANTED = [shape for shape in SHAPES if shape.kind != "event"]
N2V = "Noise2Void"


def nd_safir(image, axes):
    import ndsafir

    image = image.astype(np.float32)
    gains, offsets = ndsafir.calibrate_poisson_gaussian(image, axes=axes)
    if min(gains) <= 0:
        return ndsafir.denoise_gaussian(image, axes=axes, nthreads=1)
    return ndsafir.denoise_poisson_gaussian(image, axes=axes, gains=gains, offsets=offsets, nthreads=1)


def nl_means(image, axes):
    image = image.astype(np.float32)
    sigma = restoration.estimate_sigma(image)
    size, distance = (7, 6) if axes == "YX" else (3, 3)
    return restoration.denoise_nl_means(image, size, distance, h=0.8 * sigma, sigma=sigma, preserve_range=True)


def told_bm4d(image):
    """Given the volume's true camera model, through the generalised Anscombe transform."""
    import bm4d

    profile, floor = bm4d.BM4DProfile(), 3 / 8 + (6 / 4) ** 2
    profile.num_threads = 1
    stabilised = bm4d.bm4d(2 * np.sqrt(np.maximum((image - 100.0) / 4 + floor, 0)), 1.0, profile)
    return 100 + 4 * (stabilised**2 / 4 - floor + 1 / 4)


TOOLS = {
    **{f"auto {quality}": partial(msd.denoise, quality=quality, threads=1) for quality in ("fast", "balanced", "best")},
    "ND-SAFIR": nd_safir,
    "scikit-image NL-means": nl_means,
}


def noise_of(noisy, clean):
    """White noise whose variance is a line, fitted to the pair, so that no tool under test sizes the objects."""
    slope, floor = np.polyfit(clean.ravel(), np.square(noisy - clean).ravel(), 1)
    levels, squares = np.quantile(clean, [0.01, 0.99]), np.square(noisy - clean)
    variances = np.maximum(floor + slope * levels, squares[clean <= np.quantile(clean, 0.05)].mean())
    return ChannelNoise(intensities=levels.tolist(), sigmas=np.sqrt(variances).tolist(), slope=max(slope, 0))


def planted(noisy, clean):
    """The image with an object in each plot, at the clarity at which anyone sees it; and the objects, with shapes."""
    ground, rng = Ground(noisy[None, ..., None].astype(float), (noise_of(noisy, clean),)), np.random.default_rng(0)
    plots, pixels, objects = ground.plots(), ground.pixels.copy(), []
    for plot, turn in zip(plots, rng.permutation(len(plots)), strict=True):
        shape = PLANTED[turn % len(PLANTED)]
        for one in ground.plant(plot, shape, VISIBLE, rng):
            pixels[one.window] += one.recorded
            objects.append((shape, one))
    return pixels[0, ..., 0].astype(np.float32), objects


def blind(tool, noisy, with_objects):
    """The result, what the objects change in it, and the CPU time of one run."""
    result, seconds = common.timed(partial(tool, noisy, axes="YX"))
    without = tool(noisy.astype(np.float32), axes="YX")  # of one type, so that the objects are all that differs
    return result, tool(with_objects, axes="YX") - without, seconds


def noise2void(python, minutes, noisy, with_objects):
    """Like `blind`. One network, trained on the image with the objects, predicts both."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "planes.npy"), Path(folder, "results.npy")
        np.save(source, np.array([with_objects, noisy], np.float32))
        said = subprocess.check_output(
            [python, Path(__file__).with_name("n2v_peer.py"), source, target, str(60 * minutes)], text=True
        )
        changed, result = np.load(target)
    steps, seconds = said.split()[-2:]
    print(f"{N2V} trained for {steps} steps", file=sys.stderr)
    return result, changed - result, float(seconds)


def on_planes(tools, pairs):
    """By tool: the mean gain in each group, the CPU time for 512×512, and the share kept of each shape."""
    gains, times = defaultdict(partial(defaultdict, list)), defaultdict(float)
    light = defaultdict(partial(np.zeros, (2, len(PLANTED))))
    planes = sum(noisy.size for _, noisy, _ in pairs) / 512**2
    for group, noisy, clean in pairs:  # the tools take turns, so that a slow spell of the machine hits them alike
        with_objects, objects = planted(noisy, clean)
        for name, tool in tools.items():
            result, change, seconds = tool(noisy, with_objects)
            gains[name][group].append(common.gain(result, noisy, clean))
            times[name] += seconds / planes
            for shape, one in objects:
                returned = one.fitted(change[None, ..., None][one.window])
                light[name][:, PLANTED.index(shape)] += returned, one.fitted(one.recorded)
    return {name: ([*map(np.mean, gains[name].values())], times[name], np.divide(*light[name])) for name in tools}


def print_table(columns, rows):
    print("| tool |", " | ".join(columns), "|\n|" + "---|" * (len(columns) + 1))
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")
    print(flush=True)


def report_planes(tools, pairs):
    """Print the table, and return each tool's point for the plot."""
    found, groups = on_planes(tools, pairs), dict.fromkeys(group for group, *_ in pairs)
    rows = {
        name: [*(f"{gain:.2f}" for gain in gains), f"{seconds:.3f}", *(f"{share:.0%}" for share in kept)]
        for name, (gains, seconds, kept) in found.items()
    }
    print_table([*groups, "s per 512²", *(shape.name for shape in PLANTED)], rows)
    return {name: (seconds, np.mean(gains)) for name, (gains, seconds, _) in found.items()}


def report_volume(tools, stack, truth):
    points = {}
    for name, tool in tools.items():
        result, seconds = common.timed(partial(tool, stack))
        points[name] = seconds, common.gain(result, stack, truth)
    print_table(["volume", "s"], {name: [f"{gain:.2f}", f"{seconds:.2f}"] for name, (seconds, gain) in points.items()})
    return points


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--every", type=int, default=1, help="use every Nth pair")
    parser.add_argument("--pairs", nargs="+", metavar="SET/NAME", help="only these, with a table for each; no volume")
    parser.add_argument("--only", nargs="+", choices=[*TOOLS, N2V], help="the tools to measure")
    parser.add_argument("--n2v", metavar="PYTHON", help="an interpreter that has careamics 0.3.5; use with --pairs")
    parser.add_argument("--n2v-minutes", type=float, default=4, help="CPU minutes of training on each image")
    parser.add_argument("--no-bm4d", action="store_true", help="leave out BM4D, which takes minutes")
    parser.add_argument("--plot", help="a PNG file for quality against time; not with --pairs")
    options = parser.parse_args()
    if N2V in (options.only or ()) and not options.n2v:
        parser.error(f"{N2V} needs --n2v")
    if options.pairs and options.plot:
        parser.error("--plot draws all the pairs and the volume; leave out --pairs")
    chosen = {name: tool for name, tool in TOOLS.items() if name in (options.only or TOOLS)}
    in_2d = {name: partial(blind, tool) for name, tool in chosen.items()}
    if options.n2v and N2V in (options.only or [N2V]):
        in_2d[N2V] = partial(noise2void, options.n2v, options.n2v_minutes)
    named = [[(name, *one) for _, *one in common.pairs(options.data, *name.split("/"))] for name in options.pairs or ()]
    tables = named or [common.pairs(options.data)[:: options.every]]
    for tool in chosen.values():  # compile, and import
        tool(tables[0][0][1], axes="YX")
    for pairs in tables:
        planes = report_planes(in_2d, pairs)
    if options.pairs:
        return
    stack, truth = common.volume(options.data)
    in_3d = {name: partial(tool, axes="ZYX") for name, tool in chosen.items()}
    for tool in in_3d.values():
        tool(stack[:8, :48, :48])
    if not (options.no_bm4d or options.only):
        in_3d["BM4D, told the noise"] = told_bm4d
    volume = report_volume(in_3d, stack, truth)
    if options.plot:
        panels = {"Real planes, per 512×512": planes, "A 32×128×128 volume": volume}
        quality_against_time(panels, "error removed (dB)", options.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
