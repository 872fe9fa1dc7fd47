"""How neighbouring pixels' noise correlates, from the spectrum of the flattest 16×16 blocks.

Even the flattest blocks hold structure at low frequencies. Noise is correlated over a few pixels at most, so its
spectrum is smooth: it is followed inward, ring by ring, and continued from where the measured power breaks away.
"""

from functools import cache

import numpy as np

from ...core.spectrum import overlaps
from ...ops.transforms import dct_matrix
from .evidence import doublings, median, widest_agreeing

SIDE = 16
_Y, _X = (index.ravel() for index in np.indices((SIDE, SIDE)))
_RADIUS = np.hypot(_Y, _X)
_RING = np.digitize(_RADIUS, [2, 3, 4, 5, 6, 7, 8, 10, 13])
_OUTER = 7  # the first ring that is taken as measured: a quarter of a cycle per pixel
_INSIDE = (_Y > 0) & (_X > 0)  # edges, slopes and line noise gather in the first row and column
_COARSE = _INSIDE & (_RADIUS < 5)
_RINGS = np.equal(_RING, np.arange(_RING.max() + 1)[:, None])
_TRUSTED = np.arange(_OUTER, 1, -1)  # the rings that may be the innermost one taken as measured
_STARTS = np.array([[_RADIUS[_RINGS[ring]].min()] for ring in _TRUSTED])
_TREND_BANDS = _INSIDE & (_RADIUS >= _STARTS) & (_RADIUS < 1.5 * _STARTS + 2)
_NEXT_RINGS = _INSIDE & _RINGS[_TRUSTED - 1]
_TREND = np.stack([np.ones(SIDE * SIDE), -(_Y**2.0), -(_X**2.0)], axis=1)  # of the power's logarithm
_STEEPEST = (2 * np.pi * 1.4 / (2 * SIDE)) ** 2  # the fall in log power, per index², of noise blurred by 1.4 pixels
_CAUTION = 0.7  # taking noise for structure costs a denoiser more than the reverse
_RADII = (0, 1, 2, 3, 5)  # of the covariances that are tried; a wider one could follow structure
_PATIENCE = 2  # wider ones that may fail to do better, before the rest are spared
_CHARGE = 5  # χ² for each free value of a covariance: more prefers white noise
_MODEL_ERROR, _TREND_ERROR = 0.03, 0.05  # of a coefficient's power, that no covariance or trend is asked to follow
_QUIET = 0.02  # of the mean power; frequencies with less count as having this much
_FEWEST_FLAT = 32  # blocks that a ring's power may rest on: fewer are flatter, and less sure
_ROUGH_BLOCKS = 64  # give the first idea of the spectrum
_TELLING = 1.5  # low frequencies count by this power in judging a block's flatness, as structure has most there
# Doublings of the blocks, and the least rise in coarse power, that show how structure grows.
_BUSIER, _BUSIER_BY = 3, 1.2
_LEAST_KEPT = 0.7  # of a ring's power, when structure is taken off
_LINE_FREQUENCY = 5  # from this index on, the first row and column hold line noise and not the image's slopes
_LINE_EXCESS, _LINE_ERRORS = 0.08, 1.2  # it must exceed the first by so many errors; less finds it by chance
_MOST_LINE = 4  # times the other noise; more is the specimen's
_RISING = 0.1  # of `_STEEPEST`: a spectrum may rise a little toward high frequencies, as after sharpening
_TILTS, _ALLOWED = (0.15, 1.0), (1.04, 1.35)  # by the outer rings' tilt, how far a ring may exceed the trend
_BREAK_ERRORS = 1.5  # standard errors beyond that, where structure has taken over
_WHITE = 0.04  # a neighbour correlation too small to matter


