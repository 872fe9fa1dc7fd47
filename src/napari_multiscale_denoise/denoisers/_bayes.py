"""NL-Bayes's two steps, for noise whose covariance may change with the intensity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._kernels.bayes import add_noise_of_groups
from .._kernels.canvas import Canvas, Cell
from ..noise.spectrum import Spectrum

_CELL = (80, 128)  # pixels to a task: more than the widest search and its patches overhang
_FLOOR = 1e-3  # of the variance: the least noise that any direction is taken to have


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


@dataclass(frozen=True)
class Step:
    """One pass over the image."""

    radius: int
    """Of the search, in pixels; a multiple of 8."""
    members: int
    stride: int
    """Between reference patches."""
    sigmas: float
    """The noise is taken as this many times its level."""
    threshold: float = 0.0
    """In the first step, how many times the noise's variance a direction needs to count as signal."""
    tune: float = 0.0
    taper: float = 0.0
    overlap: float = 1.0
    crowding: float = 0.0

    def reach(self, size: int) -> int:
        return 2 * self.radius + size

    def run(
        self, canvas: Canvas, noisy: np.ndarray, pilot: np.ndarray, guide: np.ndarray, noise: PatchNoise
    ) -> np.ndarray:
        """The noise that is found in `noisy`. The three images lie on the canvas."""
        size, length = noise.size, noise.size**2
        levels, covariances = noise.levels, noise.covariances * self.sigmas**2
        if len(levels) == 1:
            levels, covariances = np.array([0.0, 1.0]), covariances[[0, 0]]
        padded = np.pad(covariances, [(0, 0), (0, 0), (0, -length % 8)]).reshape(len(levels), -1).astype(np.float32)
        stride = min(self.stride, size)
        shift = (size - 1) // 2
        geometry = (canvas.width, canvas.index(-shift, -shift), stride, size, self.members)
        settings = (
            geometry,
            self._penalty(noise, guide is noisy),
            levels.astype(float),
            padded,
            float(self.threshold),
            float(self.tune),
        )

        def add(cell: Cell, *target: np.ndarray) -> None:
            add_noise_of_groups(noisy, pilot, guide, *settings, cell, *target)

        grid = tuple((side + shift - 1) // stride + 1 for side in canvas.shape)
        return canvas.average(add, grid, (_CELL[0] // stride, _CELL[1] // stride), np.kaiser(size, self.taper))

    def _penalty(self, noise: PatchNoise, noisy_guide: bool) -> np.ndarray:
        dy, dx = np.indices((2 * self.radius, 2 * self.radius)) - self.radius
        variance = noise.spectrum.sigma**2
        penalty = 1e-4 * variance * (1 + np.hypot(dy, dx + 0.3) + 0.1 * dy)  # settles ties, for the nearer patch
        penalty += variance * self.crowding * np.prod(np.maximum(1 - np.abs([dy, dx]) / noise.size, 0), axis=0)
        if noisy_guide:  # patches that share correlated noise look more alike than they are
            penalty += 2 * self.overlap * np.maximum(noise.spectrum.at(dy, dx), 0)
        penalty[self.radius, self.radius] = 1e-5 * variance
        return (noise.size**2 * penalty).astype(np.float32)


def denoise(
    image: np.ndarray, noise: PatchNoise, steps: tuple[Step, Step], guide: np.ndarray | None = None
) -> np.ndarray:
    """Both steps. Similar patches are sought in `guide`, if there is one."""
    first, second = steps
    canvas = Canvas(image.shape, max(first.radius, second.radius) + 16)
    noisy = canvas.mirrored(image)
    guide = None if guide is None else canvas.mirrored(guide)
    pilot = canvas.mirrored(image - first.run(canvas, noisy, noisy, noisy if guide is None else guide, noise))
    return image - second.run(canvas, noisy, pilot, pilot if guide is None else guide, noise)
