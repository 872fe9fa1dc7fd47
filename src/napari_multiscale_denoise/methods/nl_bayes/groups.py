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
_RADIUS = 8  # of the search, in pixels; a multiple of 8. Wider finds closer patches, and takes longer.
_FIRST_MEMBERS = 80  # of a group: more give a steadier covariance, and are less alike
_SECOND_MEMBERS = 60  # the basic estimate has little noise, so fewer will do
_TIE = 1e-4  # variances for each pixel of distance, so that among equal patches the nearer is taken


@dataclass(frozen=True)
class Steps:
    """How the two steps are taken."""

    stride: int = 4
    """Between reference patches: less averages more estimates, and takes longer."""
    threshold: float = 2.3
    """How many times the noise's variance a direction needs to count as signal in the first step."""
    sharpenings: int = 3
    """Newton-Schulz steps, each of which makes that threshold sharper."""
    centred_on_basic: bool = False
    """Whether the second step takes a group's mean from the basic estimate, or from the noisy patches."""


TUNED = Steps()
PUBLISHED = Steps(stride=2, threshold=1.0, sharpenings=12, centred_on_basic=True)
"""Equations 1 and 2 of Lebrun, Colom and Morel, who give no stride."""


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


def stride(size: int, steps: Steps = TUNED) -> int:
    """The step between reference patches, which must cover the image."""
    return min(steps.stride, size)


def denoise(image: np.ndarray, noise: PatchNoise, guide: np.ndarray | None = None, steps: Steps = TUNED) -> np.ndarray:
    """Both steps. Similar patches are sought in `guide`, if there is one."""
    plane, size = PaddedPlane(image.shape, _RADIUS + 16), noise.size
    noisy = plane.mirrored(image)
    guide = None if guide is None else plane.mirrored(guide)
    levels, covariances = noise.levels.astype(float), noise.covariances
    if len(levels) == 1:
        levels, covariances = np.array([0.0, 1.0]), covariances[[0, 0]]
    tables = np.pad(covariances, [(0, 0), (0, 0), (0, -(size**2) % 8)]).reshape(len(levels), -1).astype(np.float32)
    step, shift = stride(size, steps), (size - 1) // 2
    grid = tuple((side + shift - 1) // step + 1 for side in image.shape)

    def estimate(pilot: np.ndarray, members: int, threshold: float) -> np.ndarray:
        searched = pilot if guide is None else guide
        geometry = (plane.width, plane.index(-shift, -shift), step, size, members)
        penalty, rule = _penalty(noise, searched is noisy), (threshold, steps.sharpenings, steps.centred_on_basic)

        def add(cell: Cell, *target: np.ndarray) -> None:
            add_noise_of_groups(noisy, pilot, searched, geometry, penalty, levels, tables, *rule, cell, *target)

        return image - plane.average(add, grid, (_CELL[0] // step, _CELL[1] // step), np.ones(size))

    basic = estimate(noisy, _FIRST_MEMBERS, steps.threshold)
    return estimate(plane.mirrored(basic), _SECOND_MEMBERS, 0.0)


def _penalty(noise: PatchNoise, noisy_guide: bool) -> np.ndarray:
    """What is added to the distance of the patch at each offset."""
    dy, dx = np.indices((2 * _RADIUS, 2 * _RADIUS)) - _RADIUS
    variance = noise.spectrum.sigma**2
    penalty = _TIE * variance * (1 + np.hypot(dy, dx + 0.3) + 0.1 * dy)  # lopsided, so that no two offsets tie
    if noisy_guide:  # patches that share correlated noise look more alike than they are
        penalty += 2 * np.maximum(noise.spectrum.at(dy, dx), 0)
    penalty[_RADIUS, _RADIUS] = _TIE / 10 * variance
    return (noise.size**2 * penalty).astype(np.float32)
