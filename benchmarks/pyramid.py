"""The pyramid and its denoisers on Set12: quality, gain against sigma, and speed.

python benchmarks/pyramid.py --data DIR [alone] [gains] [window] [peer] [speed] [--images N ...] [--plot FILE]
"""

from functools import partial
from pathlib import Path
from unittest import mock

import common
import numpy as np
from matplotlib.figure import Figure
from skimage.restoration import denoise_nl_means

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.core.method import Fitted
from napari_multiscale_denoise.core.registry import names

OURS = ("wiener", "bilateral", "tv", "stochastic", "nl-means", "ksvd", "bls-gsm", "bm3d", "foe", "brfoe")
SIGMAS = (10, 25, 50, 100, 200)
WAYS = {
    "blend": {},
    "published": {"as_published": True},
    "multi-pass": {"recombine": "multi-pass"},
    "swap": {"recombine": "swap"},
}
LINES = {"blend": "o-", "published": "s--", "multi-pass": "^:", "swap": "v-."}
WINDOWS = ((5, 21), (7, 13))  # the patch and search sizes at which nl-means meets scikit-image's


def alone(images, args):
    print("\n| PSNR in dB, at sigma |", " | ".join(map(str, args.sigmas)), "|")
    for name in args.denoisers:
        scores = (common.mean_psnr(partial(msd.denoise, method=name), images, sigma) for sigma in args.sigmas)
        print(f"| `{name}` |", " | ".join(f"{score:.2f}" for score in scores), "|", flush=True)


def each_level_once():
    """The ways to recombine denoise the same levels, and that is nearly all of the time."""
    run, results = Fitted.run, {}

    def remembered(fitted, block):
        key = repr(fitted.method), block.pixels.tobytes(), block.noise.covariance.tobytes()
        if key not in results:
            results[key] = run(fitted, block)
        return results[key].copy()

    return mock.patch.object(Fitted, "run", remembered)


def scores(name, images, sigma, ways):
    """The denoiser's PSNR, and each way's gain over its own first level: the paper's bilateral is wider than ours."""

    def score(**settings):
        return common.mean_psnr(partial(msd.denoise, method="pyramid", denoiser=name, **settings), images, sigma)

    with each_level_once():
        return score(scales=1), *(score(**WAYS[way]) - score(**WAYS[way], scales=1) for way in ways)


def gains(images, args):
    print("\n| gain in dB, at sigma", ", ".join(map(str, args.sigmas)), "| PSNR alone |", " | ".join(args.ways), "|")
    found = {}
    for name in args.denoisers:
        rows = np.transpose([scores(name, images, sigma, args.ways) for sigma in args.sigmas])
        found[name] = dict(zip(args.ways, rows[1:], strict=True))
        print(f"| `{name}` |", " | ".join(" ".join(f"{value:.2f}" for value in row) for row in rows), "|", flush=True)
    for way in args.ways:
        values = [row[way] for row in found.values()]
        means = ", ".join(f"{name} {np.mean(row[way]):.3f}" for name, row in found.items())
        print(f"{way}: least gain {np.min(values):.3f} dB, mean {np.mean(values):.2f} dB ({means})")
    if args.plot:
        plot(found, args.sigmas, args.plot)


