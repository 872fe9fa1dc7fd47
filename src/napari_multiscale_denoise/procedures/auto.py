"""The default method: patch mixtures fitted to the image at three scales, blended by estimated risk."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from .._kernels.canvas import Canvas
from .._kernels.resample import double
from .._kernels.smooth import binomial, smooth
from ..denoisers._collaborative import MARGIN, Groups, Search
from ..method import Explanation, Method, Quality, Scene, parameter
from ..noise.spectrum import Spectrum
from ._ladder import Ladder, Rung
from ._mixture import Design

T = dict(m=0.85, up=1.0, upc=0.1, white=0.25, th=0, w3=0, a=0.65, b=0.7)


@dataclass(frozen=True)
class _Effort:
    rungs: tuple[Rung, ...]
    trial: int
    searches: tuple[Search, ...] = ()
    """For a last pass over groups of similar blocks."""


def _rungs(patch: tuple[int, int, int], size: tuple[int, int, int], *steps: tuple[int, int, int]) -> tuple[Rung, ...]:
    components, examples, rounds = size
    coarsest = Design(patch, max(components // 2, 4), examples // 2, rounds // 2)
    return (*(Rung(Design(patch, *size), step) for step in steps[:-1]), Rung(coarsest, steps[-1]))


def _search(radius: int, members: int, shift: int = 2, sparse: bool = False) -> Search:
    return Search(radius, members, limit=1.5, shift=shift, sparse=sparse, overlap=0.0, crowding=0.05)


_EVERY, _SECOND = (1, 1, 1), (1, 2, 2)
_PLANES = {
    "fast": _Effort(_rungs((1, 5, 5), (6, 3000, 0), _SECOND, _SECOND, _SECOND), 1 << 14),
    "balanced": _Effort(_rungs((1, 6, 6), (12, 8000, 2), _SECOND, _EVERY, _EVERY), 1 << 16, (_search(16, 32),)),
    "best": _Effort(_rungs((1, 6, 6), (24, 24000, 4), _EVERY, _EVERY, _EVERY), 1 << 18, (_search(21, 32, 3), _search(21, 32, 1))),
}
_VOLUMES = {
    "fast": _Effort(_rungs((4, 4, 4), (5, 3000, 0), (2, 3, 3), (2, 2, 2), (2, 2, 2)), 1 << 15),
    "balanced": _Effort(_rungs((5, 4, 4), (10, 10000, 2), (2, 2, 2), (1, 2, 2), _EVERY), 1 << 16),
    "best": _Effort(_rungs((5, 5, 5), (16, 30000, 3), (1, 2, 2), _EVERY, _EVERY), 1 << 18),
}


def _scale_strength(what: str) -> float:
    return parameter(1.0, f"Strength for {what}, on top of the overall one.", ge=0, le=4, slider=(0, 2), advanced=True)


class Auto(Method):
    """The best result that we can give without training or tuning."""

    quality: Quality = parameter("balanced", "Trade time for a closer result.")
    fine_strength: float = _scale_strength("grain of a pixel or two")
    medium_strength: float = _scale_strength("mottle of a few pixels")
    coarse_strength: float = _scale_strength("larger blotches")

    _ladder: Ladder = PrivateAttr()
    _sigma: float = PrivateAttr(1.0)
    _depth: int = PrivateAttr(1)

    @property
    def volumes(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return 80

    @property
    def alignment(self) -> int:
        return 8 if self._depth == 1 else 24

    @property
    def depth_reach(self) -> int:
        return self._depth + 1

    @property
    def depth_alignment(self) -> int:
        return 2

    @property
    def smallest(self) -> int:
        return 8

    def fit(self, scene: Scene) -> Self:
        """The fit is for the noise as it is, so that it holds for every strength."""
        if not self.strength:
            return self
        noise = replace(scene.noise, covariance=(scene.noise.covariance / self.strength**2).astype(np.float32).astype(float))
        key = (self.name, self.quality, noise.covariance.tobytes())
        samples = [sample.reshape(-1, *sample.shape[-2:]) for sample in scene.samples]
        effort = (_VOLUMES if scene.volume else _PLANES)[self.quality]
        if key not in scene.memo:
            scene.memo[key] = Ladder(samples, _cautious(noise), effort.rungs, effort.trial, scene.cost)
        return self.holding(_ladder=scene.memo[key], _sigma=noise.sigma, _depth=effort.rungs[0].mixture.patch[0])

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return self._levels(image, noise)[0][1].reshape(image.shape)

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        levels = self._levels(image, noise)
        stacks = []
        for images in zip(*levels, strict=True):
            stack = list(images)
            for scale in range(len(stack)):
                for finer in reversed(range(scale)):
                    stack[scale] = double(stack[scale], images[finer].shape)
            stacks.append(np.reshape(stack, (-1, *image.shape)))
        return Explanation(stacks[1][0], tuple(f"scale {scale}" for scale in range(len(levels))), *stacks)

    def _levels(self, image: np.ndarray, noise: Spectrum) -> list[tuple[np.ndarray, np.ndarray]]:
        volume, true = image.reshape(-1, *image.shape[-2:]), self._ladder.noises[0]
        strengths = noise.sigma / self._sigma * np.array([self.fine_strength, self.medium_strength, self.coarse_strength])
        levels = self._ladder.climb(volume, np.maximum(strengths, 1).tolist())
        result = levels[0][1]
        if image.ndim == 2:
            result = _regrouped(image, result[0], true.scaled(max(strengths[0], 1)), _PLANES[self.quality].searches)[None]
        elif T['w3']:
            from ._blend import smooth_depth
            y, z = volume, result
            for _ in range(T['w3']):
                y, z = smooth_depth(y), smooth_depth(z)
            quieter = true.scaled(float(np.linalg.norm(binomial(T['w3']))))
            result = result + np.stack([_regrouped(a, b, quieter, (_search(T.get('rad', 11), T.get('mem', 16)),)) - b for a, b in zip(y, z)])
        return [(volume, _weakened(volume, result, strengths)), *levels[1:]]


def _cautious(noise: Spectrum) -> Spectrum:
    """Measured noise, raised a little: noise that is missed would be taken for detail, which costs far more."""
    if not noise.measured:
        return noise
    covariance = noise.covariance.copy()
    coloured = max(map(abs, noise.at(np.array([0, 1]), np.array([1, 0])))) / noise.sigma**2
    covariance *= T["up"] + T["upc"] * coloured
    covariance[noise.radius, noise.radius] += T["white"] * coloured * noise.sigma**2
    return replace(noise, covariance=covariance)


def _regrouped(noisy, pilot, noise, searches):
    canvas = Canvas(noisy.shape, MARGIN)
    image, guide = canvas.mirrored(noisy), pilot
    if T.get('print'):
        fine = pilot - smooth(pilot, 1)
        print('%.4f' % np.mean(np.minimum(smooth(fine**2, 4), 1)), end=' ')
    if T.get('s1'):
        first = Groups(canvas, image, noise, Search(T.get('r1', 16), 16, limit=8.0, crowding=0.2, sparse=T.get('sp1', False))).threshold(image, noise, T.get('thr', 2.8))
        guide = pilot + T['s1'] * (first - pilot)
    found = []
    for rad, shift, sparse, m in T.get('ss', [(16, 2, 1, .85)]):
        g = canvas.mirrored(guide)
        found.append(Groups(canvas, g, noise, _search(rad, 32, shift, sparse)).ridge(image, g, noise.scaled(m), T.get('faint', .5)))
        guide = guide + T.get('it', 0) * (found[-1] - guide)
    step = sum(found) / len(found) - pilot
    step -= np.float32(T['b']) * smooth(step, 8)
    energy = smooth(step * step, 8)
    return pilot + step * (T['a'] + (T.get('a2', T['a']) - T['a']) * energy / (energy + T.get('e', .02) * noise.sigma**2))


def _weakened(noisy: np.ndarray, result: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Below a strength of 1, give back that share of what was removed at the scale."""
    fine, medium, coarse = np.maximum(1 - strengths, 0).astype(np.float32)
    if max(fine, medium, coarse) < 1e-6:
        return result
    removed = noisy - result
    blurred = smooth(removed, 1)
    return result + fine * removed + (medium - fine) * blurred + (coarse - medium) * smooth(blurred, 4)
