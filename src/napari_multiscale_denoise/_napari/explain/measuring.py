"""Raw and denoised values along a drawn line, or a drawn shape's mean through time or depth."""

import csv
import io
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from ...core import parallel
from ...core.stack import Region
from ...io import Image
from ...io.units import LENGTHS, TIMES
from ...run.tiles import relative, shape_of

LINES = ("line", "path")
_READ_AT_ONCE = 1 << 22  # pixels
_ELLIPSE_POINTS = 64
_SYMBOLS = {name: unit.ome for name, unit in (LENGTHS | TIMES).items()}


class Outline(NamedTuple):
    """A drawn shape on one plane of an image."""

    kind: str
    """As napari names it."""
    vertices: np.ndarray
    """In pixels, along `shown`."""
    shown: tuple[int, ...]
    """The two axes that it was drawn on."""
    plane: Region


@dataclass(frozen=True)
class Curves:
    label: str
    positions: np.ndarray
    raw: np.ndarray
    denoised: np.ndarray

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = zip(self.positions.tolist(), self.raw.tolist(), self.denoised.tolist(), strict=True)
        csv.writer(text, lineterminator="\n").writerows([(self.label, "raw", "denoised"), *rows])
        return text.getvalue()


class Result(NamedTuple):
    """Pixels, and the region of the raw image that they stand for."""

    data: Any
    region: Region


def profile(image: Image, result: Result, outline: Outline) -> Curves:
    """At each pixel's step along the line. The nearest pixel is taken: interpolating would smooth the raw noise."""
    points, box = _steps(outline.vertices), _box(outline)
    axes = [image.axes[axis] for axis in outline.shown]
    lengths = image.lengths()
    calibrated = all(axis in lengths and axis in image.units for axis in axes)
    moves = np.diff(points, axis=0, prepend=points[:1]) * ([lengths[axis] for axis in axes] if calibrated else 1)
    unit = next(image.units[axis] for axis in "XYZ" if axis in image.units) if calibrated else "pixel"
    within = np.floor(points + 0.5) - [box[axis].start for axis in outline.shown]
    planes = (_by_plane(one, outline.shown)[0] for one in _both(image, result, box))
    values = (ndimage.map_coordinates(plane, within.T, order=0, cval=np.nan) for plane in planes)
    return Curves(f"distance ({_SYMBOLS.get(unit, unit)})", np.cumsum(np.hypot(*moves.T)), *values)


def trace(image: Image, result: Result, outline: Outline, along: str) -> Curves:
    """The mean inside the shape, or on the line, at each step along T or Z."""
    axis, box = image.axes.index(along), _box(outline)
    if axis in outline.shown:
        raise ValueError(f"{along} is on the screen. Plot a line's profile, or turn the view back to Y and X.")
    mask, length = _mask(outline, box), image.data.shape[axis]
    means: list[list[np.ndarray]] = [[], []]
    for start, stop in parallel.bands(length, max(_READ_AT_ONCE // mask.size, 1)):
        parallel.checkpoint()
        run = (*box[:axis], slice(start, stop), *box[axis + 1 :])
        for own, block in zip(means, _both(image, result, run), strict=True):
            own.append(np.ma.masked_invalid(_by_plane(block, outline.shown)[:, mask]).mean(axis=1).filled(np.nan))
    unit = image.units.get(along)
    label = f"{along} ({_SYMBOLS.get(unit or '') or ('frame' if along == 'T' else 'slice')})"
    return Curves(label, np.arange(length) * (image.spacing[along] if unit else 1), *map(np.concatenate, means))


def _steps(vertices: np.ndarray) -> np.ndarray:
    """Points a pixel apart, along a path."""
    ends = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(vertices, axis=0).T))])
    return np.transpose([np.interp(np.arange(int(ends[-1] + 1e-6) + 1), ends, column) for column in vertices.T])


def _box(outline: Outline) -> Region:
    box = list(outline.plane)
    for axis, column in zip(outline.shown, np.floor(outline.vertices.T + 0.5).astype(int), strict=True):
        box[axis] = slice(max(int(column.min()), 0), min(int(column.max()) + 1, box[axis].stop))
    if min(shape_of(tuple(box))) <= 0:
        raise ValueError("The shape covers no pixel of the image.")
    return tuple(box)


def _mask(outline: Outline, box: Region) -> np.ndarray:
    vertices = outline.vertices - [box[axis].start for axis in outline.shown]
    shape = [shape_of(box)[axis] for axis in outline.shown]
    if outline.kind == "ellipse":  # napari keeps the corners of its box
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
        across, down = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
        vertices = vertices.mean(axis=0) + np.cos(angles) * across + np.sin(angles) * down
    if outline.kind in LINES:
        mask, pixels = np.zeros(shape, bool), np.floor(_steps(vertices) + 0.5).astype(int)
        mask[tuple(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].T)] = True
    else:
        mask = polygon2mask(shape, vertices)
    if not mask.any():
        raise ValueError("The shape covers no pixel of the image.")
    return mask


def _both(image: Image, result: Result, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The raw and the denoised pixels. The second are NaN where a partial result has none."""
    raw = np.asarray(image.data[region], float)
    denoised = np.full(raw.shape, np.nan)
    both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(region, result.region, strict=True))
    if min(shape_of(both)) > 0:
        denoised[relative(both, region)] = result.data[relative(both, result.region)]
    if "S" in image.axes:
        return raw[..., :3].mean(axis=-1), denoised[..., :3].mean(axis=-1)
    return raw, denoised


def _by_plane(block: np.ndarray, shown: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(block, shown, (-2, -1)).reshape(-1, *(block.shape[axis] for axis in shown))
