"""The few spectra or decays of which a stack's pixels are mixtures. Arrays have the bins along their first axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from ....ops.smooth import smooth

MOST_COMPONENTS = 64
VARIANCE_ORDER = 4  # of the smoothing that tells a pixel's noise from its light: less passes noise, more blurs spots
LONE_PHOTONS = 0.15  # added to that light, so that a photon in the dark stays noise
_DIMMEST_BIN, _DIMMEST_PLACE = 0.02, 0.05  # of the mean variance, added to each one's so that none has all the say
_MODEL_ERROR = 1.5  # the noise's variance may be up to this many times its model's
_EDGE_MARGIN = 1.05  # on the largest eigenvalue that noise gives: one component too many costs only time
# A rare component exceeds so many sigmas in under this share of the places, and has this share of its signal there.
_PLAIN, _FEW, _MUCH = 3.5, 0.02, 0.25
_FEWEST_FREQUENCIES = 6
_DARKEST = 0.05  # the share of places from whose spectrum the amounts are counted


class NoiseLine(NamedTuple):
    """The noise's variance as a line in the light, so that a sum's follows from the sum."""

    gain: float
    floor: float

    @classmethod
    def through(cls, variance: Callable[[np.ndarray], np.ndarray], light: np.ndarray) -> Self:
        """The line that is closest to a curve, which starts at 0, where there is such light."""
        levels = np.maximum(np.quantile(light, 1 - np.geomspace(1e-4, 1, 32)), 0)
        variances = variance(levels)
        if not np.ptp(variances):
            return cls(0.0, float(variances[0]))
        gain, floor = np.polyfit(levels, variances, 1, w=1 / (variances + np.median(variances) + 1e-3 * variances[0]))
        return cls(float(gain), float(floor)) if gain > 0 else cls(0.0, float(variances.mean()))

    def __call__(self, light: np.ndarray) -> np.ndarray:
        return self.gain * light + self.floor


@dataclass(frozen=True, eq=False)
class Basis:
    """Light is `dark + spectra @ amounts`, and the amounts are `filters @ (light - dark)`."""

    dark: np.ndarray
    spectra: np.ndarray
    filters: np.ndarray
    noise: NoiseLine
    photons: np.ndarray
    """The variance that one photon adds to each amount."""
    rare: np.ndarray
    """The components that lie in a few places only."""

    @classmethod
    def fitted(cls, means: np.ndarray, share: float, noise: NoiseLine) -> Self | None:
        """From the mean light at some places, shaped (bins, places), which has this `share` of a pixel's variance.

        None if the bins have too little in common.
        """
        variances = noise(means)
        least = noise.gain**2 * share / means.shape[1]  # that of one photon in the whole sample
        span = _signal_space(means, variances * share, least * share)
        if span.shape[1] > MOST_COMPONENTS:
            return None
        # Within that space, the principal components for the stack's mean noise: the first is then its brightness.
        sigmas = np.sqrt(_floored(variances.mean(axis=1), _DIMMEST_BIN) + least)[:, None]
        axes, mean = np.linalg.qr(span / sigmas)[0], means.mean(axis=1)
        amounts = (axes / sigmas).T @ (means - mean[:, None])
        turn = np.linalg.eigh(amounts @ amounts.T)[1][:, ::-1]
        turn *= np.where(np.sum((turn.T @ amounts) ** 3, axis=1) < 0, -1, 1)  # so that objects are bright
        axes, amounts = axes @ turn, turn.T @ amounts
        spectra, filters = axes * sigmas, (axes / sigmas).T
        brightness = (variances / sigmas**2).mean(axis=0)
        darkest = means[:, brightness <= np.quantile(brightness, _DARKEST)].mean(axis=1)
        dark = mean + spectra @ (filters @ (darkest - mean))
        photons = noise.gain**2 * np.sum(filters**2 * axes.T**2, axis=1)
        own = share * (filters**2 @ np.maximum(variances, 0) + share * photons[:, None])
        rare = _are_rare(amounts / np.sqrt(own + 1e-12))
        dark, spectra, filters = (np.ascontiguousarray(one, np.float32) for one in (dark, spectra, filters))
        return cls(dark, spectra, filters, noise, photons, np.flatnonzero(rare))

    def sums(self, light: np.ndarray, bins: slice) -> np.ndarray:
        """What some bins of a plane add to the amounts, and to their variances: shaped (2, components, Y, X)."""
        filters, flat = self.filters[:, bins], light.reshape(len(light), -1)
        found = (np.vstack([filters, self.noise.gain * filters**2]) @ flat).reshape(2, -1, *light.shape[1:])
        found += np.stack([-filters @ self.dark[bins], self.noise.floor * np.sum(filters**2, axis=1)])[..., None, None]
        return found

    def evened(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the sums over all bins, the amounts in units of their local noise, and those units."""
        lone = (LONE_PHOTONS * self.photons + 1e-12).astype(np.float32).reshape(-1, *[1] * (sums.ndim - 2))
        sigmas = np.sqrt(np.maximum(smooth(sums[1], VARIANCE_ORDER), 0) + lone)
        return sums[0] / sigmas, sigmas

    def light(self, amounts: np.ndarray, bins: slice) -> np.ndarray:
        return np.asarray(np.tensordot(self.spectra[bins], amounts, 1) + self.dark[bins, None, None])


