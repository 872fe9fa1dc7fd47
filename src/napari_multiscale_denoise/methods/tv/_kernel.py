"""Total-variation denoising, by the accelerated primal-dual iteration of Chambolle and Pock (2011).

The number of iterations is fixed, and each reaches one pixel further, so a piece with that margin is exact.
The unknown is the change to the image, which keeps its digits beside the brightest edge.
"""

import itertools

import numpy as np

from ..._simd.jit import kernel
from ..._simd.vector import load16, maximum, sqrt, store
from ...core import parallel

_PIECE = 1024
_AT_A_TIME = 20  # iterations between chances to cancel
# These converged soonest on the tuning photographs.
_FIRST_STEP = 0.25  # of the image: a longer one leaves a shorter one for the flow
_ACCELERATION = 0.4  # how fast that step shrinks: more settles sooner, further from the minimum


def tv(image: np.ndarray, weight: float, iterations: int) -> np.ndarray:
    """Approach the u of least |u - image|² / 2 + weight × the sum of |gradient u|."""
    steps = [_FIRST_STEP]
    for _ in range(iterations):
        steps.append(steps[-1] / (1 + 2 * _ACCELERATION * steps[-1]) ** 0.5)
    result = np.empty_like(image)

    def solve(piece: tuple[tuple[int, int], ...]) -> None:
        around = tuple(slice(max(start - iterations, 0), stop + iterations) for start, stop in piece)
        source = image[around]
        height, width = source.shape
        # A blank row above and below, and a blank column after each row, stand for the world outside.
        stride = (width // 16 + 1) * 16
        down, across, flow_down, flow_across, change, ahead = np.zeros((6, height + 2, stride), np.float32)
        down[1:height, :width] = np.diff(source, axis=0)
        across[1:-1, : width - 1] = np.diff(source, axis=1)
        inside = (np.arange(stride + 1) < width).astype(np.float32)
        for start, stop in parallel.bands(iterations, _AT_A_TIME):
            parallel.checkpoint()
            some = np.array(steps[start : stop + 1])
            _iterate(down, across, inside, float(weight), some, flow_down, flow_across, change, ahead)
        within = tuple(slice(start - a.start, stop - a.start) for (start, stop), a in zip(piece, around, strict=True))
        result[tuple(slice(*part) for part in piece)] = source[within] + change[1:-1][within]

    parallel.each(solve, itertools.product(*(parallel.bands(side, _PIECE) for side in image.shape)), at_once=8)
    return result


@kernel
def _iterate(
    down: np.ndarray,
    across: np.ndarray,
    inside: np.ndarray,
    weight: float,
    steps: np.ndarray,
    flow_down: np.ndarray,
    flow_across: np.ndarray,
    change: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Move the flow up the gradient, limit it to `weight`, and move the change toward the flow's divergence."""
    rows, stride = change.shape
    for n in range(len(steps) - 1):
        step, momentum = steps[n], steps[n + 1] / steps[n]
        dual_step, share = 1 / (8 * step), step / (1 + step)
        for y in range(1, rows - 1):
            downward_step = dual_step if y < rows - 2 else 0.0
            for x in range(0, stride, 16):
                at = y * stride + x
                here = load16(ahead, at)
                p = load16(down, at) + (load16(ahead, at + stride) - here)
                q = load16(across, at) + (load16(ahead, at + 1) - here)
                p = (load16(flow_down, at) + p * downward_step) * load16(inside, x)
                q = (load16(flow_across, at) + q * dual_step) * load16(inside, x + 1)
                shrink = weight / maximum(sqrt(p * p + q * q), weight)
                store(flow_down, at, p * shrink)
                store(flow_across, at, q * shrink)
            for at in range(y * stride, (y + 1) * stride, 16):
                divergence = load16(flow_down, at) - load16(flow_down, at - stride)
                divergence += load16(flow_across, at) - load16(flow_across, at - 1)
                old = load16(change, at)
                move = (divergence - old) * share
                store(change, at, old + move)
                store(ahead, at, old + move * (1 + momentum))
