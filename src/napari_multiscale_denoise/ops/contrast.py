"""How noisy an image is, in terms that do not depend on its units."""

from typing import NamedTuple

import numpy as np

from ..core.recording import Recording

_BLOCK = 4  # pixels: larger blocks hold less noise, and miss finer contrast
_MEAN = np.full(_BLOCK, 1 / _BLOCK)
_STEP = np.concatenate([_MEAN, -_MEAN])

_MOST = 20.0  # beyond this noisiness, the contrast cannot be told from none


class ByNoisiness(NamedTuple):
    """A setting's best value on the tuning photographs at each of five sigmas, on 0-255."""

    sigma_10: float
    sigma_25: float
    sigma_50: float
    sigma_100: float
    sigma_200: float

    def at(self, level: float) -> float:
        """The value for a `noisiness`: interpolated, and constant beyond the ends."""
        return float(np.interp(np.log(level), np.log(_TUNED_AT), self))

    def nearest(self, level: float) -> float:
        """The value that was tuned closest to a `noisiness`."""
        return self[round(ByNoisiness._make(range(len(self))).at(level))]


TUNING_SIGMAS = ByNoisiness(sigma_10=10, sigma_25=25, sigma_50=50, sigma_100=100, sigma_200=200)
_TUNING_CONTRAST = 20  # of a typical tuning photograph, as `noisiness` measures it
_TUNED_AT = ByNoisiness._make(sigma / _TUNING_CONTRAST for sigma in TUNING_SIGMAS)


def noisiness(recording: Recording) -> float:
    """The noise's sigma over the clean image's local contrast: about sigma / 20 for an 8-bit photograph.

    The contrast is the RMS step between the means of neighbouring blocks, which hold little of the noise.
    """
    count, energy = 0, 0.0
    for sample in recording.samples:
        height, width = (side // _BLOCK for side in sample.shape[-2:])
        rows = np.asarray(sum(sample[..., i : height * _BLOCK : _BLOCK, :] for i in range(_BLOCK)))
        means = np.asarray(sum(rows[..., i : width * _BLOCK : _BLOCK] for i in range(_BLOCK)), float) / _BLOCK**2
        for axis, filters in [(-2, (_STEP, _MEAN)), (-1, (_MEAN, _STEP))]:
            steps = np.diff(means, axis=axis)
            count += steps.size
            energy += np.square(steps).sum() - steps.size * recording.noise.variances(*filters).item()
    if not count:
        return _TUNED_AT.sigma_25
    return float(max(energy / count / recording.noise.sigma**2, _MOST**-2) ** -0.5)
