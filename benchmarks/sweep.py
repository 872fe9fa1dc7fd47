"""`auto` against the best Gaussian blur, its input and its flux, over photons, specimens, detectors and shapes.

Planes and volumes are also tried with flagged gaps, and after interpolation into a padded frame.
Needs no data. Every case is seeded by its own name, so any one can be run alone. Exits with 1 if one fails.
"""

import argparse
import itertools
import zlib
from typing import NamedTuple

import numpy as np
import specimens
from scipy import fft, ndimage

import napari_multiscale_denoise as msd

PHOTONS = (0.005, 0.02, 0.1, 0.3, 1, 3, 30, 1e3, 1e5, 1e7)  # the mean over the image
SHAPES = {"plane": (256, 256), "small": (64, 80), "line": (1, 4000), "strip": (5, 1500), "volume": (12, 96, 96)}
WIDTHS = (0, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 4, 6, 9, 12, 16)  # of the blurs, in pixels
DEPTH_WIDTHS = (0, 0.5, 1, 2, 3)
OVER_BLUR, OVER_INPUT, FLUX = 1.1, 1.0, 0.02
ROUNDING = 1e-3  # of the noise: a result that is its input, but for float32, is no worse than it
OPTICS = 1.3  # pixels
FLAG = 2**32 - 1


