"""BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007), with a noise variance for each transform coefficient."""

from dataclasses import dataclass

import numpy as np

from ..core.block import Block, Footprint, planar
from ..core.method import Filter, Quality, parameter
from ..core.spectrum import Spectrum
from ..ops.collaborative import MARGIN, Groups, Search, first_search, second_search
from ..ops.collaborative._matching import STEP
from ..ops.padded_plane import PaddedPlane

# All the numbers here were tuned on the tuning photographs, at sigma 25 and 50.
THRESHOLD = 2.8  # in sigmas: higher leaves less noise in the first estimate, and less detail
WIENER_SIGMA = 0.85  # of the noise: the first estimate is too smooth, and the full noise would smooth twice


@dataclass(frozen=True)
class Stages:
    """The searches of the two stages. A stage with several averages their results."""

    first: tuple[Search, ...]
    second: tuple[Search, ...]


# A wider search finds closer blocks, and more members average more noise away; both take longer.
STAGES = {
    "fast": Stages(
        (first_search(radius=8, members=8, sparse=True),), (second_search(radius=11, members=16, sparse=True),)
    ),
    "balanced": Stages((first_search(radius=16, members=16),), (second_search(radius=18, members=32),)),
    "best": Stages(
        (first_search(radius=21, members=16), first_search(radius=18, members=16, shift=2)),
        (second_search(radius=21, members=32, shift=3), second_search(radius=21, members=32, shift=1)),
    ),
}


class BM3D(Filter):
    """Filters groups of similar blocks together. The strongest single-scale denoiser here."""

    smallest = 8

    quality: Quality = parameter("balanced", "Trade time for a closer result.")

    @property
    def footprint(self) -> Footprint:
        stages = STAGES[self.quality]
        return planar(2 * (stages.first[0].radius + stages.second[0].radius) + 16, 2 * STEP)

    def apply(self, block: Block) -> np.ndarray:
        image, noise = block.pixels, block.noise
        if block.guide is not None:
            return self._guided(image, noise, block.guide)
        stages, plane = STAGES[self.quality], PaddedPlane(image.shape, MARGIN)
        noisy = plane.mirrored(image)
        first = (Groups(plane, noisy, noise, search) for search in stages.first)
        pilot = plane.mirrored(_mean([groups.threshold(noisy, noise, THRESHOLD) for groups in first]))
        second = (Groups(plane, pilot, noise, search) for search in stages.second)
        return _mean([groups.wiener(noisy, pilot, noise.scaled(WIENER_SIGMA)) for groups in second])

    def _guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        plane = PaddedPlane(image.shape, MARGIN)
        noisy = plane.mirrored(image)
        groups = Groups(plane, plane.mirrored(guide), Spectrum.of_white(), STAGES[self.quality].second[0])
        pilot = plane.mirrored(groups.threshold(noisy, noise, THRESHOLD))
        return groups.wiener(noisy, pilot, noise.scaled(WIENER_SIGMA))


def _mean(images: list[np.ndarray]) -> np.ndarray:
    return images[0] if len(images) == 1 else sum(images[1:], images[0]) / np.float32(len(images))
