"""Write the table of `pyramid`'s settings, by the true error on the tuning photographs, sharp and blurred.

python benchmarks/tune_pyramid.py --data DIR [DENOISER ...]
"""

import itertools
import json
import math
from functools import cache

import common
import numpy as np
from scipy import ndimage

from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.core.recording import Recording
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.pyramid.levels import denoise_levels, fitted, recombined
from napari_multiscale_denoise.methods.pyramid.tuning import CHOICES, MOST_SCALES, PLAIN, TABLE, search, signature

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


def tune(denoiser, examples):
    """The best settings, and their gain on each example in dB."""
    pyramids = [
        (denoise_levels(fitted(denoiser, recording, MOST_SCALES), recording.samples[0], recording.noise), truth)
        for recording, truth in examples
    ]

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


def main():
    table = json.loads(TABLE.read_text())
    parser = common.parser(__doc__)
    parser.add_argument("denoisers", nargs="*", default=list(table), help="those in the table by default")
    args = parser.parse_args()
    examples = rows(common.grey(args.data, "tuning"))
    for name in args.denoisers:
        table[name] = []
        for centre, members in examples:
            settings, gains = tune(create(name), members)
            table[name].append([centre, settings])
            print(f"{name} at {centre}: {settings} gains {gains.mean():.2f} dB, at least {gains.min():.2f}", flush=True)
    TABLE.write_text(json.dumps(table).replace("]], [[", "]],\n[[") + "\n")


if __name__ == "__main__":
    main()
