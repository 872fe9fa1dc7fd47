"""Blind denoising of real microscopy: quality and CPU time of `auto` and its peers, on one thread, in one run."""

from collections import defaultdict
from functools import partial

import common
import ndsafir
import numpy as np
from plots import quality_against_time
from skimage import restoration
from threadpoolctl import threadpool_limits

import napari_multiscale_denoise as msd


def nd_safir(image, axes):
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


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--every", type=int, default=1, help="use every Nth pair")
    parser.add_argument("--no-bm4d", action="store_true", help="leave out BM4D, which takes minutes")
    parser.add_argument("--plot", help="a PNG file for quality against time")
    options = parser.parse_args()
    pairs, (stack, truth) = common.pairs(options.data)[:: options.every], common.volume(options.data)
    gains, times = defaultdict(lambda: defaultdict(list)), defaultdict(float)
    for tool in TOOLS.values():  # compile, and import
        tool(pairs[0][1], axes="YX"), tool(stack[:8, :48, :48], axes="ZYX")
    planes = sum(noisy.size for _, noisy, _ in pairs) / 512**2
    for group, noisy, clean in pairs:  # the tools take turns, so that a slow spell of the machine hits them alike
        for name, tool in TOOLS.items():
            result, seconds = common.timed(partial(tool, noisy, axes="YX"))
            gains[name][group].append(common.gain(result, noisy, clean))
            times[name] += seconds / planes
    in_3d = {name: partial(tool, axes="ZYX") for name, tool in TOOLS.items()}
    if not options.no_bm4d:
        in_3d["BM4D, told the noise"] = told_bm4d
    groups, points = sorted({group for group, *_ in pairs}), {"planes": {}, "volume": {}}
    print("| tool |", " | ".join(groups), "| s per 512² | volume | s |\n|" + "---|" * (len(groups) + 4))
    for name, tool in in_3d.items():
        result, seconds = common.timed(partial(tool, stack))
        points["volume"][name] = seconds, common.gain(result, stack, truth)
        cells = [""] * (len(groups) + 1)
        if name in TOOLS:
            means = [np.mean(gains[name][group]) for group in groups]
            points["planes"][name] = times[name], np.mean(means)
            cells = [*(f"{mean:.2f}" for mean in means), f"{times[name]:.3f}"]
        print(f"| {name} | {' | '.join(cells)} | {points['volume'][name][1]:.2f} | {seconds:.2f} |", flush=True)
    if options.plot:
        panels = {"Real planes, per 512×512": points["planes"], "A 32×128×128 volume": points["volume"]}
        quality_against_time(panels, "error removed (dB)", options.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