def _signal_space(means: np.ndarray, variances: np.ndarray, least: float) -> np.ndarray:
    """The spectra along which the places differ by more than noise, and at least one.

    Bins and places are scaled until each has a mean variance of 1. Noise then has eigenvalues up to the edge of
    Marchenko and Pastur's law, however few the photons are (Landa, Zhang and Kluger 2022).
    """
    bins, places = means.shape
    weights = np.ones(places)
    for _ in range(3):
        by_bin = _floored(variances @ weights / places, _DIMMEST_BIN / 10) + least
        weights = 1 / _floored((1 / by_bin) @ variances / bins, _DIMMEST_PLACE)
    white = (means - (means @ weights / weights.sum())[:, None]) * np.sqrt(np.outer(1 / by_bin, weights / places))
    values, vectors = _principal(white)
    expected, level = (1 / by_bin) @ variances @ weights / places, _MODEL_ERROR  # the sum of the noise's eigenvalues
    for _ in range(8):
        count = max(int(np.count_nonzero(values > level * _edge(white))), 1)
        level = float(np.clip(values[count:].sum() / max(expected - count, 1), 1, _MODEL_ERROR))
    span, slowest = vectors[:, :count], bins
    # Spectra are mostly smooth, and among fewer frequencies along the bins a fainter one stands out.
    while (slowest := slowest // 4) >= _FEWEST_FREQUENCIES and span.shape[1] <= MOST_COMPONENTS:
        rest = scipy.fft.dct(white - span @ (span.T @ white), axis=0, norm="ortho")[:slowest]
        values, vectors = _principal(rest)
        if (fainter := vectors[:, values > level * _edge(rest)]).size:
            span = np.linalg.qr(np.hstack([span, scipy.fft.idct(fainter, n=bins, axis=0, norm="ortho")]))[0]
    return np.asarray(span * np.sqrt(by_bin)[:, None])


def _principal(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of the rows' products, the largest first, and their vectors."""
    wide = len(white) <= white.shape[1]
    values, vectors = np.linalg.eigh(white @ white.T if wide else white.T @ white)
    return values[::-1], (vectors if wide else white @ vectors / np.sqrt(np.maximum(values, 1e-30)))[:, ::-1]


def _edge(white: np.ndarray) -> float:
    return float(_EDGE_MARGIN * (1 + np.sqrt(len(white) / white.shape[1])) ** 2)


def _are_rare(sigmas: np.ndarray) -> np.ndarray:
    """Whether a few places hold much of each component's signal."""
    plain, signal = sigmas > _PLAIN, sigmas**2 - 1
    return np.asarray((plain.mean(axis=1) < _FEW) & (np.sum(signal * plain, axis=1) > _MUCH * signal.sum(axis=1)))


def _floored(variances: np.ndarray, share: float) -> np.ndarray:
    variances = np.maximum(variances, 0)
    return np.asarray(variances + share * variances.mean() + 1e-12)
