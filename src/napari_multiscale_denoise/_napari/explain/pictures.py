"""The images that explain a result, computed for a worker thread."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple
from napari.utils.colormaps import Colormap
from scipy import ndimage

from ...assess import checking
from ...core.explanation import Explanation
from ...core.resources import require_result_fits
from ...core.stack import Layout, Region
from ...noise.model import NoiseModel
from ...recipe import Recipe
from ...run.job import Job, Progress
from ...run.tiles import relative, shape_of
from ..layers import results
from ..layers.meaning import KEY, look, placement

_SIGMAS_SHOWN = 4.0
_DIVERGING = Colormap(["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"], name="blue-white-red")
_DEGREES = {"colormap": "twilight_shifted", "contrast_limits": (0, 180)}
_MAP_WORDS = {
    "preferred direction": "Direction: 90 is vertical, 180 horizontal, and 0 none.",
    "best scale": "Scale: 1 in fine texture, less in flat areas.",
    "activity": "Activity: what this frame adds to the still image, in sigmas of the noise.",
    "motion": "Motion: how far each place has moved, in pixels. Here it is up to {most:.1f}.",
    "moving objects": "Moving objects: 1 where the result departs from the still image and its activity.",
}
_STILL = "still image"  # a movie's first level. It is no scale, and belongs beside the result, not on a slider
_LOOKED_AT = 1 << 20  # pixels of a whole stack, to set its contrast
_COPIES = 3  # of each level: noisy, denoised and removed
_LOCAL_WIDTH = 1.5  # pixels over which the intensity is averaged before its sigma is looked up


@dataclass(frozen=True)
class Picture:
    """An image of a region, with at most one `leading` axis more. Without a `look` it takes the source's."""

    name: str
    data: np.ndarray
    look: dict[str, Any] = field(default_factory=dict)
    leading: str | None = None
    levels: tuple[str, ...] = ()
    """The names of the steps along the leading axis."""
    limits_by_level: tuple[tuple[float, float], ...] = ()

    def holding(self, data: np.ndarray) -> "Picture":
        return replace(self, data=data)

    def as_layer(self, source: ImageLayer, region: Region) -> ImageLayer:
        """A temporary layer."""
        return ImageLayer(
            self.data, name=self.name, metadata={KEY: {"temporary": True}}, **self._keywords(source, region)
        )

    def as_layer_data(self, source: ImageLayer, region: Region, subject: str) -> LayerDataTuple:
        """A layer to keep. Nothing here sees its slider move, so napari is left to fit the contrast to each level."""
        keywords: dict[str, Any] = {"name": f"{self.name} · {subject}", "metadata": {KEY: {"levels": self.levels}}}
        keywords |= {"auto_contrast": bool(self.limits_by_level), **self._keywords(source, region)}
        return LayerDataTuple((self.data, keywords, "image"))

    def _keywords(self, source: ImageLayer, region: Region) -> dict[str, Any]:
        rgb = self.data.ndim > source.ndim + (self.leading is not None)
        place = placement(source, region, self.leading)
        return {"rgb": rgb, "blending": "translucent_no_depth", **place, **(self.look or look(source))}


class Shown(NamedTuple):
    pictures: list[Picture]
    words: str = ""


def of(found: Explanation, rgb: bool) -> list[Picture]:
    """What went into each scale or branch, what came out, and the difference; and the method's maps."""
    pictures = []
    if (levels := found.levels)[:1] == (_STILL,):
        pictures += [
            Picture("noisy", found.noisy[0]),
            Picture(_STILL, found.denoised[0]),
            Picture("denoised", found.result),
        ]
    elif levels:
        removed = found.removed[..., :3].mean(axis=-1) if rgb else found.removed
        limits = tuple((-limit, limit) for limit in (_limits(np.abs(level))[1] for level in removed))
        pictures += [
            Picture("noisy", found.noisy, {}, "scale", levels),
            Picture("denoised", found.denoised, {}, "scale", levels),
            Picture(
                "removed", removed, {"colormap": _DIVERGING, "contrast_limits": limits[0]}, "scale", levels, limits
            ),
        ]
    for name, values in found.maps.items():
        pictures.append(Picture(name, values[..., 0] if rgb else values, _map_look(name, values)))
    return pictures


