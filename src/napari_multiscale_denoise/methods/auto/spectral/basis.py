"""The few spectra or decays of which a stack's pixels are mixtures. Arrays have the bins along their first axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....ops.smooth import smooth
from .noise import NoiseLine
from .whitening import MOST_COMPONENTS, Whitened, floored

VARIANCE_ORDER = 4  # of the smoothing that tells a pixel's noise from its light: less passes noise, more blurs spots
LONE_PHOTONS = 0.1  # added to that light, so that a photon in the dark stays noise
_DIMMEST_BIN = 0.02  # of the mean variance, added to each bin's so that none has all the say
# A rare component exceeds so many sigmas in under this share of the places, and has this share of its signal there.
_PLAIN, _FEW, _MUCH = 3.5, 0.02, 0.25
_DARKEST = 0.05  # the share of places from whose spectrum the amounts are counted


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
        span = Whitened.of(means, variances * share, least * share).signal(noise.in_sum(len(means)))
        if span.shape[1] > MOST_COMPONENTS:
            return None
        # Within that space, the principal components for the stack's mean noise: the first is then its brightness.
        sigmas = np.sqrt(floored(variances.mean(axis=1), _DIMMEST_BIN) + least)[:, None]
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
        own = share * noise.in_sum(len(means)) * (filters**2 @ np.maximum(variances, 0) + share * photons[:, None])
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
        variances = np.maximum(smooth(sums[1], VARIANCE_ORDER), 0) + lone
        sigmas = np.sqrt(self.noise.in_sum(len(self.dark)) * variances)
        return sums[0] / sigmas, sigmas

    def light(self, amounts: np.ndarray, bins: slice) -> np.ndarray:
        return np.asarray(np.tensordot(self.spectra[bins], amounts, 1) + self.dark[bins, None, None])


def _are_rare(sigmas: np.ndarray) -> np.ndarray:
    """Whether a few places hold much of each component's signal."""
    plain, signal = sigmas > _PLAIN, sigmas**2 - 1
    return np.asarray((plain.mean(axis=1) < _FEW) & (np.sum(signal * plain, axis=1) > _MUCH * signal.sum(axis=1)))
