"""Test `recovery` against spots that are planted with knowledge of the real noise, which it is not shown.

A real pair's second exposure gives each pixel's noise. Spots of clarity 7 in that noise are planted all over the raw
image, which is then denoised blind, as a user's would be.
"""

import common
import numpy as np
from scipy import ndimage

import napari_multiscale_denoise as msd

CLARITY, WIDTHS, STEP, BINS = 7, (1.2, 2.5, 5), 60, 10


def by_brightness(values, light):
    """Each of some bins of equal size: its light, and the variance of the values in it."""
    bins = np.array_split(np.argsort(light, axis=None), BINS)
    return np.transpose([(light.flat[one].mean(), values.flat[one].var()) for one in bins])


def truly_kept(noisy, truth, result, width, rng):
    noise, light = noisy - truth, ndimage.gaussian_filter(truth, 2)
    noise -= ndimage.gaussian_filter(noise, 25)  # the exposures differ a little in their shading
    gain = max(np.polyfit(*by_brightness(noise, light), 1)[0], 1e-6)
    fits = 2 * ndimage.gaussian_filter(noise, width)  # the least-squares height of a Gaussian spot at each pixel
    centres, heights = np.s_[STEP // 2 : -STEP // 2 : STEP, STEP // 2 : -STEP // 2 : STEP], np.zeros(noisy.shape)
    heights[centres] = CLARITY * np.sqrt(np.interp(light[centres], *by_brightness(fits, light)))
    added = gain * rng.poisson(2 * np.pi * width**2 * ndimage.gaussian_filter(heights, width) / gain)
    returned, given = (ndimage.gaussian_filter(one, width) for one in (msd.denoise(noisy + added) - result, added))
    return np.sum(returned[centres] / heights[centres]) / np.sum(given[centres] / heights[centres])


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every so many pairs")
    options, rng, misses = parser.parse_args(), np.random.default_rng(0), []
    for group, noisy, truth in common.pairs(options.data)[:: options.every]:
        noisy, truth = noisy.astype(float), truth.astype(float)
        table, result = msd.recovery(noisy), msd.denoise(noisy)
        both = [(table.kept(width, CLARITY), truly_kept(noisy, truth, result, width, rng)) for width in WIDTHS]
        misses.append([said - true for said, true in both])
        print(f"{group:8}", *(f"{said:.2f} for {true:.2f}" for said, true in both), sep="   ", flush=True)
    for width, own in zip(WIDTHS, np.abs(misses).T, strict=True):
        print(f"width {width}, {len(own)} pairs: off by {own.mean():.3f} on average, and {own.max():.3f} at most")


if __name__ == "__main__":
    main()
