"""The mixer, patch recurrence and the two-step method beside their papers' figures, as Markdown tables."""

import itertools
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import grey, mean_psnr, parser, psnr, seconds, with_noise
from scipy import ndimage
from skimage.color import rgb2gray
from skimage.metrics import structural_similarity
from skimage.transform import downscale_local_mean

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.methods.patch_recurrence.needles import mean_of_patches

# Zontak, Mosseri and Irani, table 1, on the 100 Berkeley test images: sigma: (theirs, BM3D).
ZONTAK = {
    15: (30.93, 30.87),
    25: (28.49, 28.35),
    35: (27.04, 26.90),
    45: (26.03, 25.82),
    55: (25.25, 25.11),
    75: (24.12, 24.07),
}

LUKIN_SIGMA = 16.3  # gives the 23.87 dB of his noisy video
MIXER_OPTIONS = {"fast": {"fast": True}, "3 branches": {"branches": 3}, "local": {"mixing": "local"}}
MIXER_COLUMNS = "small branch", "large branch", "mixed", "gain", *MIXER_OPTIONS
FORMS = {"as published": {"as_published": True}, "default": {}}

COMPARED = {
    "soft": create("wavelet", spinning="none"),
    "cycle-spinning": create("wavelet"),
    "NeighShrinkSURE": create("neigh-shrink-sure", spinning="none"),
    "multispinning": create("neigh-shrink-sure", spinning="multi"),
    "`two-step`": create("two-step"),
}
# Aravind and Suresh, tables 1 and 2: (Set12 number, sigma): the PSNRs, then the SSIMs, of the methods above.
ARAVIND = {
    (8, 10): (32.32, 33.25, 34.25, 34.60, 34.40, 0.927, 0.927, 0.959, 0.962, 0.961),
    (8, 20): (28.71, 29.75, 30.86, 31.19, 31.76, 0.868, 0.868, 0.917, 0.920, 0.931),
    (8, 30): (26.55, 27.58, 28.96, 29.24, 30.06, 0.813, 0.813, 0.879, 0.880, 0.898),
    (8, 40): (24.86, 25.97, 27.59, 27.88, 28.65, 0.768, 0.768, 0.841, 0.844, 0.867),
    (9, 10): (29.99, 30.82, 32.63, 32.89, 33.34, 0.917, 0.917, 0.965, 0.966, 0.969),
    (9, 20): (26.27, 27.03, 28.61, 28.92, 29.00, 0.833, 0.833, 0.918, 0.917, 0.924),
    (9, 30): (24.22, 25.03, 26.40, 26.79, 26.84, 0.767, 0.767, 0.874, 0.868, 0.878),
    (9, 40): (22.87, 23.72, 25.04, 25.40, 25.30, 0.716, 0.716, 0.834, 0.825, 0.833),
    (10, 10): (30.71, 31.54, 32.61, 32.86, 32.95, 0.907, 0.907, 0.956, 0.957, 0.959),
    (10, 20): (27.34, 28.17, 29.09, 29.32, 29.42, 0.824, 0.824, 0.898, 0.901, 0.904),
    (10, 30): (25.30, 26.21, 27.13, 27.39, 27.86, 0.760, 0.760, 0.846, 0.850, 0.864),
    (10, 40): (23.88, 24.80, 25.89, 26.09, 26.59, 0.704, 0.704, 0.799, 0.799, 0.820),
}


def ssim(image, truth):
    return structural_similarity(image, truth, data_range=255, gaussian_weights=True, use_sample_covariance=False)


def results(method, images, sigma):
    return [np.clip(msd.denoise(noisy, method, sigma=sigma), 0, 255) for noisy in with_noise(images, sigma)]


def score(method, images, sigma):
    """The mean PSNR and SSIM."""
    pairs = zip(results(method, images, sigma), images, strict=True)
    return tuple(np.mean([(psnr(result, image), ssim(result, image)) for result, image in pairs], axis=0))


