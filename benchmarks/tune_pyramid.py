"""Write the table of `pyramid`'s settings, by the true error on the tuning photographs, sharp and blurred.

python benchmarks/tune_pyramid.py --data DIR [--as-published] [DENOISER ...]

With --as-published it writes the paper's table: the swap's scales and threshold at each sigma, on 20 photographs.
"""

import itertools
import json
import math
from functools import cache

import common
import numpy as np
from scipy import ndimage

from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.core.block import Block
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.core.recording import Recording
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.pyramid.levels import Settings, denoise_levels, fitted, recombined
from napari_multiscale_denoise.methods.pyramid.tuning import (
    CHOICES,
    MOST_SCALES,
    PLAIN,
    PUBLISHED_TABLE,
    TABLE,
    published_denoiser,
    search,
    signature,
)
from napari_multiscale_denoise.ops.contrast import TUNING_SIGMAS

SIGMAS = (2, 5, 10, 25, 50, 100, 200)
BLURS = (0, 0.7, 1.3, 2.5)  # in pixels; the optics of a microscope blur its images
NEGLIGIBLE = 0.015  # dB
AVERSION = 10  # a loss on one image counts this many times as much as a gain on another


def rows(images):
    """A row for each blur and sigma, at its images' median signature, with the nearest (recording, truth) pairs."""
    centres, examples = [], []
    for blur, sigma in itertools.product(BLURS, SIGMAS):
        truths = [ndimage.gaussian_filter(image, blur).astype(np.float32) for image in images]
        recordings = [Recording(Spectrum.of_white(sigma), lambda n=n: [n]) for n in common.with_noise(truths, sigma)]
        signatures = [signature(recording) for recording in recordings]
        centres.append(tuple(np.median(signatures, axis=0).round(2).tolist()))
        examples += zip(signatures, recordings, truths, strict=True)
    found = {}
    for own, recording, truth in examples:
        found.setdefault(min(centres, key=lambda centre: math.dist(centre, own)), []).append((recording, truth))
    return sorted(found.items())


def levels_of(denoiser, recording, as_published=False):
    denoisers = fitted(denoiser, recording, MOST_SCALES, as_published)
    return denoise_levels(denoisers, Block(recording.samples[0], recording.noise), as_published)


def tune(denoiser, examples):
    """The best settings, and their gain on each example in dB."""
    pyramids = [(levels_of(denoiser, recording), truth) for recording, truth in examples]

    @cache
    def scores(settings):
        return np.array([common.psnr(recombined(levels, settings, "blend"), truth) for levels, truth in pyramids])

    def error(settings):
        gains = scores(settings) - scores(PLAIN)
        return -np.minimum(gains, AVERSION * gains).mean()

    best = search(error, {})
    # A scale doubles a tile's margin, and a threshold costs faint spots that photographs lack. Both must pay.
    for name in ("scales", "threshold"):
        options = (best._replace(**{name: value}) for value in CHOICES[name])
        best = next((option for option in options if error(option) <= error(best) + NEGLIGIBLE), best)
    if error(best) > -NEGLIGIBLE:
        best = PLAIN._replace(overlap=max(CHOICES["overlap"]))  # the mildest, should a user ask for more scales
    return best, scores(best) - scores(PLAIN)


def blend_rows(name, examples):
    for centre, members in examples:
        settings, gains = tune(create(name), members)
        print(f"{name} at {centre}: {settings} gains {gains.mean():.2f} dB, at least {gains.min():.2f}", flush=True)
        yield {"signature": centre, "settings": settings._asdict()}


def published_rows(name, images):
    """Section 5 of the paper: at each sigma, the scales and threshold with the best mean PSNR."""
    rows, denoiser = {"scales": {}, "threshold": {}}, published_denoiser(create(name))
    options = [PLAIN, *itertools.starmap(Settings, itertools.product(CHOICES["scales"], CHOICES["threshold"]))]
    for level, sigma in TUNING_SIGMAS._asdict().items():
        scores = np.zeros(len(options))
        for noisy, truth in zip(common.with_noise(images, sigma), images, strict=True):
            levels = levels_of(denoiser, Recording(Spectrum.of_white(sigma), lambda n=noisy: [n]), as_published=True)
            scores += [common.psnr(recombined(levels, one, "swap"), truth) / len(images) for one in options]
        best = options[scores.argmax()]
        rows["scales"][level], rows["threshold"][level] = best.scales, best.threshold
        print(f"{name} at sigma {sigma}: {best[:2]} gains {scores.max() - scores[0]:.2f} dB", flush=True)
    return rows


def main():
    parser = common.parser(__doc__)
    parser.add_argument("denoisers", nargs="*", help="those in the table by default")
    parser.add_argument("--as-published", action="store_true", help="write the paper's table")
    args = parser.parse_args()
    path, images = PUBLISHED_TABLE if args.as_published else TABLE, common.grey(args.data, "tuning")
    table, examples = json.loads(path.read_text()), None if args.as_published else rows(images)
    with parallel.session(threads=1):
        for name in args.denoisers or list(table):
            table[name] = published_rows(name, images[::2]) if args.as_published else list(blend_rows(name, examples))
            path.write_text(json.dumps(table).replace("}}, ", "}},\n") + "\n")


if __name__ == "__main__":
    main()
