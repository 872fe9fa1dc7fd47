"""What `auto` does to the things that scientists measure, on simulated truth. Needs no data."""

import argparse
from functools import partial

import numpy as np
import specimens
import sweep
from common import psnr
from scipy import ndimage

import napari_multiscale_denoise as msd

SPOT_WIDTH = 1.3  # pixels: a diffraction-limited spot, sampled as Nyquist asks
WIDTHS, CLARITIES = (0.4, 0.7, 1.2, 2.5, 5), (3, 5, 7, 10, 30)
_Y, _X = np.indices((9, 9)) - 4
_APERTURE = np.hypot(_Y, _X) <= 3 * SPOT_WIDTH


def background(rng, shape, textured):
    """In photons."""
    if not textured:
        return np.full(shape, 20.0)
    blur = (1.0,) * (len(shape) - 2) + (SPOT_WIDTH,) * 2
    return 10 + 30 * specimens.imaged(specimens.nuclei(rng, shape), blur)


def spot_layer(rng, plane, count):
    """Spots that each peak at 5 sigma over a plane of photons, well apart; and their centres."""
    sites = np.stack(np.meshgrid(*(np.arange(12, side - 12, 20) for side in plane.shape)), -1).reshape(-1, 2)
    centres = rng.permutation(sites)[:count] + rng.uniform(-0.5, 0.5, (count, 2))
    y, x = np.indices(plane.shape)
    spots = sum(np.exp(-((y - cy) ** 2 + (x - cx) ** 2) / (2 * SPOT_WIDTH**2)) for cy, cx in centres)
    return 5 * np.sqrt(plane + 1.5**2) * spots, centres


def _cutouts(plane, centres):
    return np.array([plane[y - 4 : y + 5, x - 4 : x + 5] * _APERTURE for y, x in centres.round().astype(int)])


def _centroids(cutouts):
    """Weighted by the spot's own shape, as a fit would."""
    weighted = cutouts * np.exp(-(_Y**2 + _X**2) / (2 * SPOT_WIDTH**2))
    return 2 * np.stack([np.sum(weighted * at, (1, 2)) for at in (_Y, _X)], 1) / weighted.sum((1, 2))[:, None]


def spots(denoise, count, textured, images=1, seed=0):
    """The share of the summed signal that is kept, and the mean error of position in pixels."""
    rng, found, true = np.random.default_rng(seed), [], []
    for _ in range(images):
        base = background(rng, (256, 256), textured)
        layer, centres = spot_layer(rng, base, count)
        found.extend(_cutouts(denoise(specimens.camera(rng, base + layer)[0]) - base, centres))
        true.extend(_cutouts(layer, centres))
    errors = np.hypot(*(_centroids(np.array(found)) - _centroids(np.array(true))).T)
    return np.sum(found) / np.sum(true), errors.mean()


def height_kept(denoise, width, clarity, images=1, seed=0):
    """The share of their height that 49 spots keep on nuclei. Clarity is that height over the noise of its fit."""
    rng, found, true = np.random.default_rng(seed), 0, 0
    for _ in range(images):
        base = background(rng, (336, 336), textured=True)
        centres = 48 * np.indices((7, 7)).reshape(2, -1, 1) + rng.uniform(16, 32, (2, 49, 1))
        y, x = np.exp(-((np.arange(336) - centres) ** 2) / (2 * width**2))
        sigmas = np.sqrt(np.einsum("sy,yx,sx->s", y**2, base + 1.5**2, x**2)) / np.sum(y**2, 1) / np.sum(x**2, 1)
        light = y.T * (clarity * sigmas) @ x
        noisy, added = specimens.camera(rng, base)[0], rng.poisson(light)
        found += np.sum((denoise(noisy + added) - denoise(noisy)) * light)
        true += np.sum(added * light)
    return found / true


def false_objects(denoise, detector, photons, side=1024, seed=0):
    """How many things stand out of an even field's result, each with the energy of 3 sigmas in one pixel."""
    noisy = sweep.DETECTORS[detector](np.random.default_rng(seed), np.full((side, side), photons))[0]
    result = denoise(noisy)
    sigmas = (result - np.median(result)) / noisy.std()
    labels, count = ndimage.label(ndimage.maximum_filter(np.abs(sigmas), 3) > 0.3)
    return int(np.sum(ndimage.sum_labels(sigmas**2, labels, np.arange(1, count + 1)) > 9))


def transients(denoise, axes, count, textured, stacks=1, seed=0):
    """Of spots that show in one plane alone: the share kept there, and the most that went into a neighbour."""
    rng, found, total = np.random.default_rng(seed), np.zeros(3), 0
    for _ in range(stacks):
        base = background(rng, (11, 128, 128), textured)
        if axes == "TYX":
            base = np.repeat(base[:1], len(base), axis=0)
        layer, centres = spot_layer(rng, base[5], count)
        photons = base.copy()
        photons[5] += layer
        result = denoise(specimens.camera(rng, photons)[0], axes=axes, temporal=axes == "TYX")
        found += [_cutouts(result[z] - base[z], centres).sum() for z in (4, 5, 6)]
        total += _cutouts(layer, centres).sum()
    return found[1] / total, max(found[::2] / total, key=abs)


