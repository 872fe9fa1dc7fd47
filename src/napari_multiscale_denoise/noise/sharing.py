"""Telling a stack whose planes were repeated, interpolated or averaged, and so share their noise."""

import numpy as np

from ..core.recording import Recording
from ..core.spectrum import Spectrum

_OWN = 0.7  # with a smaller share of its noise to itself, a plane is not independent of its neighbour
_ENOUGH = 0.9  # the share that makes planes further apart independent again
_REPEATED = 0.1  # below this share, no comparison with planes further apart is needed
_FAR, _SIDE = 8, 256  # planes apart, and pixels looked at: more is surer and slower
_STRONG = 9  # noise variances; a higher limit lets moving edges pass for a plane's own noise


def independent_step(recording: Recording) -> int | None:
    """How many planes apart, along a recording's first axis, the noise is independent. None if nowhere near."""
    if recording.axes == "YX" or not recording.noise.measured:
        return 1
    if not (frames := recording.frames):
        return step_within([one.reshape(-1, *one.shape[-2:]) for one in recording.samples], recording.noise)
    counts = [2 * _FAR, *[1] * (len(frames.shape) - 3), _SIDE, _SIDE]
    starts = [max(side - count, 0) // 2 for side, count in zip(frames.shape, counts, strict=True)]
    region = [slice(at, min(at + count, side)) for at, count, side in zip(starts, counts, frames.shape, strict=True)]
    middle = np.nan_to_num(frames.read(tuple(region)))
    return step_within([middle.reshape(-1, *middle.shape[-2:])], recording.noise)


def step_within(volumes: list[np.ndarray], noise: Spectrum) -> int | None:
    """Planes share noise if their finest detail differs by less than that, and than between planes further apart."""
    variance = noise.variances(np.array([1.0, -1.0]))[0, 0]
    details = [np.diff(np.diff(volume[: 2 * _FAR, :_SIDE, :_SIDE], axis=1), axis=2) for volume in volumes]
    if not details[0].size or len(details[0]) < 2:
        return 1
    # With under a photon a pixel, stabilised noise is weaker than it is said to be.
    variance = min(variance, max(float(np.mean([np.mean(one**2) for one in details])), 1e-30))

    def difference(lag: int) -> float:
        """In noise variances. Padding and saturation are left out, and an edge counts no more than strong noise."""
        squares = [(one[lag:] - one[:-lag])[(one[lag:] != 0) & (one[:-lag] != 0)] ** 2 for one in details]
        clipped = np.minimum(np.concatenate(squares) / (2 * variance), _STRONG)
        return float(clipped.mean()) if len(clipped) else 1.0

    if (near := difference(1)) >= _OWN:
        return 1
    further = [difference(lag) for lag in range(2, min(_FAR + 1, len(details[0])))]
    if near >= _REPEATED and near >= _OWN * max(further, default=0):
        return 1
    return next((lag for lag, own in enumerate(further, 2) if own > max(_ENOUGH * max(further), _OWN)), None)