def plot(found, sigmas, path):
    rows = -(-len(found) // 5)
    figure = Figure(figsize=(12, 2.5 * rows + 0.4), layout="constrained")
    for index, (name, ways) in enumerate(found.items()):
        axes = figure.add_subplot(rows, 5, index + 1, title=name, xscale="log")
        axes.axhline(0, color="0.7", linewidth=0.8)
        lines = [axes.plot(sigmas, values, LINES[way], markersize=4, label=way)[0] for way, values in ways.items()]
        axes.set_xticks(sigmas, map(str, sigmas))
        axes.minorticks_off()
        axes.set_ylim(min(axes.get_ylim()[0], -0.05), max(axes.get_ylim()[1], 1.2))  # so that small gains look small
    figure.legend(handles=lines, loc="outside upper center", ncols=len(lines), frameon=False)
    figure.supxlabel("sigma, on 0–255")
    figure.supylabel("gain over the denoiser alone, dB")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def window(images, args):
    """What is left of the gain over `wiener` once its window, 3×3 in the paper, is tuned too."""
    tuning = common.grey(args.data, "tuning")[::2]
    print()
    for sigma in args.sigmas:
        sized = {size: partial(msd.denoise, method="wiener", size=size) for size in (3, 5, 7, 9, 11, 15, 21, 31)}
        _, size = max((common.mean_psnr(denoise, tuning, sigma), size) for size, denoise in sized.items())
        alone = common.mean_psnr(sized[size], images, sigma)
        pyramid = partial(msd.denoise, method="pyramid", denoiser={"name": "wiener", "size": size})
        gain = common.mean_psnr(pyramid, images, sigma) - alone
        print(f"wiener at sigma {sigma}: best size {size}, {alone:.2f} dB alone, gain {gain:.2f} dB")


def ratio(one, other, rounds=9):
    """One call's CPU time over another's. They take turns, so that a change in the machine's load meets both."""
    return np.median([common.seconds(one, 1) / common.seconds(other, 1) for _ in range(rounds)])


def speed(images, args):
    large = max(images, key=np.size)

    def call(method, sigma=25, **parameters):
        return partial(msd.denoise, common.with_noise([large], sigma)[0], method, sigma=sigma, threads=1, **parameters)

    print(f"\nCPU time on {large.shape[0]}×{large.shape[1]}, one thread")
    for sigma in args.sigmas:
        print(
            f"pyramid over bm3d, sigma {sigma}: {ratio(call('pyramid', sigma), call('bm3d', sigma)):.2f}× bm3d's time"
        )
    for name in args.denoisers:
        msd.denoise(large[:64, :64], name, sigma=1)  # compile
        usual, heavy = (common.seconds(call(name, sigma), 2) for sigma in (25, 200))
        inside = common.seconds(call("pyramid", denoiser=name), 1)
        print(f"{name}: {usual:.2f} s at sigma 25, {heavy:.2f} s at sigma 200; in the pyramid, {inside:.2f} s at 25")
    if "bm3d-reference" in msd.methods() and not args.quick:
        print(f"the bm3d package: {common.seconds(call('bm3d-reference'), 1):.1f} s")
    for patch, search in WINDOWS:
        theirs = partial(their_nl_means, common.with_noise([large], 25)[0], 25, patch, search, 0.6)
        ours = call("nl-means", patch_size=patch, search_size=search)
        print(f"nl-means, patch {patch}, search {search}: {ratio(theirs, ours):.1f}× less time than scikit-image")


def their_nl_means(noisy, sigma, patch, search, h):
    return denoise_nl_means(noisy, patch, search // 2, h * sigma, fast_mode=True, sigma=sigma)


def peer(images, args):
    print("\nPSNR at sigma 25")
    for patch, search in WINDOWS:
        ours = partial(msd.denoise, method="nl-means", patch_size=patch, search_size=search)
        theirs = partial(their_nl_means, patch=patch, search=search)
        best, h = max((common.mean_psnr(partial(theirs, h=h), images, 25), h) for h in (0.5, 0.6, 0.8))
        print(
            f"nl-means, patch {patch}, search {search}: {common.mean_psnr(ours, images, 25):.2f} dB;",
            f"scikit-image {best:.2f} dB at its best h, {h} sigma",
        )


def main():
    parts = {part.__name__: part for part in (alone, gains, window, peer, speed)}
    parser = common.parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--denoisers", nargs="+", default=OURS, choices=names("denoisers"))
    parser.add_argument("--sigmas", nargs="+", type=int, default=SIGMAS)
    parser.add_argument("--ways", nargs="+", default=list(WAYS)[:3], choices=WAYS, help="the ways to recombine")
    parser.add_argument("--images", nargs="+", type=int, default=range(1, 13), choices=range(1, 13), help="of Set12")
    parser.add_argument("--quick", action="store_true", help="two of the images, and no bm3d package")
    parser.add_argument("--plot", type=Path, help="where to save the plot of the gains")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    images = common.grey(args.data, "set12")
    images = images[1::6] if args.quick else [images[number - 1] for number in args.images]
    with parallel.session(threads=1):
        for part in args.parts:
            parts[part](images, args)


if __name__ == "__main__":
    main()