def fit_covariance(coefficients: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The noise's covariance by pixel offset, in units of each block's own variance."""
    flat = _FlatPower(np.square(coefficients).reshape(len(coefficients), -1), (1 / variances).astype(np.float32))
    if not flat.power[_INSIDE & (_RING >= _OUTER)].any():
        return np.zeros((1, 1))
    power, errors = _continued(flat.power, flat.errors)
    power, errors = _continued(flat.without_structure(power), flat.errors)
    weights = np.where(_INSIDE | (_RING < _OUTER), 1 / np.hypot(errors, _MODEL_ERROR), 0)
    fits = []
    for radius in _RADII:
        fits.append(_fitted(power, weights, radius))
        if len(fits) > _PATIENCE and min(fit[1] for fit in fits[-_PATIENCE:]) > fits[-_PATIENCE - 1][1]:
            break
    covariance = min(fits, key=lambda fit: fit[1])[0]
    middle = len(covariance) // 2
    if middle and np.sort(np.abs(covariance).ravel())[-2] < _WHITE * covariance[middle, middle]:
        covariance = fits[0][0]
    return _with_lines(covariance, flat)


class _FlatPower:
    """Each coefficient's mean square in the flattest blocks, and its relative error.

    Odd coefficients choose the blocks for even ones and the reverse: in stationary noise the two are independent.
    """

    def __init__(self, squares: np.ndarray, scales: np.ndarray) -> None:
        self.power, self.errors, self._tied, self._coarse = np.zeros((4, SIDE * SIDE))
        some = np.s_[:: max(len(squares) // _ROUGH_BLOCKS, 1)]
        ordered = np.sort((squares[some] * scales[some, None]).T)
        rough = ordered[:, ordered.shape[1] // 2]
        rough = (np.bincount(_RING, rough) / np.bincount(_RING))[_RING]
        telling = (_RADIUS > 0) / np.maximum(_RADIUS, 2) ** _TELLING / np.maximum(rough, 1e-6 * rough.max() + 1e-30)
        members, rings = doublings(np.array([len(squares)]), _FEWEST_FLAT)[0], np.arange(len(_RINGS))
        spread = np.sqrt(3 / members)  # 2 for independent blocks; these overlap
        for parity in (0, 1):
            own = parity == (_Y + _X) % 2
            activity = scales * (squares @ (telling * ~own / telling.max()).astype(np.float32))
            flattest = activity <= np.sort(activity)[members - 1, None]
            means = (flattest * scales) @ squares / flattest.sum(axis=1, keepdims=True)
            coarse, counted = means[:, own & _COARSE].mean(axis=1), _RINGS & own & _INSIDE
            counts = np.maximum(counted.sum(axis=1, keepdims=True), 1)
            levels = counted @ means.T / counts
            best = widest_agreeing(levels, spread / np.sqrt(counts))
            wider = np.minimum(best + _BUSIER, len(members) - 1)
            busier = coarse[wider] > _BUSIER_BY * coarse[best]
            rise = np.maximum(levels[rings, wider] - levels[rings, best], 0)
            tied, ring = rise / np.where(busier, coarse[wider] - coarse[best], np.inf), _RING[own]
            self.power[own], self.errors[own] = means[best[ring], np.flatnonzero(own)], spread[best[ring]]
            self._tied[own], self._coarse[own] = tied[ring], coarse[best[ring]]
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
    relative = (flat.power / np.maximum(expected, 1e-30)).reshape(SIDE, SIDE)
    if max(median(relative[_LINE_FREQUENCY:, 0]), median(relative[0, _LINE_FREQUENCY:])) < 1 + _LINE_EXCESS:
        return covariance
    taper = 1 - np.abs(np.arange(1 - SIDE, SIDE)) / SIDE
    wide = np.pad(covariance, SIDE - 1 - radius)
    lines = np.zeros_like(wide)
    for axis, along, across in [(1, _X, _Y), (0, _Y, _X)]:
        first, second = (median(relative.ravel()[(along == k) & (across >= _LINE_FREQUENCY)]) for k in (0, 1))
        excess = min(first - max(second, 1), _MOST_LINE)
        if excess > _LINE_EXCESS + _LINE_ERRORS * median(flat.errors[(along == 0) & (across >= _LINE_FREQUENCY)]):
            profile = excess / np.sum(taper**2) * wide.sum(axis=axis)
            lines += np.outer(profile, taper) if axis else np.outer(taper, profile)
    return wide + lines if lines.any() else covariance


def _continued(power: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power, with the low frequencies that structure has lifted replaced by the trend of those just above."""
    logs, weights = np.log(power) + errors**2 / 2, 1 / (errors**2 + _TREND_ERROR**2)
    # The trend just outside each ring that may be the last one trusted, and how far the next ring exceeds it.
    fitted = _TREND_BANDS * weights
    weighted = fitted[:, None] * _TREND.T
    slopes = np.linalg.solve(weighted @ _TREND, (weighted @ logs)[..., None])[:, 1:, 0]
    shapes = np.clip(slopes, -_RISING * _STEEPEST, _STEEPEST) @ _TREND[:, 1:].T
    trends = np.exp(shapes + (np.sum(fitted * (logs - shapes), axis=1) / fitted.sum(axis=1))[:, None])

    outer = [np.mean(power[_INSIDE & (_RING == ring)]) for ring in (_OUTER, _OUTER + 2)]
    # Noise that is white at high frequencies is unlikely to be anything else below them.
    allowed = np.interp(np.log(outer[0] / outer[1]), _TILTS, _ALLOWED)
    limit = outer[0] * np.exp(_STEEPEST * (81 - _RADIUS**2))
    sizes = _NEXT_RINGS.sum(axis=1)
    ratios = np.sum(_NEXT_RINGS * power / np.minimum(trends, limit), axis=1) / sizes
    broken = ratios > allowed + _BREAK_ERRORS * np.sqrt(_NEXT_RINGS @ errors**2) / sizes
    last = np.count_nonzero(~np.logical_or.accumulate(broken[:-1]))
    trusted, expected = _TRUSTED[last], trends[last]
    replaced = (_RING < trusted) | (~_INSIDE & (_RING < _OUTER))
    replaced_error = median(errors[_RINGS[trusted]])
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