def at_best_strength(method, score_of):
    """The highest score at any strength, found by climbing in steps of 0.04."""
    at = cache(lambda step: score_of(create(method, strength=1 + 0.04 * step)))
    step = 0
    while (best := max((step, step - 1, step + 1), key=at)) != step:
        step = best
    return at(step)


def both(scores):
    return "{:.2f} / {:.3f}".format(*scores)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def oracle(noisy, clean):
    """Every patch replaced by the one on its needles, in 3 pyramids, that is closest to the clean patch."""

    def best(tile):
        distances = tile.distances(clean)
        chosen = np.arange(len(distances))[:, None, None] == distances.argmin(axis=0)
        return tile.patches(chosen, free=np.zeros(len(distances)), falloff=np.full(len(distances), 1e6))

    return mean_of_patches(best, noisy, pyramids=3, step=1)


def mixer_row(method, score_of):
    """Each branch alone at its best strength, the mix and its gain, then the mixer's other forms."""
    branches = [at_best_strength(branch.denoiser, score_of) for branch in method.each_branch()]
    mixed = score_of(method)
    others = (score_of(create(method, **more)) for more in MIXER_OPTIONS.values())
    return (
        *(f"{one:.2f}" for one in (*branches, mixed)),
        f"{mixed - max(branches):+.2f}",
        *(f"{one:.2f}" for one in others),
    )


def mixer(denoiser, numbers, sigmas, load, options):
    images = [load("set12")[number - 1] for number in numbers]
    table(
        f"Mixer over {denoiser} on Set12's images {', '.join(map(str, numbers))}, dB", "form", "sigma", *MIXER_COLUMNS
    )
    for (form, settings), sigma in itertools.product(FORMS.items(), options.sigma or sigmas):
        method = create("mixer", denoiser=denoiser, **settings)
        row(
            form, sigma, *mixer_row(method, lambda one, s=sigma: mean_psnr(partial(msd.denoise, method=one), images, s))
        )


def filmed(photograph, frames=6):
    """The middle of a photograph, through a camera that pans, rolls and zooms a little in each frame."""
    centre, shape = np.array(photograph.shape) / 2, np.array(photograph.shape) * 3 // 8

    def frame(time):
        cos, sin = np.cos(0.004 * time), np.sin(0.004 * time)
        matrix = (1 + 0.003 * time) * np.array([[cos, -sin], [sin, cos]])
        offset = centre + time * np.array([0.6, 1.3]) - matrix @ shape / 2
        return ndimage.affine_transform(photograph, matrix, offset, tuple(shape), mode="mirror")

    return np.clip([frame(time) for time in range(frames)], 0, 255)


def video(load, options):
    """Lukin's table 1: NL-means 33.91 dB, mixed 34.28. He does not name his videos."""
    if options.video:
        clips = [np.asarray(iio.imread(path, index=None), float) for path in options.video]
        clips = [rgb2gray(clip[..., :3]) if clip.ndim == 4 else clip for clip in clips]
    else:
        clips = [filmed(image) for image in load("set12")[7::2]]
    table(f"Mixer over nl-means on video at sigma {LUKIN_SIGMA}, mean dB of a frame", "form", "search", *MIXER_COLUMNS)

    def score_of(temporal, method):
        found = (msd.denoise(one, method, axes="TYX", sigma=LUKIN_SIGMA, temporal=temporal) for one in noisy)
        return np.mean(
            [psnr(*pair) for a, b in zip(found, clips, strict=True) for pair in zip(a.clip(0, 255), b, strict=True)]
        )

    noisy = with_noise(clips, LUKIN_SIGMA)
    for (form, settings), temporal in itertools.product(FORMS.items(), (False, True)):
        search = "5 frames" if temporal else "1 frame"
        row(form, search, *mixer_row(create("mixer", **settings), partial(score_of, temporal)))


