"""Ordering recipes by Stein's estimate of their squared error, in the camera's units, on a sample of the image.

The estimate is off by whatever the noise model is off by, but alike for all recipes. So only differences are returned.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.method import create
from ..core.stack import Layout
from ..ops.risk import squared_error
from ..recipe import Recipe, of_channel, overridden
from ..run.job import Progress
from ..run.planning import FitCache, layout_for, plan
from .pixel_noise import PixelNoise, Probe
from .samples import busiest_part, evened, sample_axes

USUAL_METHODS = ("auto", "bm3d", "nl-means")

_PROBE = 0.1  # of the noise: a smaller one meets the jumps of thresholds and matches, a larger one adds noise
# In a channel's sample. More tells closer rivals apart, and takes longer.
_PIXELS, _VOLUME_PIXELS, _MOVIE_PIXELS = 1 << 19, 1 << 20, 1 << 21
_SLICES = 8
_PLANES_TOGETHER = {"T": 256, "Z": 4, "E": 64, "H": 64}  # in the sample of a movie, a spectrum or a decay
_BATCH = 32  # pixels; the sums over such squares are nearly independent, and give the standard error
_SIGNIFICANT = 2.0  # standard errors
_STRENGTHS = (0.5, 0.7, 1.0, 1.4, 2.0)
_REFINEMENT = 2**0.25  # half a step of those


@dataclass(frozen=True)
class Ranked:
    """A recipe's place in a ranking."""

    recipe: Recipe
    excess: float
    """Its estimated squared error less the first's, as a share of the noise's variance."""
    tied: bool
    """Whether the sample cannot tell it from the first."""

    @property
    def standing(self) -> str:
        """In plain words."""
        if not self.excess:
            return "least error"
        return "too close to call" if self.tied else f"more error, by {100 * self.excess:.2g}% of the noise variance"


@dataclass
class _Sample:
    """Parts of one channel as an image of their own, whose noise is the same everywhere."""

    channel: int
    """Along C."""
    axes: str
    is_movie: bool
    """If not, T only counts crops from different places."""
    pixels: np.ndarray
    noise: PixelNoise
    probe: np.ndarray
    caches: tuple[FitCache, FitCache] = field(default_factory=lambda: (FitCache(), FitCache()))

    def errors(self, recipe: Recipe) -> np.ndarray:
        """The recipe's squared error plus a constant, by batch of pixels. The noise's own sums to 1."""
        recipe = of_channel(recipe.model_copy(update={"axes": self.axes, "noise": None, "align": False}), self.channel)
        if not self.is_movie:
            recipe = recipe.model_copy(update={"temporal": False})
        if recipe.sigma is None:
            recipe = recipe.model_copy(update={"noise": self.noise.once_evened})
        job, probed = plan(self.pixels, recipe, self.caches[0]), self.pixels + self.probe
        # A movie's fit holds much of its result, so it must meet the probe too.
        again = plan(probed, recipe, self.caches[1]) if "T" in job.layout.depth else job
        with np.errstate(invalid="ignore"):
            errors = squared_error(self.pixels, job.run(self.pixels), again.run(probed), self.probe, _PROBE)
        errors = np.where(np.isfinite(errors), errors, 0)
        for axis in map(self.axes.index, "YX"):
            errors = np.add.reduceat(errors, np.arange(0, errors.shape[axis], _BATCH), axis)
        return errors.ravel() * _PROBE**2 / max(np.square(self.probe).sum(), np.finfo(float).tiny)


def candidates(methods: Sequence[str], strengths: Sequence[float], *, try_time: bool) -> list[Recipe]:
    """Each method at each strength. With `try_time`, one that can use time comes with and without it."""
    made = [create(name, strength=strength) for name in dict.fromkeys(methods) for strength in dict.fromkeys(strengths)]
    return [
        Recipe(method=method, temporal=temporal)
        for method in made
        for temporal in ((False, None) if try_time and method.stack_axes("T") else (None,))
    ]


