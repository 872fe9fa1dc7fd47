"""NL-Bayes and the Noise Clinic on white, correlated and compressed noise, and their time, as Markdown tables."""

from functools import partial

import imageio.v3 as iio
import numpy as np
import pywt
from blind_bls_gsm import blind_bls_gsm
from common import grey, mean_psnr, parser, psnr, seconds, with_noise
from papers import row, table
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.core.method import create


def blurred(images, sigma, blur):
    """Each image with noise of this total sigma, correlated by a Gaussian."""
    rng = np.random.default_rng(0)
    noises = [ndimage.gaussian_filter(rng.normal(size=image.shape), blur, mode="wrap") for image in images]
    return [image + sigma * noise / noise.std() for image, noise in zip(images, noises, strict=True)]


def compressed(images, sigma, quality):
    """Each image with white noise, then saved as JPEG."""
    pixels = (np.clip(noisy, 0, 255).round().astype(np.uint8) for noisy in with_noise(images, sigma))
    return [iio.imread(iio.imwrite("<bytes>", one, extension=".jpg", quality=quality)) for one in pixels]


NOISES = {
    "white, sigma 25": partial(with_noise, sigma=25),
    "sigma 20, blurred by 0.7 px": partial(blurred, sigma=20, blur=0.7),
    "sigma 15, blurred by 1.5 px": partial(blurred, sigma=15, blur=1.5),
    "sigma 15, then JPEG at quality 75": partial(compressed, sigma=15, quality=75),
    "sigma 15, then JPEG at quality 40": partial(compressed, sigma=15, quality=40),
}


def white_sigma(image):
    """The usual blind estimate for white noise: from the median of the finest diagonal wavelet band."""
    return float(np.median(np.abs(pywt.dwt2(image, "db2")[1][2])) / 0.6745)


def known(images):
    table("Set12 with white noise of known sigma 25, dB", "method", "PSNR")
    for name in "nl-bayes", "noise-clinic", "bm3d":
        row(f"`{name}`", f"{mean_psnr(partial(msd.denoise, method=name), images, 25):.2f}")


def blind(images):
    methods = {f"`{name}`": name for name in ("bls-gsm", "bm3d", "nl-bayes", "noise-clinic")}
    methods["as published"] = create("noise-clinic", as_published=True)
    columns = "noisy", "white `bm3d`, blind", "white `bm3d`, true sigma", "blind BLS-GSM", *methods
    table("Set12's images 1, 3, 5 and 7, dB", "noise", *columns)
    for label, spoil in NOISES.items():
        scores = []
        for noisy, image in zip(spoil(images[:7:2]), images[:7:2], strict=True):
            model = msd.estimate_noise(noisy)
            white = [msd.denoise(noisy, "bm3d", sigma=sigma) for sigma in (white_sigma(noisy), np.std(noisy - image))]
            ours = [msd.denoise(noisy, method, noise=model) for method in methods.values()]
            scores.append([psnr(np.clip(one, 0, 255), image) for one in (noisy, *white, blind_bls_gsm(noisy), *ours)])
        row(label, *(f"{score:.2f}" for score in np.mean(scores, axis=0)))


def speed(images):
    noisy = blurred([images[9]], 20, 0.7)[0]

    def cost(method):
        return seconds(lambda: msd.denoise(noisy, method, threads=1), 2)

    title = f"CPU time on {noisy.shape[0]}×{noisy.shape[1]}, blind"
    table(title, "method", "seconds", "per scale, in `bm3d` `best`'s")
    unit, clinic = cost(create("bm3d", quality="best")), create("noise-clinic")
    row("`bm3d`, `best`", f"{unit:.2f}", "1.0")
    for method, scales in (create("nl-bayes"), 1), (clinic, clinic.scales):
        own = cost(method)
        row(f"`{method.name}`", f"{own:.2f}", f"{own / scales / unit:.1f}")


SECTIONS = {"known": known, "blind": blind, "speed": speed}


def main():
    made = parser(__doc__)
    made.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="the tables to print")
    made.add_argument("--quick", action="store_true", help="use 64×64 crops: the figures then only show that it runs")
    options = made.parse_args()
    images = grey(options.data, "set12")
    for name in options.only:
        with parallel.session(threads=1):
            SECTIONS[name]([image[80:144, 80:144] for image in images] if options.quick else images)


if __name__ == "__main__":
    main()
