"""Raw and denoised values along drawn lines, or the means of areas through time, depth, a spectrum or a decay."""

import csv
import io
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...core import parallel
from ...core.stack import Region
from ...io import Image
from ...io.units import UNITS
from ...run.tiles import relative, shape_of
from ..layers.regions import overlap
from .areas import Areas, Outline, Plane

STEPS = {"T": "frame", "Z": "slice", "E": "band", "H": "bin"}
"""The axes that can be plotted along, and what a step is called where it has no unit."""
BASELINE_PERCENTILE = 20
_READ_AT_ONCE = 1 << 22  # pixels


class Curve(NamedTuple):
    name: str
    positions: np.ndarray
    raw: np.ndarray
    denoised: np.ndarray
    label: int | None = None
    """The object's number, if it is of a Labels layer."""


@dataclass(frozen=True)
class Chart:
    across: str
    curves: Sequence[Curve]
    up: str = ""
    """What the values are, unless they are the image's own."""

    def relative(self, background: float) -> "Chart":
        """ΔF/F. Raw and denoised share one baseline, that of the denoised curve, which noise does not lower."""

        def of(curve: Curve) -> Curve:
            known = next((one[np.isfinite(one)] for one in (curve.denoised, curve.raw) if np.isfinite(one).any()), [0])
            baseline = float(np.percentile(known, BASELINE_PERCENTILE))
            light = baseline - background if baseline > background else math.nan
            return curve._replace(raw=(curve.raw - baseline) / light, denoised=(curve.denoised - baseline) / light)

        return replace(self, curves=list(map(of, self.curves)), up="ΔF/F")

    def as_csv(self) -> str:
        """Lines of different lengths each have their own column of positions. No heading starts with a user's text,
        which a spreadsheet might run."""
        columns, last = list[list[Any]](), np.empty(0)
        for curve in self.curves:
            if not np.array_equal(curve.positions, last):
                columns.append([self.across, *(last := curve.positions).tolist()])
            for kind in ("raw", "denoised"):
                heading = f"{kind} {self.up}".strip() + f" ({curve.name.replace(';', ',')})"
                columns.append([heading, *getattr(curve, kind).tolist()])
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(itertools.zip_longest(*columns, fillvalue=""))
        return text.getvalue()


class Result(NamedTuple):
    """Pixels, and the region of the raw image that they stand for."""

    data: Any
    region: Region


def profiles(image: Image, result: Result | None, plane: Plane, outlines: Sequence[Outline]) -> Chart:
    """At each pixel's step along each line. The nearest pixel is taken: interpolating would smooth the raw noise."""
    axes, lengths = [image.axes[axis] for axis in plane.shown], image.lengths()
    calibrated = all(axis in lengths and axis in image.units for axis in axes)
    unit = next(image.units[axis] for axis in "XYZ" if axis in image.units) if calibrated else "pixel"

    def along(outline: Outline) -> Curve:
        points, spans = outline.steps(), outline.spans(plane)
        moves = np.diff(points, axis=0, prepend=points[:1]) * ([lengths[axis] for axis in axes] if calibrated else 1)
        within = np.floor(points + 0.5) - [part.start for part in spans]
        planes = (_by_plane(one, plane.shown)[0] for one in _both(image, result, plane.part(spans)))
        raw, denoised = (ndimage.map_coordinates(one, within.T, order=0, cval=np.nan) for one in planes)
        return Curve(outline.name, np.cumsum(np.hypot(*moves.T)), raw, denoised)

    return Chart(f"distance ({_symbol(unit)})", list(map(along, outlines)))


def traces(image: Image, result: Result | None, plane: Plane, areas: Areas, along: str) -> Chart:
    """Each area's mean at each step along an axis."""
    axis, box = image.axes.index(along), plane.part(areas.spans)
    length = image.data.shape[axis]
    means = np.full((length, len(areas.names), 2), np.nan)
    for start, stop in parallel.bands(length, max(_READ_AT_ONCE // math.prod(shape_of(areas.spans)), 1)):
        parallel.checkpoint()
        run = (*box[:axis], slice(start, stop), *box[axis + 1 :])
        pairs = np.stack([_by_plane(one, plane.shown) for one in _both(image, result, run)], axis=-1)
        for step, pair in enumerate(pairs.reshape(stop - start, -1, 2), start):
            members, known = areas.members(step), np.isfinite(pair)
            counts = members @ known
            np.divide(members @ np.where(known, pair, 0), counts, out=means[step], where=counts > 0)
    positions = np.arange(length, dtype=float)
    if unit := image.units.get(along):
        positions = positions * image.spacing[along] + (image.origin.get(along, 0) if along in "EH" else 0)
    named = itertools.zip_longest(areas.names, means.transpose(1, 2, 0), areas.labels)
    curves = [Curve(name, positions, pair[0], pair[1], label) for name, pair, label in named]
    return Chart(f"{along} ({_symbol(unit) if unit else STEPS[along]})", curves)


def _symbol(unit: str) -> str:
    return UNITS[unit].ome if unit in UNITS else unit


def _both(image: Image, result: Result | None, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The raw and the denoised pixels. The second are NaN where there is no result."""
    raw = np.asarray(image.data[region], float)
    denoised = np.full(raw.shape, np.nan)
    if result and (both := overlap(region, result.region)):
        denoised[relative(both, region)] = result.data[relative(both, result.region)]
    if "S" in image.axes:
        return raw[..., :3].mean(axis=-1), denoised[..., :3].mean(axis=-1)
    return raw, denoised


def _by_plane(block: np.ndarray, shown: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(block, shown, (-2, -1)).reshape(-1, *(block.shape[axis] for axis in shown))
