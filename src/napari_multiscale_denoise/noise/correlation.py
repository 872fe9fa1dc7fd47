"""How neighbouring pixels' noise correlates, from the spectrum of the flattest 16×16 blocks.

Even the flattest blocks hold structure at low frequencies. Noise is correlated over a few pixels at most, so its
spectrum is smooth: it is followed inward, ring by ring, and continued from where the measured power breaks away.
"""

from functools import cache

import numpy as np

from .._kernels.blocks import dct_matrix
from .evidence import flattest, widest_agreeing
from .spectrum import overlaps

SIDE = 16
_Y, _X = (index.ravel() for index in np.indices((SIDE, SIDE)))
_RADIUS = np.hypot(_Y, _X)
_RING = np.digitize(_RADIUS, [2, 3, 4, 5, 6, 7, 8, 10, 13])
_OUTER = 7  # the first ring that is taken as measured: a quarter of a cycle per pixel
_INSIDE = (_Y > 0) & (_X > 0)  # edges, slopes and line noise gather in the first row and column
_STEEPEST = (2 * np.pi * 1.4 / (2 * SIDE)) ** 2  # the fall in log power, per index², of noise blurred by 1.4 pixels
_WHITE = 0.04  # a neighbour correlation too small to matter


def fit_covariance(coefficients: np.ndarray) -> np.ndarray:
    """The noise's covariance by pixel offset, from blocks whose noise has been scaled to one level."""
    power, errors = _flat_power(np.square(coefficients).reshape(len(coefficients), -1))
    if not power[_INSIDE].any():
        return np.zeros((1, 1))
    power = np.maximum(power, 1e-6 * power[_INSIDE & (_RING >= _OUTER)].max() + 1e-30)
    power, errors = _continued(power, errors)
    weights = np.where(_INSIDE | (_RING < _OUTER), 1 / np.hypot(errors, 0.03), 0)
    fits = [_fitted(power, weights, radius) for radius in (0, 1, 2, 3, 5)]
    covariance = min(fits, key=lambda fit: fit[1])[0]
    middle = len(covariance) // 2
    strongest = np.sort(np.abs(covariance).ravel())[-2:][0]
    if middle and (strongest < _WHITE * covariance[middle, middle] or covariance[middle, middle] <= 0):
        return fits[0][0]
    return covariance


def _flat_power(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's mean square in the flattest blocks, and its relative error.

    Odd coefficients choose the blocks for even ones and the reverse: in stationary noise the two are independent.
    """
    power, errors = np.empty((2, SIDE * SIDE))
    rough = np.median(squares[:: max(len(squares) // 128, 1)], axis=0)
    rough = (np.bincount(_RING, rough) / np.bincount(_RING))[_RING]
    telling = np.where(
        _RADIUS > 0, 1 / np.maximum(_RADIUS, 2) ** 1.5 / np.maximum(rough, 1e-6 * rough.max() + 1e-30), 0
    )
    for parity in (0, 1):
        own = (_Y + _X) % 2 == parity
        weights = flattest(squares @ (telling * ~own / telling.max()).astype(np.float32), 32)
        members, means = np.count_nonzero(weights, axis=1), weights @ squares
        for ring in range(_RING.max() + 1):
            chosen = own & (_RING == ring)
            counted = chosen & _INSIDE
            spread = np.sqrt(3 / members)  # 2 for independent blocks; these overlap
            best = widest_agreeing(means[:, counted].sum(axis=1), spread / np.sqrt(max(counted.sum(), 1)))
            power[chosen], errors[chosen] = means[best, chosen], spread[best]
    return power, errors


def _continued(power: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power, with the low frequencies that structure has lifted replaced by the trend of those just above."""
    design = np.stack([np.ones(SIDE * SIDE), -(_Y**2.0), -(_X**2.0)], axis=1)
    logs = np.log(power) + errors**2 / 2

    def trend(chosen: np.ndarray) -> np.ndarray:
        weights = 1 / np.hypot(errors[chosen], 0.05)
        slopes = np.linalg.lstsq(design[chosen] * weights[:, None], logs[chosen] * weights)[0][1:]
        shape = design[:, 1:] @ np.clip(slopes, -0.1 * _STEEPEST, _STEEPEST)
        return np.exp(shape + np.average((logs - shape)[chosen], weights=weights**2))

    outer = [np.mean(power[_INSIDE & (_RING == ring)]) for ring in (_OUTER, _OUTER + 2)]
    # Noise that is white at high frequencies is unlikely to be anything else below them.
    allowed = np.interp(np.log(outer[0] / outer[1]), [0.15, 1.0], [1.04, 1.35])
    limit = outer[0] * np.exp(_STEEPEST * (81 - _RADIUS**2))
    trusted = _OUTER
    while True:
        start = _RADIUS[_RING == trusted].min()
        expected = trend(_INSIDE & (_RADIUS >= start) & (_RADIUS < start + 2 + start / 2))
        ring = _INSIDE & (_RING == trusted - 1)
        error = np.sqrt(np.mean(errors[ring] ** 2) / ring.sum())
        ratio = np.mean(power[ring] / np.minimum(expected, limit)[ring])
        if trusted == 2 or ratio > allowed + 1.5 * error:
            break
        trusted -= 1
    replaced = (_RING < trusted) | (~_INSIDE & (_RING < _OUTER))
    replaced_error = np.median(errors[_RING == trusted])
    return np.where(replaced, expected, power), np.where(replaced, replaced_error, errors)


@cache
def _design(radius: int) -> np.ndarray:
    """The variance of each coefficient, per unit of covariance at each offset of 0 to `radius` in Y and X."""
    both = overlaps(dct_matrix(SIDE), radius)[:, radius:] * np.where(np.arange(radius + 1), 2, 1)
    return np.kron(both, both)


def _fitted(power: np.ndarray, weights: np.ndarray, radius: int) -> tuple[np.ndarray, float]:
    """The covariance of this radius that best gives the power, and its misfit with a charge for each free value."""
    design, scale = _design(radius), power
    for _ in range(2):
        # Relative errors, but frequencies with next to no noise must not dictate the fit.
        rows = weights / (scale + 0.02 * power.mean())
        weighted = design * rows[:, None]
        normal = weighted.T @ weighted
        quadrant = np.linalg.solve(normal + 1e-9 * np.diag(np.diag(normal)), weighted.T @ (power * rows))
        scale = np.maximum(design @ quadrant, 0.5 * power)
    misfit = np.sum(((design @ quadrant - power) * rows) ** 2) + 5 * len(quadrant)
    offsets = np.abs(np.arange(-radius, radius + 1))
    return quadrant.reshape(radius + 1, -1)[np.ix_(offsets, offsets)], float(misfit)