def discs(rng, shape):
    """A few cells on a nearly black field."""
    centres = np.zeros(shape, bool)
    centres[tuple(rng.integers(0, shape, (max(centres.size // 6000, 2), len(shape))).T)] = True
    return 0.02 + (ndimage.distance_transform_edt(~centres) < 7)


def spots(rng, shape):
    """Single molecules on a black field."""
    points = np.zeros(shape)
    count = max(points.size // 1500, 3)
    points[tuple(rng.integers(0, shape, (count, len(shape))).T)] = rng.lognormal(0, 0.5, count)
    return points + 1e-5


def haze(rng, shape):
    """Nothing in focus."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 12)
    return np.exp(0.5 * (field - field.mean()) / field.std())


def tissue(rng, shape):
    """Texture of 30% contrast that leaves no empty place."""
    field = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 1.5))
    return np.exp(0.3 * field / field.std())


def pinpoints(rng, shape):
    """Molecules from 0.4 to 0.9 pixels wide, each anywhere within its pixel, on a background a fiftieth as bright."""
    image, width = np.full(shape, 0.02), rng.choice([0.4, 0.6, 0.9])
    for plane in image.reshape(-1, *shape[-2:]):
        centres = rng.uniform(0, plane.shape, (max(plane.size // 1000, 3), 2)).T[..., None]
        y, x = (
            np.exp(-0.5 * ((np.arange(side) - at) / width) ** 2) for side, at in zip(plane.shape, centres, strict=True)
        )
        plane += y.T @ x
    return image


ALREADY_IMAGED = (tissue, pinpoints)
SPECIMENS = {
    kind.__name__: kind for kind in (*specimens.KINDS, specimens.membranes, discs, spots, haze, *ALREADY_IMAGED)
}


def counter(rng, photons):
    """Each detector gives a recording, and the offset and gain that make its expected value of the photons."""
    return rng.poisson(photons), 0, 1


def pmt(rng, photons):
    return (rng.gamma(3 * rng.poisson(photons), 40 / 3) + rng.normal(20, 3, photons.shape)).round(), 20, 40


def emccd(rng, photons):
    return (rng.gamma(rng.poisson(photons), 30) + rng.normal(500, 6, photons.shape)).round(), 500, 30


def scmos(rng, photons):
    """One pixel in ten is noisier than the rest, a few by far."""
    plane = photons.shape[-2:]
    read_noise = 1.8 * np.sqrt(1 + (rng.random(plane) < 0.1) * rng.lognormal(1, 0.9, plane))
    return (2 * rng.poisson(photons) + rng.normal(100, read_noise, photons.shape)).round(), 100, 2


DETECTORS = {detector.__name__: detector for detector in (counter, pmt, emccd, scmos)}


def raw(rng, noisy, clean):
    """Each treatment gives the image, its truth, and the pixels that measure something."""
    return noisy, clean, np.ones(noisy.shape, bool)


def flagged(rng, noisy, clean):
    """Gaps between a detector's modules, and dead pixels."""
    y, x = np.indices(noisy.shape[-2:])
    valid = np.broadcast_to((y % 75 < 69) & (abs(x - 40) > 2) & (rng.random(y.shape) > 0.002), noisy.shape)
    return np.where(valid, noisy.clip(0, FLAG // 4), FLAG).astype(np.uint32), clean, valid


def registered(rng, noisy, clean):
    """Each plane turned and shifted by its own fraction of a pixel, into a frame of zeros."""
    moved = np.array([noisy, clean, np.ones(noisy.shape)]).reshape(3, -1, *noisy.shape[-2:])
    angle, order = rng.choice([0, 0.3]), rng.choice([1, 3])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    for planes in moved.swapaxes(0, 1):
        shift = rng.uniform(-8, 8, 2)
        planes[:] = [ndimage.affine_transform(plane, turn, shift, order=order) for plane in planes]
    noisy, clean, inside = moved.reshape(3, *noisy.shape)
    return noisy, clean, inside > 0


TREATMENTS = {treatment.__name__: treatment for treatment in (raw, flagged, registered)}


class Case(NamedTuple):
    shape: str
    specimen: str
    detector: str
    photons: float
    treatment: str = "raw"

    def __str__(self):
        return f"{self.shape}-{self.specimen}-{self.detector}-{self.photons:g}-{self.treatment}".removesuffix("-raw")

    def record(self, seed=0):
        """The noisy image, its truth, the detector's offset, and the pixels that measure something."""
        rng, shape = np.random.default_rng([seed, zlib.crc32(str(self).encode())]), SHAPES[self.shape]
        rows, kind = max(shape[-2], 24), SPECIMENS[self.specimen]  # a line scan crosses a specimen that is wider
        image = ndimage.gaussian_filter(
            kind(rng, (*shape[:-2], rows, shape[-1])), OPTICS * (kind not in ALREADY_IMAGED)
        )
        image = image[..., (rows - shape[-2]) // 2 :, :][..., : shape[-2], :]
        photons = image * (self.photons / image.mean())
        noisy, offset, gain = DETECTORS[self.detector](rng, photons)
        noisy, clean, valid = TREATMENTS[self.treatment](rng, noisy.astype(float), offset + gain * photons)
        return noisy, clean, offset, valid


class Outcome(NamedTuple):
    over_blur: float
    over_input: float
    """The result's RMS error over that of the best blur, and over that of the input."""
    flux: float
    """What denoising added to the image's sum, as a share of the specimen's light."""

    @property
    def passed(self):
        return self.over_blur <= OVER_BLUR and self.over_input <= OVER_INPUT + ROUNDING and abs(self.flux) <= FLUX


def best_blur(noisy, clean, valid=None):
    """The RMS error of the Gaussian blur, with mirrored edges, that someone who knew the truth would choose."""

    def response(length, width):
        first = ndimage.gaussian_filter1d(np.eye(1, length)[0], width) if width else np.eye(1, length)[0]
        return fft.dct(first) / fft.dct(np.eye(1, length)[0])

    valid = np.ones(noisy.shape, bool) if valid is None else valid
    noisy, clean, valid = (image.reshape(-1, *image.shape[-2:]) for image in (noisy, clean, valid))
    spectrum, truth, weight = (fft.dctn(1.0 * image * valid, norm="ortho") for image in (noisy, clean, valid))
    depth, height, width = spectrum.shape

    def error(gains):
        if valid.all():
            return rms(spectrum * gains - truth)
        blurred, shares = (fft.idctn(one * gains, norm="ortho")[valid] for one in (spectrum, weight))
        return rms(blurred / shares - clean[valid])

    planes = [np.outer(response(height, across), response(width, across)) for across in WIDTHS]
    depths = [response(depth, along)[:, None, None] for along in DEPTH_WIDTHS[: None if depth > 1 else 1]]
    return min(error(plane * along) for plane in planes for along in depths)


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))


def outcome(case, seed=0, **options):
    noisy, clean, offset, valid = case.record(seed)
    result = msd.denoise(noisy, axes="ZYX"[-noisy.ndim :], **options)
    error = rms((result - clean)[valid])
    flux = (result - noisy)[valid].sum() / (clean - offset)[valid].sum()
    return Outcome(error / best_blur(noisy, clean, valid), error / rms((noisy - clean)[valid]), float(flux))


def cases():
    plain = [Case(*choice) for choice in itertools.product(SHAPES, SPECIMENS, DETECTORS, PHOTONS)]
    treated = itertools.product(("plane", "volume"), SPECIMENS, DETECTORS, (0.1, 3, 1e3), ("flagged", "registered"))
    return plain + [Case(*choice) for choice in treated]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the cases whose name holds this, such as line-nuclei")
    parser.add_argument("--every", type=int, default=1, help="run every Nth case; 7 and 11 mix all the factors")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="run each case with these")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    chosen = [case for case in cases() if options.only in str(case)][:: options.every]
    outcomes = {}
    for case, seed in itertools.product(chosen, options.seeds):
        found = outcomes[case, seed] = outcome(case, seed, threads=options.threads)
        if not found.passed:
            ratios = f"{found.over_blur:.2f} of the blur, {found.over_input:.3f} of the input"
            print(f"{case}, seed {seed}: {ratios}, {found.flux:+.1%}")
    print("\n| photons | passed | error over the best blur's: median | worst | worst over the input's | worst flux |")
    print("|---|---|---|---|---|---|")
    for photons in sorted({case.photons for case in chosen}):
        some = [found for (case, _), found in outcomes.items() if case.photons == photons]
        blur, given, flux = np.abs(some).T
        passed = f"{sum(found.passed for found in some)} of {len(some)}"
        figures = f"{np.median(blur):.2f} | {blur.max():.2f} | {given.max():.2f} | {flux.max():.1%}"
        print(f"| {photons:g} | {passed} | {figures} |")
    raise SystemExit(not all(found.passed for found in outcomes.values()))


if __name__ == "__main__":
    main()