def whole_frame_flash(denoise, seed=0):
    """The same for a frame that is one sigma brighter all over."""
    rng = np.random.default_rng(seed)
    base = np.repeat(background(rng, (128, 128), True)[None], 11, axis=0)
    photons = base + 5 * (np.arange(11) == 5)[:, None, None]
    found = np.mean(denoise(specimens.camera(rng, photons)[0], axes="TYX", temporal=True) - base, axis=(1, 2)) / 5
    return found[5], max(found[[4, 6]], key=abs)


def mean_errors(denoise, levels=(0.5, 2, 20, 2000), read_noise=0.0, seed=0):
    """The relative change in the mean of each of several bands of even brightness, side by side."""
    photons = np.repeat(levels, 128) * np.ones((384, 1))
    noisy = specimens.camera(np.random.default_rng(seed), photons, read_noise)[0]
    means = [image.reshape(384, -1, 128)[..., 8:-8].mean(axis=(0, 2)) for image in (denoise(noisy), noisy)]
    return means[0] / means[1] - 1


def pure_noise(denoise, shape=(256, 256), seed=0, **options):
    """What is left of noise alone, in sigmas: the standard deviation, and the largest departure."""
    left = denoise(np.random.default_rng(seed).standard_normal(shape), **options)
    return left.std(), np.abs(left).max()


def noise_free(denoise, kind, seed=0):
    """The root-mean-square change to a clean image, as a share of its own standard deviation."""
    clean = specimens.imaged(kind(np.random.default_rng(seed), (256, 256)), SPOT_WIDTH)
    return np.std(denoise(clean) - clean) / clean.std()


def temporal_gain(denoise, speed=0.25, seed=0):
    """Decibels over frame by frame, for a scene that drifts by `speed` pixels a frame."""
    rng = np.random.default_rng(seed)
    scene = 3 + 25 * specimens.imaged(specimens.filaments(rng, (160, 160)), SPOT_WIDTH)
    frames = [ndimage.shift(scene, np.multiply((0.6, 0.8), speed * t))[16:-16, 16:-16] for t in range(16)]
    noisy, clean = specimens.camera(rng, np.array(frames))
    return psnr(denoise(noisy, axes="TYX", temporal=True), clean) - psnr(
        denoise(noisy, axes="TYX", temporal=False), clean
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quality", default="balanced")
    denoise = partial(msd.denoise, quality=parser.parse_args().quality)
    print(
        "| width |", " | ".join(f"clarity {clarity}" for clarity in CLARITIES), "|\n|" + "---|" * (len(CLARITIES) + 1)
    )
    for width in WIDTHS:
        print(f"| {width} |", " | ".join(f"{height_kept(denoise, width, one, 3):.0%}" for one in CLARITIES), "|")
    for detector in sweep.DETECTORS:
        counts = [false_objects(denoise, detector, photons, 2048) for photons in (0.02, 0.2, 2, 20, 2000)]
        print(f"false objects in a million pixels of a {detector}: {np.mean(counts) / 2.048**2:.2f}; counts {counts}")
    print(
        "a fit to the raw spots:", *(f"{spots(np.asarray, 100, one, 2)[1]:.2f}" for one in (False, True)), "pixels off"
    )
    for read_noise in (0.0, 1.5):
        errors = ", ".join(f"{error:+.2%}" for error in mean_errors(denoise, read_noise=read_noise))
        print(f"mean at 0.5, 2, 20 and 2000 photons, read noise {read_noise}: {errors}")
    for textured, where in [(False, "an even background"), (True, "nuclei")]:
        for count, images in [(5, 12), (100, 2)]:
            kept, error = spots(denoise, count, textured, images)
            print(f"{count} spots on {where}: {kept:.1%} kept, {error:.2f} pixels off")
        for axes in ("TYX", "ZYX"):
            for count, stacks in [(3, 10), (30, 2)]:
                kept, leak = transients(denoise, axes, count, textured, stacks)
                print(f"{count} spots in one plane of {axes}, on {where}: {kept:.1%} kept, {leak:+.1%} in a neighbour")
    print("a flash of a whole frame: {:.1%} kept, {:+.1%} in a neighbour".format(*whole_frame_flash(denoise)))
    print("pure noise: {:.3f} sigma left, at most {:.2f}".format(*pure_noise(denoise)))
    print("pure noise, 3D: {:.3f} sigma left, at most {:.2f}".format(*pure_noise(denoise, (16, 128, 128), axes="ZYX")))
    print(f"no noise: changed by {max(noise_free(denoise, kind) for kind in specimens.KINDS):.3%} at most")
    for speed in (0, 0.25, 1):
        print(f"temporal=True at {speed} pixels a frame: {temporal_gain(denoise, speed):+.2f} dB")


if __name__ == "__main__":
    main()
