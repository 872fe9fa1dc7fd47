"""What a recording's samples show before anything is fitted: the noise at each level, and which levels hold detail."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ...ops.residual.tails import Tails
from ...ops.smooth import smooth
from .bands import LEVELS, band_variance, bands_of, halved_noises, halvings

FAINT_DETAIL = 0.1  # a band's signal over its noise, below which patches that are twice as fine would find nothing
FAINT_FIELD = 8.0  # the same for the coarsest band, below which it is worth splitting; that widens the tiles
SHARP_DETAIL = 0.05  # the finest band's, over the next one's: optics leave less, and photographs have more
LONE_PHOTONS = 0.02  # by level, how far toward a sigma of 1 the noise is raised, so that a lone photon stays noise
MODEL_ERROR, STARVED_ERROR = 0.1, 0.7
_UNRESOLVED = 3e3  # signal over noise, from which a regression in float32 adds more error than it removes
_CHANCE = 3.0  # over the root of its pixels, the detail that a band may show by chance
_STARVED = 0.8  # the stabilised noise's variance in bright places, below which there is under a photon a pixel
_BRIGHT = 0.98  # the quantile of the places that count as bright


@dataclass(frozen=True)
class Survey:
    recording: Recording
    samples: list[list[np.ndarray]]
    """Each at every level, shaped (1, T, Z, Y, X)."""
    tails: Tails
    spreads: tuple[float, float]
    """The stabilised noise's variance, on average and in bright places. It is below 1 where photons are few."""

    @classmethod
    def of(cls, recording: Recording, samples: list[np.ndarray]) -> Self:
        levels, tails = [halvings(sample, LEVELS) for sample in samples], Tails.of(recording.response)
        spreads = tails.spreads(np.concatenate([smooth(one[3], 1).ravel() for one in levels]))
        bright, lit = float(np.quantile(spreads, _BRIGHT)), float(np.average(spreads, weights=spreads + 1e-12))
        # With few photons, the places that look brightest are mostly so by chance.
        return cls(recording, levels, tails, (float(spreads.mean()), bright**bright * lit ** (1 - bright)))

    @cached_property
    def levels(self) -> int:
        """How many the combiner has."""
        return LEVELS + (not self.recording.frames and self._details[LEVELS - 1] < FAINT_FIELD)

    @cached_property
    def noise(self) -> Spectrum:
        return self.recording.noise.cautious()

    @cached_property
    def noises(self) -> list[Spectrum]:
        """By level, the noise that candidates are told of."""
        bright, noises = self.spreads[1], enumerate(halved_noises(self.noise, self.levels))
        return [noise.scaled((bright + (1 - bright) * LONE_PHOTONS**level) ** 0.5) for level, noise in noises]

    @cached_property
    def variances(self) -> list[float]:
        """Those of the noise in each band."""
        return [*map(band_variance, self.noises[:-1]), self.noises[-1].sigma ** 2]

    @property
    def doubt(self) -> float:
        """The share by which the noise may be stronger than its model. With few photons, its spread is less sure."""
        raised = (self.noise.sigma / self.recording.noise.sigma * (1 + self.noise.uneven)) ** 2
        return raised * (1 + MODEL_ERROR + (1 - self.spreads[1]) * STARVED_ERROR) - 1

    @property
    def starved(self) -> bool:
        return self.spreads[1] < _STARVED

    @cached_property
    def finest_level(self) -> int:
        """That at which patches are worth learning. In an image without any detail, none is."""
        sizes = np.sum([[level.size for level in one] for one in self.samples], axis=0)
        faint = [self._details[level] < FAINT_DETAIL + _CHANCE / sizes[level] ** 0.5 for level in range(1, LEVELS)]
        return sum(itertools.takewhile(bool, [*faint[:2], all(faint[2:])]))  # the coarsest patches serve all the rest

    @property
    def sharp(self) -> bool:
        """Whether detail is as fine as the pixels. Coloured noise can pass for that."""
        return (
            self.noise.white
            and not self.finest_level
            and self._details[1] < _UNRESOLVED
            and self._details[0] > max(FAINT_DETAIL * self.noise.measured, SHARP_DETAIL * self._details[1])
        )

    @cached_property
    def _details(self) -> list[float]:
        """Each band's signal over its noise."""
        energies = np.mean([[_band_energy(level) for level in one] for one in self.samples], axis=0)
        noises = np.array(list(map(band_variance, halved_noises(self.recording.noise, LEVELS))))
        return list(energies / (noises * self.spreads[0] + 1e-30) - 1)


def _band_energy(level: np.ndarray) -> float:
    band = bands_of(level, range(1), 2)[0].ravel()
    return float(band @ band) / len(band)
