"""NL-Bayes's two steps, for noise whose covariance may change with the intensity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.spectrum import Spectrum
from ...ops.padded_plane import Cell, PaddedPlane
from ._kernel import add_noise_of_groups

_CELL = (80, 128)  # pixels to a task: more than the widest search and its patches overhang
_FLOOR = 1e-3  # of the variance: the least noise that any direction is taken to have

# Tuned on the tuning photographs, with white and blurred noise.
_RADIUS = 8  # of the search, in pixels; a multiple of 8
_STRIDE = 4
_MEMBERS = 80, 60  # of a group, in each step
_THRESHOLD = 2.3  # in the first step, how many times the noise's variance a direction needs to count as signal


@dataclass(frozen=True, eq=False)
class PatchNoise:
    """The covariance matrices of a square patch's noise at some rising intensities. It is linear between them."""

    levels: np.ndarray
    covariances: np.ndarray
    spectrum: Spectrum
    """The same noise, roughly, for offsets of any length."""

    @classmethod
    def of(cls, spectrum: Spectrum, size: int) -> Self:
        return cls(np.zeros(1), floored(spectrum.patch_covariance(size))[None], spectrum)

    @property
    def size(self) -> int:
        return round(self.covariances.shape[1] ** 0.5)

    def scaled(self, factor: float) -> Self:
        return replace(self, covariances=self.covariances * factor**2, spectrum=self.spectrum.scaled(factor))


def floored(covariance: np.ndarray) -> np.ndarray:
    """The nearest matrix that is safely positive definite, which a measured covariance need not be."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, _FLOOR * values.mean())) @ vectors.T


def reach(size: int) -> int:
    """How far a pixel's influence travels in both steps, with patches of this size."""
    return 2 * (2 * _RADIUS + size)


def stride(size: int) -> int:
    """The step between reference patches, which must cover the image."""
    return min(_STRIDE, size)


def denoise(image: np.ndarray, noise: PatchNoise, guide: np.ndarray | None = None, rough: bool = False) -> np.ndarray:
    """Both steps. Similar patches are sought in `guide`, if there is one. If `rough`, references do not overlap."""
    plane, size = PaddedPlane(image.shape, _RADIUS + 16), noise.size
    noisy = plane.mirrored(image)
    guide = None if guide is None else plane.mirrored(guide)
    levels, covariances = noise.levels.astype(float), noise.covariances
    if len(levels) == 1:
        levels, covariances = np.array([0.0, 1.0]), covariances[[0, 0]]
    tables = np.pad(covariances, [(0, 0), (0, 0), (0, -(size**2) % 8)]).reshape(len(levels), -1).astype(np.float32)
    step, shift = size if rough else stride(size), (size - 1) // 2
    grid = tuple((side + shift - 1) // step + 1 for side in image.shape)

    def estimate(pilot: np.ndarray, members: int, threshold: float) -> np.ndarray:
        searched = pilot if guide is None else guide
        geometry = (plane.width, plane.index(-shift, -shift), step, size, members)
        penalty = _penalty(noise, searched is noisy)

        def add(cell: Cell, *target: np.ndarray) -> None:
            add_noise_of_groups(noisy, pilot, searched, geometry, penalty, levels, tables, threshold, cell, *target)

        return image - plane.average(add, grid, (_CELL[0] // step, _CELL[1] // step), np.ones(size))

    basic = estimate(noisy, _MEMBERS[0], _THRESHOLD)
    return estimate(plane.mirrored(basic), _MEMBERS[1], 0.0)


def _penalty(noise: PatchNoise, noisy_guide: bool) -> np.ndarray:
    """What is added to the distance of the patch at each offset."""
    dy, dx = np.indices((2 * _RADIUS, 2 * _RADIUS)) - _RADIUS
    variance = noise.spectrum.sigma**2
    penalty = 1e-4 * variance * (1 + np.hypot(dy, dx + 0.3) + 0.1 * dy)  # settles ties, for the nearer patch
    if noisy_guide:  # patches that share correlated noise look more alike than they are
        penalty += 2 * np.maximum(noise.spectrum.at(dy, dx), 0)
    penalty[_RADIUS, _RADIUS] = 1e-5 * variance
    return (noise.size**2 * penalty).astype(np.float32)
