"""How neighbouring pixels' noise correlates, from the spectrum of the flattest 16×16 blocks.

Even the flattest blocks hold structure at low frequencies. Noise is correlated over a few pixels at most, so its
spectrum is smooth: it is followed inward, ring by ring, and continued from where the measured power breaks away.
"""

from functools import cache

import numpy as np

from ...core.spectrum import overlaps
from ...ops.transforms import dct_matrix
from .evidence import flattest, widest_agreeing

SIDE = 16
_Y, _X = (index.ravel() for index in np.indices((SIDE, SIDE)))
_RADIUS = np.hypot(_Y, _X)
_RING = np.digitize(_RADIUS, [2, 3, 4, 5, 6, 7, 8, 10, 13])
_OUTER = 7  # the first ring that is taken as measured: a quarter of a cycle per pixel
_INSIDE = (_Y > 0) & (_X > 0)  # edges, slopes and line noise gather in the first row and column
_COARSE = _INSIDE & (_RADIUS < 5)
_STEEPEST = (2 * np.pi * 1.4 / (2 * SIDE)) ** 2  # the fall in log power, per index², of noise blurred by 1.4 pixels
_CAUTION = 0.7  # taking noise for structure costs a denoiser more than the reverse
_RADII = (0, 1, 2, 3, 5)  # of the covariances that are tried; a wider one could follow structure
_CHARGE = 5  # χ² for each free value of a covariance: more prefers white noise
_MODEL_ERROR, _TREND_ERROR = 0.03, 0.05  # of a coefficient's power, that no covariance or trend is asked to follow
_QUIET = 0.02  # of the mean power; frequencies with less count as having this much
_FEWEST_FLAT = 32  # blocks that a ring's power may rest on: fewer are flatter, and less sure
_ROUGH_BLOCKS = 64  # give the first idea of the spectrum
_TELLING = 1.5  # low frequencies count by this power in judging a block's flatness, as structure has most there
_BUSIER, _BUSIER_BY = (
    3,
    1.2,
)  # doublings of the blocks, and the least rise in coarse power, that show how structure grows
_LEAST_KEPT = 0.7  # of a ring's power, when structure is taken off
_LINE_FREQUENCY = 5  # from this index on, the first row and column hold line noise and not the image's slopes
_LINE_EXCESS, _LINE_ERRORS, _MOST_LINE = (
    0.08,
    1.2,
    4,
)  # it must exceed the first, and so many errors; capped at the last
_RISING = 0.1  # of `_STEEPEST`: a spectrum may rise a little toward high frequencies, as after sharpening
_TILTS, _ALLOWED = (0.15, 1.0), (1.04, 1.35)  # by the outer rings' tilt, how far a ring may exceed the trend
_BREAK_ERRORS = 1.5  # standard errors beyond that, where structure has taken over
_WHITE = 0.04  # a neighbour correlation too small to matter


def fit_covariance(coefficients: np.ndarray) -> np.ndarray:
    """The noise's covariance by pixel offset, from blocks whose noise has been scaled to one level."""
    flat = _FlatPower(np.square(coefficients).reshape(len(coefficients), -1))
    if not flat.power[_INSIDE & (_RING >= _OUTER)].any():
        return np.zeros((1, 1))
    power, errors = _continued(flat.power, flat.errors)
    power, errors = _continued(flat.without_structure(power), flat.errors)
    weights = np.where(_INSIDE | (_RING < _OUTER), 1 / np.hypot(errors, _MODEL_ERROR), 0)
    fits = [_fitted(power, weights, radius) for radius in _RADII]
    covariance = min(fits, key=lambda fit: fit[1])[0]
    middle = len(covariance) // 2
    if middle and np.sort(np.abs(covariance).ravel())[-2] < _WHITE * covariance[middle, middle]:
        covariance = fits[0][0]
    return _with_lines(covariance, flat)


