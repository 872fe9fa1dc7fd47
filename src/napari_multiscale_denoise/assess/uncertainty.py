"""Each pixel's expected error, from the result and four runs on the image with a little more noise.

What a result passes of a probe, it passes of the noise: that is its variance. A good denoiser passes noise exactly as
far as it is unsure of the signal (Tweedie's formula), which gives the bias that no test could see. Where the residual
is stronger than the noise explains, the bias is taken from there.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region
from ..ops.smooth import smooth
from ..recipe import Recipe
from ..run.job import Job
from ..run.planning import FitProgress, Planner, holding, plan
from ..run.tiles import Tile
from .pixel_noise import PixelNoise, Probe, Probed

_PROBES = 4
_SIZE = 0.4  # of the noise: a smaller probe meets the jumps of thresholds and matches, a larger one adds noise
_NEAR = 4  # the order of `binomial` over which the probes are pooled: more is steadier, and blurs the map
# The next two and `_HIDDEN_BY_DETAIL` were fitted to the simulations of benchmarks/trust.py. More overstates the error
# in empty background, and less understates it in texture.
_TRUE_VARIANCE = 0.8  # a probe meets a method's local slope, which overstates the variance unless the method is linear
_UNSEEN_BIAS = 0.55  # of what Tweedie's formula gives
_DETAIL = 2  # the order that takes out the finest noise, where a residual holds little else
_WINDOWS = (12, 100)  # the orders over which a residual's power is taken: for a spot, and for a texture
_SIGNIFICANT = 2.0  # standard errors by which that power must exceed the noise's
_HIDDEN_BY_DETAIL = 2.1  # a loss's power over what `_DETAIL` leaves of it


def plan_uncertainty(
    image: Any, recipe: Recipe, *, progress: FitProgress | None = None, planner: Planner = plan
) -> Job:
    """Like `plan`, for a job whose result is the expected error of the recipe's. `planner` may know the fit."""
    if recipe.align:
        raise ValueError("the uncertainty is for frames that lie on their input; switch off the alignment of frames")
    runs = 1 + _PROBES * recipe.uses_time

    def report(run: int) -> FitProgress | None:
        return progress and (lambda share: progress(min((run + share) / runs, 1)))

    job = planner(image, recipe, progress=report(0))
    layout = Layout.of(image.shape, recipe.axes)
    noises = tuple(PixelNoise.of(image, layout, job.recipe))
    probes = [Probe(layout, noises, _SIZE, number) for number in range(_PROBES)]
    # A movie's fit holds much of its result, so it must meet each probe too.
    refit = "T" in job.layout.depth
    jobs = [plan(Probed(image, one), job.recipe, progress=report(1 + one.number)) if refit else job for one in probes]
    stored = holding(job.recipe, "uncertainty")
    return _Uncertainty(
        stored, job.layout, job.dtype, job.channels, job=job, probed=tuple(zip(probes, jobs, strict=True))
    )


@dataclass(frozen=True, kw_only=True)
class _Uncertainty(Job):
    job: Job
    probed: tuple[tuple[Probe, Job], ...]

    def tiles(self, region: Region | None = None) -> list[Tile]:
        return self.job.tiles(region)

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        with parallel.session(), np.errstate(invalid="ignore"):
            block, layout = np.asarray(block), self._tile_layout
            result = self.job.compute(block, tile)
            moments = None
            for probe, job in self.probed:
                added = probe.for_block(block, tile.source)
                change = job.compute(block + added, tile) - result
                if moments is None:
                    unit = float(np.sqrt(np.mean(np.square(added)))) / _SIZE or 1.0  # keeps the squares within float32
                own = _moments(self._scaled(added[tile.within], _SIZE * unit), self._scaled(change, _SIZE * unit))
                moments = own if moments is None else np.add(moments, own, out=own)
            assert moments is not None
            squared = _squared_error(self._scaled(block[tile.within] - result, unit), moments / _PROBES)
            error = layout.scatter(np.sqrt(squared).astype(self.dtype) * unit)
            return np.where(np.isfinite(result), error, np.nan).astype(self.dtype)

    @property
    def _tile_layout(self) -> Layout:
        return replace(self.layout, depth=self.layout.depth or self._batched)

    def _scaled(self, values: np.ndarray, unit: float) -> np.ndarray:
        """Finite float32, as (samples, depth, Y, X)."""
        return np.nan_to_num(self._tile_layout.gather(values / unit).astype(np.float32), copy=False, posinf=0, neginf=0)


def _moments(probe: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The probe's power; the change, its power, and its product with the probe; and the power in the detail of what
    was removed of the probe."""
    removed = np.square(smooth(probe - change, _DETAIL))
    return np.stack([np.square(probe), change, np.square(change), change * probe, removed])


def _squared_error(residual: np.ndarray, moments: np.ndarray) -> np.ndarray:
    noise, mean, passed, followed, removed = moments
    # What all probes change alike comes from there being more noise than the method was told of.
    variance = smooth(np.maximum(passed - np.square(mean), 0), _NEAR) * _PROBES / (_PROBES - 1)
    untouched = np.minimum(variance / np.maximum(smooth(noise, _NEAR), np.finfo(np.float32).tiny), 1)
    bias = _UNSEEN_BIAS * np.maximum(smooth(followed, 2 * _NEAR) - variance, 0)
    power = np.square(smooth(residual, _DETAIL))
    for window in _WINDOWS:
        expected = smooth(removed, window)
        error = np.sqrt(_DETAIL / window * (1 + 1 / _PROBES))  # relative; the window holds window / _DETAIL values
        bias = np.maximum(bias, _HIDDEN_BY_DETAIL * (smooth(power, window) - expected * (1 + _SIGNIFICANT * error)))
    return variance * (_TRUE_VARIANCE + (1 - _TRUE_VARIANCE) * untouched) + bias
