"""Known white noise on Set12: PSNR and CPU time of our BM3D and its peers, on one thread, in one run."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import bm3d
import common
import cv2
import numpy as np
from plots import quality_against_time
from skimage import restoration
from threadpoolctl import threadpool_limits

import napari_multiscale_denoise as msd

QUALITIES = ("fast", "balanced", "best")
# Step, search range and stages, from its quickest to its closest.
VAPOURSYNTH = [(8, 9, 1), (6, 7, 2), (4, 7, 2), (4, 12, 2), (3, 12, 2), (3, 19, 2), (2, 19, 2), (1, 19, 2)]
VAPOURSYNTH_SIGMA = 32 / 25  # it does best when told of more noise than there is


def package(image, sigma):
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return 255 * bm3d.bm3d(image / 255, sigma / 255, profile)


def opencv(image, sigma):
    return cv2.fastNlMeansDenoising(image.round().clip(0, 255).astype(np.uint8), None, 0.9 * sigma, 7, 15)


def skimage(image, sigma):
    return restoration.denoise_nl_means(image, 7, 6, h=0.6 * sigma, sigma=sigma)


TOOLS = {
    **{f"{m} {q}": partial(msd.denoise, method=m, quality=q, threads=1) for m in ("bm3d", "auto") for q in QUALITIES},
    "nl-means": partial(msd.denoise, method="nl-means", threads=1),
    "scikit-image NL-means": skimage,
    "OpenCV NL-means": opencv,
    "the bm3d package": package,
}


def in_process(tool, noisy, sigma):
    tool(noisy[0][:96, :96], sigma=sigma)
    return common.timed(lambda: [tool(image, sigma=sigma) for image in noisy])


def vapoursynth(python, settings, noisy, sigma):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(files[0], *noisy)
        words = [python, Path(__file__).with_name("vapoursynth_peer.py"), *files, VAPOURSYNTH_SIGMA * sigma, *settings]
        seconds = float(subprocess.check_output(list(map(str, words))))
        return list(np.load(files[1]).values()), seconds


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--sigma", type=float, default=25)
    parser.add_argument("--vapoursynth", metavar="PYTHON", help="an interpreter that has vapoursynth-bm3dcpu")
    parser.add_argument("--only", nargs="+", default=[""], metavar="START", help="the tools whose names start so")
    parser.add_argument("--plot", help="a PNG file for quality against time")
    options = parser.parse_args()
    clean = common.grey(options.data, "set12")
    noisy, planes = common.with_noise(clean, options.sigma), sum(image.size for image in clean) / 512**2
    runs = {name: partial(in_process, tool) for name, tool in TOOLS.items() if name.startswith(tuple(options.only))}
    for settings in VAPOURSYNTH if options.vapoursynth else ():
        name = "vapoursynth-bm3dcpu step {}, range {}, {} stages".format(*settings)
        runs[name] = partial(vapoursynth, options.vapoursynth, settings)
    points = {}
    print("| tool | PSNR | s per 512² |\n|---|---|---|")
    for name, run in runs.items():
        results, seconds = run(noisy, options.sigma)
        if seconds < 3:
            seconds = min(seconds, *(run(noisy, options.sigma)[1] for _ in range(2)))
        quality = np.mean([common.psnr(np.clip(r, 0, 255), c) for r, c in zip(results, clean, strict=True)])
        points[name] = seconds / planes, quality
        print(f"| {name} | {quality:.2f} | {seconds / planes:.3f} |", flush=True)
    report_ratios(points)
    if options.plot:
        quality_against_time({f"Set12, sigma {options.sigma:g}, per 512×512": points}, "PSNR (dB)", options.plot)


def report_ratios(points):
    """The peer's time at our PSNR is interpolated along its own best trade-off; past its best PSNR it is a bound."""
    front = []
    for seconds, quality in sorted(point for name, point in points.items() if name.startswith("vapoursynth")):
        if not front or quality > front[-1][1]:
            front.append((seconds, quality))
    for name in (name for name in points if name.startswith("bm3d")):
        seconds, quality = points[name]
        if "the bm3d package" in points:
            print(f"{name}: {points['the bm3d package'][0] / seconds:.0f}× faster than the bm3d package")
        if front:
            times, qualities = np.transpose(front)
            ratio = np.exp(np.interp(quality, qualities, np.log(times))) / seconds
            print(f"{name}: {'over ' * bool(quality > qualities[-1])}{ratio:.1f}× faster than vapoursynth-bm3dcpu")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        main()