class _FlatPower:
    """Each coefficient's mean square in the flattest blocks, and its relative error.

    Odd coefficients choose the blocks for even ones and the reverse: in stationary noise the two are independent.
    """

    def __init__(self, squares: np.ndarray) -> None:
        self.power, self.errors, self._tied, self._coarse = np.zeros((4, SIDE * SIDE))
        rough = np.median(squares[:: max(len(squares) // _ROUGH_BLOCKS, 1)], axis=0)
        rough = (np.bincount(_RING, rough) / np.bincount(_RING))[_RING]
        telling = (_RADIUS > 0) / np.maximum(_RADIUS, 2) ** _TELLING / np.maximum(rough, 1e-6 * rough.max() + 1e-30)
        for parity in (0, 1):
            own = parity == (_Y + _X) % 2
            weights = flattest(squares @ (telling * ~own / telling.max()).astype(np.float32), _FEWEST_FLAT)
            members, means = np.count_nonzero(weights, axis=1), weights @ squares
            spread = np.sqrt(3 / members)  # 2 for independent blocks; these overlap
            coarse = means[:, own & _COARSE].mean(axis=1)
            for ring in range(_RING.max() + 1):
                chosen = own & (ring == _RING)
                counted = chosen & _INSIDE
                levels = means[:, counted].sum(axis=1) / max(counted.sum(), 1)
                best = widest_agreeing(levels, spread / np.sqrt(max(counted.sum(), 1)))
                self.power[chosen], self.errors[chosen] = means[best, chosen], spread[best]
                wider = min(best + _BUSIER, len(levels) - 1)
                if coarse[wider] > _BUSIER_BY * coarse[best]:
                    self._tied[chosen] = max(levels[wider] - levels[best], 0) / (coarse[wider] - coarse[best])
                    self._coarse[chosen] = coarse[best]
        self.power = np.maximum(self.power, 1e-6 * self.power[_INSIDE & (_RING >= _OUTER)].max())

    def without_structure(self, noise: np.ndarray) -> np.ndarray:
        """The power less what structure adds even to these blocks, given a first idea of the noise.

        Busier blocks show how fine structure grows with coarse structure, and that is followed down to none.
        """
        structure = self._tied * np.maximum(self._coarse - noise[_COARSE].mean(), 0)
        rings = np.bincount(_RING, self.power * _INSIDE) / np.bincount(_RING, _INSIDE)
        shares = np.bincount(_RING, structure) / np.bincount(_RING) / rings
        # What all rings gain alike is an error of the intensity curve. And no ring is taken below those outside it.
        kept = rings * np.clip(1 - _CAUTION * (shares - shares[-1]), _LEAST_KEPT, 1)
        kept = np.minimum(np.maximum.accumulate(kept[::-1])[::-1], rings)
        return self.power * (kept / rings)[_RING]


def _with_lines(covariance: np.ndarray, flat: _FlatPower) -> np.ndarray:
    """Add noise that whole rows or columns share, which shows in the first column or row of the spectrum."""
    radius = len(covariance) // 2
    expected = _design(radius) @ covariance[radius:, radius:].ravel()
    taper = 1 - np.abs(np.arange(1 - SIDE, SIDE)) / SIDE
    wide = np.pad(covariance, SIDE - 1 - radius)
    lines = np.zeros_like(wide)
    for axis, along, across in [(1, _X, _Y), (0, _Y, _X)]:
        ratios = [
            (flat.power / np.maximum(expected, 1e-30))[(along == k) & (across >= _LINE_FREQUENCY)] for k in (0, 1)
        ]
        excess = min(np.median(ratios[0]) - max(np.median(ratios[1]), 1), _MOST_LINE)
        if excess > _LINE_EXCESS + _LINE_ERRORS * np.median(flat.errors[(along == 0) & (across >= _LINE_FREQUENCY)]):
            profile = excess / np.sum(taper**2) * wide.sum(axis=axis)
            lines += np.outer(profile, taper) if axis else np.outer(taper, profile)
    return wide + lines if lines.any() else covariance


def _continued(power: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power, with the low frequencies that structure has lifted replaced by the trend of those just above."""
    design = np.stack([np.ones(SIDE * SIDE), -(_Y**2.0), -(_X**2.0)], axis=1)
    logs = np.log(power) + errors**2 / 2

    def trend(chosen: np.ndarray) -> np.ndarray:
        weights = 1 / np.hypot(errors[chosen], _TREND_ERROR)
        slopes = np.linalg.lstsq(design[chosen] * weights[:, None], logs[chosen] * weights)[0][1:]
        shape = design[:, 1:] @ np.clip(slopes, -_RISING * _STEEPEST, _STEEPEST)
        return np.exp(shape + np.average((logs - shape)[chosen], weights=weights**2))

    outer = [np.mean(power[_INSIDE & (_RING == ring)]) for ring in (_OUTER, _OUTER + 2)]
    # Noise that is white at high frequencies is unlikely to be anything else below them.
    allowed = np.interp(np.log(outer[0] / outer[1]), _TILTS, _ALLOWED)
    limit = outer[0] * np.exp(_STEEPEST * (81 - _RADIUS**2))
    trusted = _OUTER
    while True:
        start = _RADIUS[_RING == trusted].min()
        expected = trend(_INSIDE & (_RADIUS >= start) & (_RADIUS < start + 2 + start / 2))
        ring = _INSIDE & (_RING == trusted - 1)
        error = np.sqrt(np.mean(errors[ring] ** 2) / ring.sum())
        ratio = np.mean(power[ring] / np.minimum(expected, limit)[ring])
        if trusted == 2 or ratio > allowed + _BREAK_ERRORS * error:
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
        rows = weights / (scale + _QUIET * power.mean())
        weighted = design * rows[:, None]
        normal = weighted.T @ weighted
        quadrant = np.linalg.solve(normal + 1e-9 * np.diag(np.diag(normal)), weighted.T @ (power * rows))
        scale = np.maximum(design @ quadrant, 0.5 * power)
    misfit = np.sum(((design @ quadrant - power) * rows) ** 2) + _CHARGE * len(quadrant)
    offsets = np.abs(np.arange(-radius, radius + 1))
    return quadrant.reshape(radius + 1, -1)[np.ix_(offsets, offsets)], float(misfit)
