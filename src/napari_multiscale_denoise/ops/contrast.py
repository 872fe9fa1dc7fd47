"""How noisy an image is, in terms that do not depend on its units."""

from collections.abc import Sequence

import numpy as np

from ..core.recording import Recording

_BLOCK = 4
_MEAN = np.full(_BLOCK, 1 / _BLOCK)
_STEP = np.concatenate([_MEAN, -_MEAN])

TUNED_AT = (0.5, 1.25, 2.5, 5.0, 10.0)
"""The noisiness of the tuning photographs at sigma 10, 25, 50, 100 and 200."""
_MOST = 20.0  # beyond this, the contrast cannot be told from none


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
        return TUNED_AT[1]
    return float(max(energy / count / recording.noise.sigma**2, _MOST**-2) ** -0.5)


def between(values: Sequence[float], level: float) -> float:
    """The setting for a noisiness, from the `values` that were best at `TUNED_AT`."""
    return float(np.interp(np.log(level), np.log(TUNED_AT), values))


def nearest(level: float) -> int:
    """The index of the closest noisiness in `TUNED_AT`."""
    return round(between(range(len(TUNED_AT)), level))