def published_recurrence(load, options):
    images = load("bsd68")[::17]
    columns = "sigma", "as published", "over `bm3d`", "paper", "over 3 pyramids", "default", "`bm3d`"
    table("Patch recurrence on every 17th image of BSD68, dB", *columns)
    for sigma in options.sigma or (25, 55):
        published = [create("patch-recurrence", as_published=True, pyramids=count) for count in (17, 3)]
        full, three, default, bm3d = (score(one, images, sigma)[0] for one in (*published, "patch-recurrence", "bm3d"))
        paper = f"{np.subtract(*ZONTAK[sigma]):+.2f}" if sigma in ZONTAK else ""
        row(sigma, f"{full:.2f}", f"{full - bm3d:+.2f}", paper, f"{full - three:+.2f}", f"{default:.2f}", f"{bm3d:.2f}")


def recurrence(load, options):
    images = load("bsd68")
    table(
        "Patch recurrence on BSD68, dB / SSIM", "sigma", "17 pyramids", "3 pyramids", "`bm3d`", "paper", "paper's BM3D"
    )
    for sigma in options.sigma or (25, 55):
        methods = "patch-recurrence", create("patch-recurrence", pyramids=3), "bm3d"
        published = [f"{figure:.2f}" for figure in ZONTAK[sigma]] if sigma in ZONTAK else ["", ""]
        row(sigma, *(both(score(method, images, sigma)) for method in methods), *published)


def claims(load, options):
    """Patch recurrence's lead over BM3D, what 17 pyramids gain over 3, and the oracle."""
    images = load("bsd68")[::8]
    columns = "sigma", "17 pyramids", "over `bm3d`", "paper", "over 3", "without pooling", "over 3", "oracle"
    table("Patch recurrence on every 8th image of BSD68, dB", *columns)
    for sigma in options.sigma or (15, 35, 45, 75):
        settings = [
            {"pyramids": pyramids} | more for more in ({}, {"pooling": False, "margin": 0.4}) for pyramids in (17, 3)
        ]
        full, three, plain, plain_three = (score(create("patch-recurrence", **s), images, sigma)[0] for s in settings)
        oracles = [np.clip(made, 0, 255) for made in map(oracle, with_noise(images, sigma), images)]
        if options.oracle:
            options.oracle.mkdir(parents=True, exist_ok=True)
            iio.imwrite(options.oracle / f"oracle-{sigma}.png", oracles[0].round().astype(np.uint8))
        paper = f"{np.subtract(*ZONTAK[sigma]):+.2f}" if sigma in ZONTAK else ""
        leads = f"{full - score('bm3d', images, sigma)[0]:+.2f}", paper, f"{full - three:+.2f}"
        ideal = np.mean(list(map(psnr, oracles, images)))
        row(sigma, f"{full:.2f}", *leads, f"{plain:.2f}", f"{plain - plain_three:+.2f}", f"{ideal:.2f}")


def two_step(load, options):
    images, halved = load("set12"), partial(downscale_local_mean, factors=2)
    table(
        "Two-step on Set12, dB (the paper's)",
        "image",
        "sigma",
        *COMPARED,
        "first step alone",
        "as published",
        "its first step",
    )
    similarities, gains, published = [], [], []
    for (number, sigma), paper in ARAVIND.items():
        image = images[number - 1]
        *found, first = (results(method, [image], sigma)[0] for method in [*COMPARED.values(), "neigh-shrink-sure"])
        cells = (f"{psnr(result, image):.2f} ({theirs:.2f})" for result, theirs in zip(found, paper[:5], strict=True))
        steps = msd.explain(with_noise([image], sigma)[0], "two-step", as_published=True).denoised  # blind, as there
        shrunk, final = (psnr(np.clip(step, 0, 255), image) for step in steps)
        row(f"{number:02}", sigma, *cells, f"{psnr(first, image):.2f}", f"{final:.2f}", f"{shrunk:.2f}")
        published.append((paper[4], final, psnr(found[-1], image), final - shrunk))
        pairs = zip(found, paper[5:], strict=True)
        cells = (f"{ssim(halved(result), halved(image)):.3f} ({theirs:.3f})" for result, theirs in pairs)
        similarities.append((f"{number:02}", sigma, *cells, f"{ssim(found[-1], image):.3f}"))
        gains.append(psnr(found[-1], image) - psnr(first, image))
    print(f"\nThe second step gains {np.mean(gains):+.2f} dB on average, from {min(gains):+.2f} to {max(gains):+.2f}.")
    theirs, ours, default, second = np.mean(published, axis=0)
    print(f"Means: the paper {theirs:.2f}, as published {ours:.2f} (second step {second:+.2f}), default {default:.2f}.")
    table("SSIM after 2×2 averaging (the paper's)", "image", "sigma", *COMPARED, "`two-step`, full size")
    for cells in similarities:
        row(*cells)


