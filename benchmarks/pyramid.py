"""The pyramid and its denoisers on Set12: quality, gain against sigma, and speed.

python benchmarks/pyramid.py --data DIR [gains] [speed] [--quick] [--plot docs/images/pyramid-gains.png]
"""

from functools import partial
from pathlib import Path

import common
import numpy as np
from matplotlib.figure import Figure
from skimage.restoration import denoise_nl_means

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.method import names

OURS = ("wiener", "bilateral", "tv", "stochastic", "nl-means", "ksvd", "bls-gsm", "bm3d")
SIGMAS = (10, 25, 50, 100, 200)
WAYS = {"blend": "o-", "swap": "s--", "multi-pass": "^:"}


def gains(images, args):
    print("\n| gain in dB, at sigma", ", ".join(map(str, args.sigmas)), "| PSNR alone |", " | ".join(args.ways), "|")
    found = {}
    for name in args.denoisers:
        alone = np.array([common.mean_psnr(partial(msd.denoise, method=name), images, s) for s in args.sigmas])
        found[name] = {}
        for way in args.ways:
            pyramid = partial(msd.denoise, method="pyramid", denoiser=name, recombine=way)
            found[name][way] = [common.mean_psnr(pyramid, images, sigma) for sigma in args.sigmas] - alone
        cells = (" ".join(f"{value:.2f}" for value in row) for row in [alone, *found[name].values()])
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
    for way in args.ways:
        values = [row[way] for row in found.values()]
        means = ", ".join(f"{name} {np.mean(row[way]):.3f}" for name, row in found.items())
        print(f"{way}: least gain {np.min(values):.3f} dB, mean {np.mean(values):.2f} dB ({means})")
    if args.plot:
        plot(found, args.sigmas, args.plot)


def plot(found, sigmas, path):
    rows = -(-len(found) // 4)
    figure = Figure(figsize=(11, 2.5 * rows + 0.4), layout="constrained")
    for index, (name, ways) in enumerate(found.items()):
        axes = figure.add_subplot(rows, 4, index + 1, title=name, xscale="log")
        axes.axhline(0, color="0.7", linewidth=0.8)
        lines = [axes.plot(sigmas, values, WAYS[way], markersize=4, label=way)[0] for way, values in ways.items()]
        axes.set_xticks(sigmas, map(str, sigmas))
        axes.minorticks_off()
        axes.set_ylim(min(axes.get_ylim()[0], -0.05), max(axes.get_ylim()[1], 1.2))  # so that small gains look small
    figure.legend(handles=lines, loc="outside upper center", ncols=len(lines), frameon=False)
    figure.supxlabel("sigma, on 0–255")
    figure.supylabel("gain over the denoiser alone, dB")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def speed(images, args):
    large = max(images, key=np.size)

    def seconds(method, sigma=25, repeats=3, **parameters):
        noisy = common.with_noise([large], sigma)[0]
        return common.seconds(lambda: msd.denoise(noisy, method, sigma=sigma, threads=1, **parameters), repeats)

    print(f"\nCPU time on {large.shape[0]}×{large.shape[1]}, one thread")
    for sigma in args.sigmas:
        ratio = seconds("pyramid", sigma, 5) / seconds("bm3d", sigma, 5)
        print(f"pyramid over bm3d, sigma {sigma}: {ratio:.2f}× the time of bm3d")
    unit = seconds("bm3d")
    times = {name: [seconds(name, sigma, 2) for sigma in (25, 200)] for name in args.denoisers}
    for name, (usual, heavy) in times.items():
        print(f"{name}: {usual / unit:.2f}× the time of bm3d at sigma 25, {heavy / unit:.2f}× at sigma 200")
    if "bm3d-reference" in msd.methods() and not args.quick:
        slowest = max(times, key=lambda name: max(times[name]))
        ratio = seconds("bm3d-reference", repeats=1) / max(times[slowest])
        print(f"the slowest, {slowest}: {ratio:.0f}× less time than the bm3d package")

    for patch, distance in [(5, 10), (7, 6)]:
        ours = partial(msd.denoise, method="nl-means", threads=1, patch_size=patch, search_size=2 * distance + 1)

        def theirs(noisy, sigma, h, patch=patch, distance=distance):
            return denoise_nl_means(noisy, patch, distance, h * sigma, fast_mode=True, sigma=sigma)

        their_psnr, h = max((common.mean_psnr(partial(theirs, h=h), images, 25), h) for h in (0.5, 0.6, 0.8))
        noisy = common.with_noise([large], 25)[0]
        ratio = common.seconds(partial(theirs, noisy, 25, h)) / common.seconds(partial(ours, noisy, sigma=25))
        print(
            f"nl-means, patch {patch}, search {2 * distance + 1}: {ratio:.1f}× less time than scikit-image;",
            f"{common.mean_psnr(ours, images, 25):.2f} dB against {their_psnr:.2f} dB at its best h, {h} sigma",
        )


def main():
    parts = {part.__name__: part for part in (gains, speed)}
    parser = common.parser(__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--denoisers", nargs="+", default=OURS, choices=names("denoisers"))
    parser.add_argument("--sigmas", nargs="+", type=int, default=SIGMAS)
    parser.add_argument("--ways", nargs="+", default=list(WAYS), choices=WAYS, help="the ways to recombine")
    parser.add_argument("--quick", action="store_true", help="two of the images, and no bm3d package")
    parser.add_argument("--plot", type=Path, help="where to save the plot of the gains")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    images = common.grey(args.data, "set12")
    for part in args.parts:
        parts[part](images[1::6] if args.quick else images, args)


if __name__ == "__main__":
    main()
