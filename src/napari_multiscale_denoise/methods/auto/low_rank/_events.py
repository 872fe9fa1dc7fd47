"""Greedy search for events in the traces of a patch, in a window and in the space of its cosines."""

import numpy as np

from ...._simd.jit import kernel, routine

MOST = 4
"""Events to a patch and window."""


@routine
def _likeliest(scores: np.ndarray, norms: np.ndarray, sizes: np.ndarray, costs: np.ndarray, gains: np.ndarray) -> int:
    """The candidate that most raises the likelihood of all the traces together, or -1."""
    for c in range(len(gains)):
        gains[c] = -costs[c]
    for k in range(len(sizes)):
        slack = np.float32(1) / sizes[k]
        for c in range(len(gains)):
            gains[c] += scores[k, c] * scores[k, c] / (abs(norms[k, c]) + slack)
    best, most = -1, np.float32(0)
    for c in range(len(gains)):
        if gains[c] > most:
            best, most = c, gains[c]
    return best


@kernel
def find_events(
    starts: np.ndarray,
    events: np.ndarray,
    precisions: np.ndarray,
    sizes: np.ndarray,
    costs: np.ndarray,
    norms: np.ndarray,
    unshrunk: float,
    scores: np.ndarray,
    noise: np.ndarray,
    chosen: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Take the likeliest event of each window and patch, again and again, out of its traces' estimated `noise`.

    `scores` are the candidates' products with that, and `norms` their squares under the `precisions`. An event adds one
    direction to a trace's covariance, so its inverse, and with it all scores and norms, changes by one outer product
    (Sherman and Morrison). `chosen` (windows, patches, MOST) and `heights` (windows, MOST, traces) get what was found.
    """
    (length, candidates), count = events.shape, len(sizes)
    gains, overlaps = np.empty(candidates, np.float32), np.empty(candidates, np.float32)
    directions, left = np.empty((MOST, count, length), np.float32), np.empty((count, candidates), np.float32)
    for window in range(len(noise)):
        for patch in range(len(starts) - 1):
            own = slice(starts[patch], starts[patch + 1])
            for found in range(MOST):
                current = left if found else norms
                best = _likeliest(scores[window, own], current[own], sizes[own], costs[patch], gains)
                if best < 0:
                    break
                chosen[window, patch, found] = best
                for k in range(starts[patch], starts[patch + 1]):
                    direction = directions[found, k]
                    for f in range(length):
                        direction[f] = precisions[k, f] * events[f, best]
                    for earlier in range(found):
                        shared = np.float32(0)
                        for f in range(length):
                            shared += directions[earlier, k, f] * events[f, best]
                        for f in range(length):
                            direction[f] -= shared * directions[earlier, k, f]
                    scale = np.float32(1 / np.sqrt(abs(current[k, best]) + 1 / (unshrunk * sizes[k])))
                    size = scores[window, k, best] * scale
                    heights[window, found, k] = size * scale
                    for c in range(candidates):
                        overlaps[c] = 0
                    for f in range(length):
                        direction[f] *= scale
                        noise[window, k, f] -= size * direction[f]
                        for c in range(candidates):
                            overlaps[c] += direction[f] * events[f, c]
                    for c in range(candidates):
                        scores[window, k, c] -= size * overlaps[c]
                        left[k, c] = current[k, c] - overlaps[c] * overlaps[c]