_PEAK = """
import resource, sys, numpy, napari_multiscale_denoise as msd
msd.denoise(numpy.random.default_rng(0).normal(size=(512, 512)), "patch-recurrence", sigma=1)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10))
"""


def speed(load, options):
    noisy = with_noise([load("set12")[9]], 25)[0]

    def cost(method, repeats):
        msd.denoise(noisy[:64, :64], method, sigma=25)
        return seconds(lambda: msd.denoise(noisy, method, sigma=25, threads=1), repeats)

    table(f"CPU time on {noisy.shape[0]}×{noisy.shape[1]}", "method", "seconds", "against", "ratio")
    small = cost(create("mixer").each_branch()[0].denoiser, 15)
    for name, fast in ("`mixer`, fast", True), ("`mixer`", False):
        own = cost(create("mixer", fast=fast), 15)
        row(name, f"{own:.3f}", "its small branch", f"{own / small:.2f}")
    peer, unit = ("the `bm3d` package", "bm3d-reference") if "bm3d-reference" in msd.methods() else ("`bm3d`", "bm3d")
    reference = cost(unit, 1)
    methods = {f"`patch-recurrence`, {q}": create("patch-recurrence", quality=q) for q in ("best", "balanced", "fast")}
    methods["`patch-recurrence`, 3 pyramids"] = create("patch-recurrence", pyramids=3)
    methods |= {f"`{name}`": name for name in ("adaptive-pca", "two-step", "neigh-shrink-sure", "wavelet")}
    for name, method in methods.items():
        own = cost(method, 1)
        row(name, f"{own:.2f}", peer, f"{own / reference:.3f}")
    if sys.platform != "win32" and not options.quick:
        peak = int(subprocess.run([sys.executable, "-c", _PEAK], capture_output=True, check=True).stdout)
        print(f"\nA process that runs `patch-recurrence` on 512×512 peaks at {peak} MB.")


SECTIONS = {
    "mixer": partial(mixer, "nl-means", range(1, 8), (16, 35)),
    "mixer-pca": partial(mixer, "adaptive-pca", (5,), (25,)),
    "video": video,
    "published-recurrence": published_recurrence,
    "recurrence": recurrence,
    "claims": claims,
    "two-step": two_step,
    "speed": speed,
}


def main():
    made = parser(__doc__)
    made.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="the tables to print")
    made.add_argument("--sigma", nargs="+", type=int, help="other noise levels for the mixer and patch recurrence")
    made.add_argument("--oracle", type=Path, metavar="DIR", help="save the first oracle image of each sigma here")
    made.add_argument("--video", nargs="+", type=Path, help="clean 8-bit videos, in place of the simulated ones")
    made.add_argument("--quick", action="store_true", help="use 96×96 crops: the figures then only show that it runs")
    options = made.parse_args()

    def load(name):
        images = grey(options.data, name)
        return [image[80:176, 80:176] for image in images[:12]] if options.quick else images

    for name in options.only:
        with parallel.session(threads=1):
            SECTIONS[name](load, options)


if __name__ == "__main__":
    main()