def rank(image: Any, recipes: Sequence[Recipe], known: Recipe, progress: Progress | None = None) -> list[Ranked]:
    """The recipes, best first. `known` has the image's axes, and its spacing and noise if they are given."""
    samples = _samples(image, recipes, known)
    return _ordered(recipes, _errors(samples, recipes, known, progress, 0, len(recipes)))


def suggest(image: Any, recipe: Recipe, progress: Progress | None = None) -> Recipe:
    """The recipe at the strength with the least estimated error. Its own noise, if it has any, is the judge."""
    samples, total = _samples(image, [recipe], recipe), len(_STRENGTHS) + 2

    def at(strength: float) -> Recipe:
        return overridden(recipe, {}, lambda method: create(method, strength=round(strength, 2)))

    tried = list(map(at, _STRENGTHS))
    errors = _errors(samples, tried, recipe, progress, 0, total)
    best = _ordered(tried, errors)[0].recipe.method.strength
    nearby = [at(best / _REFINEMENT), at(best * _REFINEMENT)]
    errors += _errors(samples, nearby, recipe, progress, len(tried), total)
    return _ordered(tried + nearby, errors)[0].recipe


def _errors(
    samples: list[_Sample], recipes: Sequence[Recipe], known: Recipe, progress: Progress | None, done: int, total: int
) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    for recipe in recipes:
        if progress:
            progress(done + len(found), total)
        spaced = recipe.model_copy(update={"spacing": known.spacing or recipe.spacing})
        found.append(np.concatenate([sample.errors(spaced) for sample in samples]) / len(samples))
    if progress:
        progress(done + len(found), total)
    return found


def _ordered(recipes: Sequence[Recipe], errors: list[np.ndarray]) -> list[Ranked]:
    order = np.argsort([one.sum() for one in errors], kind="stable")
    ranking: list[Ranked] = []
    for index in order:
        more = errors[index] - errors[order[0]]
        excess = max(float(more.sum()), 0.0)
        # One hot pixel makes a difference uncertain, but nothing ties that is behind one which clearly lost.
        tied = excess <= _SIGNIFICANT * more.std() * math.sqrt(more.size) and all(one.tied for one in ranking)
        ranking.append(Ranked(recipes[index], excess, bool(tied)))
    return ranking


def _samples(image: Any, recipes: Sequence[Recipe], known: Recipe) -> list[_Sample]:
    """One for each channel that has noise."""
    layout = Layout.of(image.shape, known.axes)
    stated = {"axes": layout.axes, **({"spacing": known.spacing} if known.spacing else {})}
    own = [recipe.model_copy(update=stated) for recipe in recipes]
    own = [of_channel(one, index) if one.channels else one for one in own for index in range(layout.size("C"))]
    depths = "".join(layout_for(layout.shape, one.model_copy(update=stated)).depth for one in own)
    samples = []
    for channel, noise in enumerate(PixelNoise.of(image, layout, known)):
        if noise.silent:
            continue
        if set(depths) - {"Z"}:
            planes = {axis: most for axis, most in _PLANES_TOGETHER.items() if axis in depths}
            regions = [busiest_part(image, layout, channel, planes, _MOVIE_PIXELS)]
        else:
            deep = replace(layout, depth=depths[:1])
            regions = [one for one, _ in deep.sample(image, channel, _VOLUME_PIXELS if depths else _PIXELS, _SLICES)]
        pixels = np.concatenate([evened(image, layout, region, noise) for region in regions])
        uniform = PixelNoise(noise.once_evened.channels, (None,) * layout.colours)
        probe = Probe(Layout.of(pixels.shape, sample_axes(layout)), (uniform,), _PROBE)
        whole = tuple(slice(0, side) for side in pixels.shape)
        along_c = layout.corner(regions[0]).get("C", 0)
        samples.append(
            _Sample(along_c, sample_axes(layout), "T" in depths, pixels, uniform, probe.for_block(pixels, whole))
        )
    if not samples:
        raise ValueError("no noise was found, so there is nothing to judge by; give sigma if there is some")
    return samples
