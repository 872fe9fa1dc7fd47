"""Several methods on one region, timed, scored and ranked. For a worker thread."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...assess import ranking
from ...assess.ranking import Ranked
from ...core.stack import Region
from ...recipe import Recipe
from ...run.job import Progress
from ...run.labelling import recipe_for
from ..layers import regions
from ..layers.source import Source

_SSIM_WINDOW = 7


@dataclass(frozen=True)
class Entry:
    name: str
    pixels: np.ndarray
    seconds: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    volumes: bool = False
    place: int | None = None
    """In the ranking, from 1."""
    ranked: Ranked | None = None


def run(source: Source, name: str, recipe: Recipe, region: Region, reference: Any) -> Entry:
    """The time leaves out compiling and fitting, which happen once for an image."""
    job, data = source.plan(recipe), source.image.data
    if not job.whole_planes:
        job.run(data, region=regions.middle(region, 64))
    start = time.perf_counter()
    pixels = job.run(data, region=region)
    seconds = time.perf_counter() - start
    psnr, ssim = scores(pixels, reference, region, source.image.axes)
    return Entry(name, pixels, seconds, psnr, ssim, bool(job.layout.depth))


def ranked(source: Source, recipes: Sequence[Recipe], entries: Sequence[Entry], progress: Progress) -> list[Entry]:
    """The recipes' entries with their places, best first. The ranking is of the whole image, and not of the view."""
    known = recipe_for(source.image, Recipe(noise=source.noise()))
    entry_of = dict(zip(map(id, recipes), entries, strict=True))
    order = ranking.rank(source.image.data, recipes, known, progress)
    return [replace(entry_of[id(one.recipe)], place=place, ranked=one) for place, one in enumerate(order, 1)]


def scores(pixels: np.ndarray, reference: Any, region: Region, axes: str) -> tuple[float | None, float | None]:
    """PSNR and SSIM. The peak is the reference's range in the region."""
    from skimage.metrics import structural_similarity

    if reference is None:
        return None, None
    truth = np.asarray(reference[region], float)
    known = np.isfinite(truth) & np.isfinite(pixels)
    if not known.any() or not (peak := np.ptp(truth[known])):
        return None, None
    # Both are measured from the reference's darkest value, so that a camera's offset changes neither score.
    pair = [np.where(known, (one - truth[known].min()) / peak, 0) for one in (truth, pixels)]
    error = np.mean((pair[0] - pair[1])[known] ** 2)
    psnr = float(-10 * np.log10(error)) if error else np.inf
    colour = -1 if axes.endswith("S") else None
    pair = [one.squeeze() for one in pair]
    if min(pair[0].shape[:colour], default=0) < _SSIM_WINDOW:
        return psnr, None
    return psnr, float(structural_similarity(*pair, data_range=1, channel_axis=colour))