def _map_look(name: str, values: np.ndarray) -> dict[str, Any]:
    """A movie's maps get round ranges of at least 1, so that a quiet frame looks quiet."""
    if "direction" in name:
        return _DEGREES
    if name == "stripes":
        limit = _limits(np.abs(values))[1]
        return {"colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
    if name == "activity":
        limit = max(math.ceil(_limits(np.abs(values))[1]), 1)
        return {"colormap": _DIVERGING, "contrast_limits": (-limit, limit)}
    if name in ("motion", "moving objects"):
        return {"colormap": "viridis", "contrast_limits": (0, max(math.ceil(np.nanmax(values)), 1))}
    return {"colormap": "viridis", "contrast_limits": _limits(values)}


def scales(job: Job, data: Any, region: Region, rgb: bool) -> Shown:
    found = explanation(job, data, region)
    if not (pictures := of(found, rgb)):
        raise ValueError(f"{job.recipe.method.name} has no scales or maps here. The residual shows what it removed.")
    words = [_MAP_WORDS[name].format(most=np.nanmax(found.maps[name])) for name in found.maps if name in _MAP_WORDS]
    if pictures[0].levels:
        words.insert(0, f"The new slider steps through: {', '.join(found.levels)}.")
    elif not found.levels:
        pictures[:0] = [Picture("noisy", np.asarray(data[region])), Picture("denoised", found.result)]
    return Shown(pictures, "\n".join(words))


def residual(judge: Callable[[], Recipe], job: Job, data: Any, region: Region, rgb: bool) -> Shown:
    """Noisy minus denoised, in sigmas of each pixel's own noise, and the check of it by `judge`."""
    result, noise, layout = job.run(data, region=region), job.recipe.noise, job.layout
    sigma = job.recipe.sigma if noise is None else _sigmas(noise, layout, region, result)
    with np.errstate(all="ignore"):
        removed = ((np.asarray(data[region]) - result) / sigma).astype(np.float32)
    removed = np.where(np.isfinite(removed), removed, 0)[..., : 3 if rgb else None]
    colours = {"colormap": _DIVERGING, "contrast_limits": (-_SIGMAS_SHOWN, _SIGMAS_SHOWN)}
    try:
        verdict = checking.check(data, result, judge(), region=region, made_by=job.recipe).text
    except ValueError as error:
        verdict = f"It could not be checked: {error}"
    amount = f"This slice had {np.sqrt(np.mean(np.square(removed))):.2f}\N{NO-BREAK SPACE}σ removed."
    return Shown([_per_colour("residual (σ)", removed, colours, rgb)], f"{amount} {verdict}")


def uncertainty(errors: np.ndarray, source: ImageLayer, asked: Recipe, used: Recipe, region: Region) -> LayerDataTuple:
    """A layer to keep. It carries its recipe like a result, but is none of its source's."""
    _, keywords, kind = results.as_layer_data(source, errors, asked, used, region)
    del keywords["metadata"][KEY]["from"]
    highest = _limits(errors.ravel()[:: errors.size // _LOOKED_AT | 1])[1]
    keywords |= {"name": f"uncertainty · {keywords['name']}", "blending": "translucent_no_depth", "opacity": 1.0}
    keywords |= {"contrast_limits": (0, highest), "gamma": 1.0, "colormap": "gray" if source.rgb else "viridis"}
    return LayerDataTuple((errors, keywords, kind))


def local_sigma(noise: NoiseModel, layout: Layout, data: Any, region: Region, rgb: bool) -> Picture:
    values, plane = np.asarray(data[region], float), [layout.axes.index(axis) for axis in "YX"]
    known = np.isfinite(values)
    total, weight = (
        ndimage.gaussian_filter(one, _LOCAL_WIDTH, axes=plane) for one in (np.where(known, values, 0), 1.0 * known)
    )
    sigma = _sigmas(noise, layout, region, np.divide(total, weight, out=np.full_like(total, np.nan), where=known))
    sigma = sigma[..., : 3 if rgb else None].astype(np.float32)
    return _per_colour("local sigma", sigma, {"colormap": "viridis", "contrast_limits": _limits(sigma)}, rgb)


def _per_colour(name: str, values: np.ndarray, look: dict[str, Any], rgb: bool) -> Picture:
    return Picture(name, np.moveaxis(values, -1, 0) if rgb else values, look, "colour" if rgb else None)


def _pieces(region: Region, axes: list[int]) -> Iterator[Region]:
    """The region, cut to a length of 1 along these axes."""
    single = [[slice(i, i + 1) for i in range(p.start, p.stop)] if a in axes else [p] for a, p in enumerate(region)]
    return itertools.product(*single)


def _sigmas(noise: NoiseModel, layout: Layout, region: Region, intensities: np.ndarray) -> np.ndarray:
    sigma = np.empty(intensities.shape)
    colour = [layout.axes.index("S")] if "S" in layout.axes else []
    for piece in _pieces(region, layout.channel_axes + colour):
        index = layout.channel_of(piece) * layout.colours + sum(min(piece[axis].start, 2) for axis in colour)
        place = relative(piece, region)
        sigma[place] = noise.sigma(intensities[place], channel=index % len(noise.channels))
    return sigma


def explanation(job: Job, data: Any, region: Region, progress: Progress | None = None) -> Explanation:
    """`job.explain` for a region of any size, tile by tile."""
    parts, shape, done = [], shape_of(region), 0
    for tile in (tile for piece in _pieces(region, job.layout.outer) for tile in job.tiles(piece)):
        parts.append((relative(tile.target, region), part := job.explain(data, tile.target)))
        require_result_fits((_COPIES * len(part.levels) + len(part.maps) + 1, *shape), job.dtype)
        done += part.result.size
        if progress:
            progress(done, math.prod(shape))
    model = max((part for _, part in parts), key=lambda part: len(part.levels) + len(part.maps))
    result = np.empty(shape, job.dtype)
    noisy, denoised = np.empty((2, len(model.levels), *shape), job.dtype)
    maps = {name: np.full(shape, np.nan, np.float32) for name in model.maps}
    for place, part in parts:
        result[place] = part.result
        everywhere, alike = (slice(None), *place), part.levels and part.levels == model.levels
        noisy[everywhere], denoised[everywhere] = (part.noisy, part.denoised) if alike else (part.result, part.result)
        for name, values in part.maps.items():
            maps[name][place] = values
    return Explanation(result, model.levels, noisy, denoised, maps)


def _limits(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, (0.1, 99.9)).tolist() if finite.size else (0.0, 0.0)
    return (low, high) if high > low else (low - (abs(low) or 1) / 2, high + (abs(low) or 1) / 2)
