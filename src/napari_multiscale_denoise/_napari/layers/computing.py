"""From a layer and a recipe to new layers. The widgets and the public functions of `layers` both stand on this."""

import math
from pathlib import Path

from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple

from ...assess.uncertainty import plan_uncertainty
from ...core.resources import require_result_fits
from ...core.stack import Region
from ...io import open_image
from ...recipe import Recipe
from ...run.job import Progress
from ...run.progress import Overall
from ...run.tiles import shape_of
from ...run.to_file import denoise_to_file
from ..explain import pictures
from ..files.reader import viewable
from . import regions, results
from .source import Source


def denoised(
    layer: ImageLayer, source: Source, recipe: Recipe, region: Region, progress: Progress | None
) -> LayerDataTuple:
    require_result_fits(shape_of(region), source.image.data.dtype)
    job = source.plan(recipe)
    pixels = job.run(source.image.data, region=region, progress=progress)
    return results.as_layer_data(layer, pixels, recipe, job.recipe, region)


def stored(
    layer: ImageLayer, source: Source, recipe: Recipe, store: str | Path, progress: Progress | None
) -> LayerDataTuple:
    """The whole result, written to an .ome.zarr that the new layer reads lazily."""
    job = source.plan(recipe)
    denoise_to_file(source.image, job.recipe, store, progress=progress, planner=source.planner)
    pixels, _ = viewable(open_image(store).transposed(source.image.axes))
    return results.as_layer_data(layer, pixels, recipe, job.recipe, regions.whole(layer))


def explained(
    layer: ImageLayer, source: Source, recipe: Recipe, region: Region, progress: Progress | None
) -> list[LayerDataTuple]:
    """The result, then the method's scales and maps."""
    require_result_fits(shape_of(region), source.image.data.dtype)
    job = source.plan(recipe)
    found = pictures.explanation(job, source.image.data, region, progress)
    result = results.as_layer_data(layer, found.result, recipe, job.recipe, region)
    return [result, *(one.as_layer_data(layer, region, result[1]["name"]) for one in pictures.of(found, layer.rgb))]


def uncertainty(
    layer: ImageLayer, source: Source, recipe: Recipe, region: Region, progress: Progress | None
) -> LayerDataTuple:
    data = source.image.data
    require_result_fits(shape_of(region), data.dtype)
    overall = Overall(progress, math.prod(shape_of(region)))
    job = plan_uncertainty(data, recipe, progress=overall.fitting, planner=source.planner)
    errors = job.run(data, region=region, progress=overall.running)
    return pictures.uncertainty(errors, layer, recipe, job.recipe, region)
