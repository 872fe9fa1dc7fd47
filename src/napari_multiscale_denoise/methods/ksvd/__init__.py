"""K-SVD denoising (Elad and Aharon 2006).

Overlapping patches are averaged with a taper, and with more weight for those that need fewer atoms.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import ByNoisiness, noisiness
from ._kernel import PIXELS, SIDE, Codes, Dictionary, gather, scatter

# Tuned for PSNR on the tuning photographs.
# The RMS that a code may leave, in sigmas: more takes fewer atoms, so less noise and less detail.
_GAIN = ByNoisiness(sigma_10=1.06, sigma_25=1.08, sigma_50=1.11, sigma_100=1.15, sigma_200=1.22)
_TAPER = np.kaiser(SIDE, beta=2.0)  # a steeper one hides the patches' borders, and averages fewer of them
_FEWEST = 20  # patches that must use an atom before it learns from them; fewer would teach it their noise
_EXAMPLES = 20_000  # patches to learn from
_CANDIDATES = 80_000  # from which to take them: those that are more than noise

_MARGIN = SIDE - 1
_PIECE = (64, 256)
_BATCH = 1024  # patches whose products with the atoms stay in the cache


class KSVD(Method):
    """Rebuilds each patch from a few patterns, which it learns from the image."""

    smallest = SIDE

    iterations: int = parameter(10, "Rounds of learning; 0 keeps the starting cosines.", ge=0, le=50, slider=(0, 20))

    def fit(self, recording: Recording) -> "FittedKSVD":
        gain = _GAIN.at(noisiness(recording))
        limit = PIXELS * (gain * recording.noise.sigma) ** 2
        dictionary, examples = _cosines(), _examples(recording.samples, limit)
        for _ in range(self.iterations if len(examples) else 0):
            left = examples.copy()
            dictionary = dictionary.refined(left, _coded(dictionary, left, limit), _FEWEST)
        return FittedKSVD(self, dictionary, gain)


@dataclass(frozen=True, eq=False)
class FittedKSVD(Fitted[KSVD]):
    dictionary: Dictionary
    gain: float

    @property
    def footprint(self) -> Footprint:
        return planar(_MARGIN)

    def apply(self, block: Block) -> np.ndarray:
        image, dictionary, limit = block.pixels, self.dictionary, PIXELS * (self.gain * block.noise.sigma) ** 2
        window = np.outer(_TAPER, _TAPER).astype(np.float32)
        result = np.empty_like(image)

        def denoise(piece: tuple[tuple[int, int], ...]) -> None:
            around = tuple(slice(max(start - _MARGIN, 0), stop + _MARGIN) for start, stop in piece)
            source = image[around].copy()
            removed, weights = np.zeros((2, *source.shape), np.float32)
            all_corners = _corners(source.shape)
            for start, stop in parallel.bands(len(all_corners), _BATCH):
                corners = all_corners[start:stop]
                patches, energies = _patches(source, corners)
                busy, counts = energies > limit, np.zeros(len(corners), np.int32)
                left = patches[busy]
                counts[busy] = dictionary.code(left, limit).counts
                patches[busy] = left
                scatter(patches, counts, limit, corners, window, removed, weights)
            within = tuple(slice(a - b.start, z - b.start) for (a, z), b in zip(piece, around, strict=True))
            result[tuple(slice(*part) for part in piece)] = (source - removed / weights)[within]

        parallel.each(denoise, itertools.product(*map(parallel.bands, image.shape, _PIECE)))
        return result


def _cosines() -> Dictionary:
    """The twice overcomplete DCT. Patches have no mean, so a copy of another atom replaces the constant one."""
    waves = np.cos(np.pi / (2 * SIDE) * np.outer(np.arange(2 * SIDE), np.arange(SIDE)))
    waves[1:] -= waves[1:].mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    atoms = np.kron(waves, waves)
    atoms[0] = atoms[1]
    return Dictionary(atoms)


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    """The flat index of every patch of a plane."""
    return np.add.outer(np.arange(shape[0] - SIDE + 1) * shape[1], np.arange(shape[1] - SIDE + 1)).ravel()


def _patches(image: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patches, energies = np.empty((len(corners), PIXELS), np.float32), np.empty(len(corners), np.float32)
    gather(image, corners, patches, energies)
    return patches, energies


def _examples(samples: list[np.ndarray], limit: float) -> np.ndarray:
    """A random choice among the patches that need an atom. The others teach nothing."""
    rng, found = np.random.default_rng(0), []
    share = min(_CANDIDATES / sum(sample.size for sample in samples), 1)
    for sample in samples:
        corners = _corners(sample.shape)
        corners = corners[rng.random(len(corners)) < share]
        patches, energies = _patches(np.require(sample, np.float32, ["C", "W"]), corners)
        found.append((patches, energies > limit, rng.random(len(corners))))
    patches, busy, lots = map(np.concatenate, zip(*found, strict=True))
    return patches[busy & (lots * busy.sum() < _EXAMPLES)]


def _coded(dictionary: Dictionary, patches: np.ndarray, limit: float) -> Codes:
    batches = (patches[start:stop] for start, stop in parallel.bands(len(patches), _BATCH))
    parts = parallel.each(lambda batch: dictionary.code(batch, limit), batches)
    return Codes(*map(np.concatenate, zip(*parts, strict=True)))
