"""Carrying a curve to the intensities and pixels that its blocks did not show."""

import numpy as np

from ..model import ChannelNoise

_DARK_PHOTONS = 4.0  # the variance, in photons, that is taken to remain without light: a read noise of 2 electrons
_UNSEEN = 0.15  # of the dark variance: the flattest blocks shun noisy pixels, whose milder ones are never removed
_RISING = 1.1  # of sigma over the sample's range; a flatter line says too little about where it ends
_CAUTION = 0.05  # of the way down to no light. Too little noise is left in the image, whereas too much erases it


def joined(noise: ChannelNoise, other: ChannelNoise) -> ChannelNoise:
    """`noise` with those points of the other curve that lie beyond its own."""
    x, y = np.array(other.intensities), np.array(other.sigmas)
    below, above = x < noise.intensities[0], x > noise.intensities[-1]
    if not (y.any() and (below | above).any()):
        return noise
    intensities = (*x[below].tolist(), *noise.intensities, *x[above].tolist())
    sigmas = (*y[below].tolist(), *noise.sigmas, *y[above].tolist())
    slope = max(noise.slope, other.slope) if above.any() or not noise.slope else noise.slope
    return noise.model_copy(update={"intensities": intensities, "sigmas": sigmas, "slope": slope})


def continued_down(noise: ChannelNoise, darkest: float) -> ChannelNoise:
    """Below the sample's `darkest` pixel, a line goes on down to where it has no light."""
    if not noise.gain or noise.sigmas[-1] < _RISING * noise.sigmas[0]:
        return noise
    floor = _DARK_PHOTONS * noise.gain**2
    end = noise.intensities[0] - (1 - _CAUTION) * (noise.dark_variance - floor) / noise.gain
    if noise.dark_variance <= floor or end >= darkest or darkest >= noise.intensities[0]:
        return noise
    sigmas = (floor**0.5, noise.sigmas[0], *noise.sigmas)
    return noise.model_copy(update={"intensities": (end, darkest, *noise.intensities), "sigmas": sigmas})


def with_noisy_pixels(noise: ChannelNoise) -> ChannelNoise:
    """The curve of a camera that has noisy pixels. Its darkest blocks are dark by their read noise, which stays."""
    first = int(len(noise.sigmas) > 2)
    more = _UNSEEN * noise.sigmas[first] ** 2
    sigmas = tuple((one**2 + more) ** 0.5 for one in noise.sigmas[first:])
    line = {"intercept": (noise.intercept or 0) + more} if noise.gain else {}
    return noise.model_copy(update={"intensities": noise.intensities[first:], "sigmas": sigmas, **line})


def with_gain(calibrated: ChannelNoise, measured: ChannelNoise) -> ChannelNoise:
    """A calibration from dark frames alone, with the slope that takes it through the curve measured on an image."""
    light = np.array(measured.intensities) - calibrated.intensities[0]
    variances = np.square(measured.sigmas)
    weights = np.maximum(light, 0) / np.maximum(variances, calibrated.dark_variance) ** 2
    gain = max(float(weights @ (variances - calibrated.dark_variance) / (weights @ light or 1)), 0)
    intercept = calibrated.dark_variance - gain * calibrated.intensities[0]
    return calibrated.model_copy(update={"slope": gain, "gain": gain, "intercept": intercept})
