"""BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007), with a noise variance for each transform coefficient."""

from dataclasses import dataclass

import numpy as np

from .._kernels.canvas import Canvas
from .._kernels.matching import STEP
from ..method import Method, Quality, parameter
from ..noise.spectrum import Spectrum
from ._collaborative import MARGIN, Groups, Search, first_search, second_search

# All the numbers here were tuned on the tuning photographs, at sigma 25 and 50.
THRESHOLD = 2.8
WIENER_SIGMA = 0.85


@dataclass(frozen=True)
class Effort:
    """The searches of the two stages. A stage with several averages their results."""

    first: tuple[Search, ...]
    second: tuple[Search, ...]


EFFORTS = {
    "fast": Effort((first_search(8, 8, sparse=True),), (second_search(11, 16, sparse=True),)),
    "balanced": Effort((first_search(16, 16),), (second_search(18, 32),)),
    "best": Effort(
        (first_search(21, 16), first_search(18, 16, shift=2)),
        (second_search(21, 32, shift=3), second_search(21, 32, shift=1)),
    ),
}


class BM3D(Method):
    """Filters groups of similar blocks together. The strongest single-scale denoiser here."""

    quality: Quality = parameter("balanced", "Trade time for a closer result.")

    @property
    def reach(self) -> int:
        effort = EFFORTS[self.quality]
        return 2 * (effort.first[0].radius + effort.second[0].radius) + 16

    @property
    def alignment(self) -> int:
        return 2 * STEP

    @property
    def smallest(self) -> int:
        return 8

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        effort, canvas = EFFORTS[self.quality], Canvas(image.shape, MARGIN)
        noisy = canvas.mirrored(image)
        first = (Groups(canvas, noisy, noise, search) for search in effort.first)
        pilot = canvas.mirrored(_mean([groups.threshold(noisy, noise, THRESHOLD) for groups in first]))
        second = (Groups(canvas, pilot, noise, search) for search in effort.second)
        return _mean([groups.wiener(noisy, pilot, noise.scaled(WIENER_SIGMA)) for groups in second])

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        canvas = Canvas(image.shape, MARGIN)
        noisy = canvas.mirrored(image)
        groups = Groups(canvas, canvas.mirrored(guide), Spectrum.of_white(), EFFORTS[self.quality].second[0])
        pilot = canvas.mirrored(groups.threshold(noisy, noise, THRESHOLD))
        return groups.wiener(noisy, pilot, noise.scaled(WIENER_SIGMA))


def _mean(images: list[np.ndarray]) -> np.ndarray:
    return images[0] if len(images) == 1 else sum(images[1:], images[0]) / np.float32(len(images))
