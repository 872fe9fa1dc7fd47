"""Telling a stack whose planes were repeated, interpolated or averaged, and so share their noise."""

import numpy as np

from ..core.spectrum import Spectrum

_OWN = 0.7  # with a smaller share of its noise to itself, a plane is better denoised alone
_REPEATED = 0.1  # below this share, no comparison with planes further apart is needed
_FAR, _SIDE = 4, 256  # planes apart, and pixels looked at: more is surer and slower
_STRONG = 9  # noise variances; a higher limit lets moving edges pass for a plane's own noise


def planes_share_noise(volumes: list[np.ndarray], noise: Spectrum) -> bool:
    """Whether neighbours' finest detail differs by less than their noise, and than that of planes further apart."""
    variance = noise.variances(np.array([1.0, -1.0]))[0, 0]
    details = [np.diff(np.diff(volume[: 2 * _FAR, :_SIDE, :_SIDE], axis=1), axis=2) for volume in volumes]
    if not details[0].size:
        return False
    # With under a photon a pixel, stabilised noise is weaker than it is said to be.
    variance = min(variance, max(float(np.mean([np.mean(one**2) for one in details])), 1e-30))

    def difference(lag: int) -> float:
        """In noise variances. Padding and saturation are left out, and an edge counts no more than strong noise."""
        squares = [(one[lag:] - one[:-lag])[(one[lag:] != 0) & (one[:-lag] != 0)] ** 2 for one in details]
        clipped = np.minimum(np.concatenate(squares) / (2 * variance), _STRONG)
        return float(clipped.mean()) if len(clipped) else 1.0

    near = difference(1)
    return near < _REPEATED or (near < _OWN and near < _OWN * difference(min(_FAR, len(details[0]) - 1)))
