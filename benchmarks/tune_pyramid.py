"""Write the table of `pyramid`'s settings, by the true error on the tuning photographs.

python benchmarks/tune_pyramid.py --data DIR [DENOISER ...]
"""

import json
from functools import cache

import common
import numpy as np

from napari_multiscale_denoise.method import Scene, create
from napari_multiscale_denoise.noise.spectrum import Spectrum
from napari_multiscale_denoise.procedures._levels import denoise_levels, fitted, recombined
from napari_multiscale_denoise.procedures._pyramid_tuning import CHOICES, MOST_SCALES, PLAIN, TABLE, search

SIGMAS = (10, 25, 50, 100, 200)  # they give the noisinesses that index the table
NEGLIGIBLE = 0.015  # dB


def tune(denoiser, images, sigma):
    """The best settings, and their gain in dB."""
    noise = Spectrum.of_white(sigma)
    pyramids = [
        denoise_levels(fitted(denoiser, Scene(noise, lambda noisy=noisy: [noisy]), MOST_SCALES), noisy, noise)
        for noisy in common.with_noise(images, sigma)
    ]

    @cache
    def error(settings):
        pairs = zip(pyramids, images, strict=True)
        return -np.mean([common.psnr(recombined(levels, settings, "blend"), image) for levels, image in pairs])

    best = search(error, {})
    # A scale doubles a tile's margin, and a threshold costs faint spots that photographs lack. Both must pay.
    for name in ("scales", "threshold"):
        options = (best._replace(**{name: value}) for value in CHOICES[name])
        best = next((option for option in options if error(option) <= error(best) + NEGLIGIBLE), best)
    if error(best) > error(PLAIN) - NEGLIGIBLE:
        best = PLAIN._replace(overlap=max(CHOICES["overlap"]))  # the mildest, should a user ask for more scales
    return best, error(PLAIN) - error(best)


def main():
    table = json.loads(TABLE.read_text())
    parser = common.parser(__doc__)
    parser.add_argument("denoisers", nargs="*", default=list(table), help="those in the table by default")
    args = parser.parse_args()
    images = common.grey(args.data, "tuning")[::2]
    for name in args.denoisers:
        table[name] = []
        for sigma in SIGMAS:
            settings, gain = tune(create(name), images, sigma)
            table[name].append(settings)
            print(f"{name}, sigma {sigma}: {settings} gains {gain:.2f} dB", flush=True)
        rows = (f"  {json.dumps(name)}: {json.dumps(table[name])}" for name in sorted(table))
        TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
