"""The parts of a layer that the user sees or has drawn, as regions of its array at full resolution."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from napari.layers import Shapes

from ...core.stack import Region
from ...run.job import Job
from ...run.tiles import shape_of

MOST_PIXELS = 2048**2
"""In a preview, an explanation or a comparison. Of a larger view they take the middle."""

_CENTRE_SIDE = 96
_BLOCK_SIDE = 768
_WORTH_A_CENTRE = 0.75  # the most that the centre, with its margins, may cost beside the whole region


def whole(layer: ImageLayer) -> Region:
    return tuple(slice(0, int(side)) for side in (*layer.level_shapes[0], *layer.data.shape[layer.ndim :]))


def bounded(layer: ImageLayer, region: Region | None) -> Region:
    """A script's region with plain bounds. The axes that it leaves out are whole."""
    everything, parts = whole(layer), region or ()
    if len(parts) > len(everything) or not all(isinstance(p, slice) and p.step in (None, 1) for p in parts):
        raise ValueError(f"a region is a slice without a step for each of up to {len(everything)} axes; got {region}")
    given = [slice(*part.indices(side.stop)[:2]) for part, side in zip(parts[: layer.ndim], everything, strict=False)]
    if (found := overlap((*given, *everything[len(given) :]), everything)) is None:
        raise ValueError(f"the region {region} covers no pixel of {layer.name}")
    return found


def slider_axes(viewer: Any, layer: ImageLayer) -> list[int]:
    """The layer's axes that are not on the screen, the one whose slider was last used first."""
    last = viewer.dims.last_used - (viewer.dims.ndim - layer.ndim)
    return sorted(set(range(layer.ndim)) - set(displayed_axes(viewer, layer)), key=lambda axis: axis != last)


def is_one_flat_view(viewer: Any) -> bool:
    return viewer.dims.ndisplay == 2 and not viewer.canvas.grid.enabled


def left_of(viewer: Any, layer: ImageLayer, region: Region, share: float) -> np.ndarray:
    """Which pixels of a region lie in the left `share` of the canvas; in a grid or in 3D, in the region's left half."""
    indices, shown = np.ogrid[region], displayed_axes(viewer, layer)
    if not is_one_flat_view(viewer):
        return indices[shown[-1]] < (region[shown[-1]].start + region[shown[-1]].stop) // 2
    camera, across = viewer.scene.camera, viewer.dims.displayed[-1] - viewer.dims.ndim
    corner = np.array([part.start for part in region[: layer.ndim]])
    places = [corner, *(corner + np.eye(layer.ndim)[shown])]
    first, *stepped = (layer.data_to_world(place)[across] / _unit_ratios(viewer, layer)[across] for place in places)
    world = first + sum((indices[axis] - corner[axis]) * (to - first) for axis, to in zip(shown, stepped, strict=True))
    rightwards = -1 if camera.orientation2d[1] == "left" else 1
    return rightwards * (world - camera.center[-1]) * camera.zoom < (share - 0.5) * viewer.canvas.size[1]


def displayed_axes(viewer: Any, layer: ImageLayer) -> list[int]:
    """The layer's axes on the screen, the horizontal one last."""
    order = [axis - (viewer.dims.ndim - layer.ndim) for axis in viewer.dims.order]
    return [axis for axis in order if axis >= 0][-viewer.dims.ndisplay :]


def current_slice(viewer: Any, layer: ImageLayer) -> Region | None:
    """The plane at the sliders, or in the 3D view the volume. None if the sliders are outside the layer."""
    point = np.round(_in_pixels(viewer, layer, np.array([viewer.dims.point]))[0]).astype(int)
    bounds = {axis: (point[axis], point[axis] + 1) for axis in range(layer.ndim)}
    return _clipped(layer, {axis: ends for axis, ends in bounds.items() if axis not in displayed_axes(viewer, layer)})


def visible(viewer: Any, layer: ImageLayer) -> Region | None:
    """The part of the current slice on the canvas.

    It comes from the camera: a layer's `corner_pixels` lag until the next draw, and follow the level that is shown.
    """
    region = current_slice(viewer, layer)
    if region is None or viewer.dims.ndisplay == 3:
        return region
    camera = viewer.scene.camera
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom / 2
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    corners[:, viewer.dims.displayed] = camera.center[-2:] + half * list(itertools.product((-1, 1), repeat=2))
    bounds = _bounds(_in_pixels(viewer, layer, corners))
    shown = displayed_axes(viewer, layer)
    return _clipped(layer, {a: bounds[a] if a in shown else (region[a].start, region[a].stop) for a in bounds})


def slice_in_view(viewer: Any, layer: ImageLayer) -> Region:
    """`current_slice`, or an error."""
    if (region := current_slice(viewer, layer)) is None:
        raise ValueError(f"The sliders are outside {layer.name}.")
    return region


def whole_or_middle(viewer: Any, layer: ImageLayer) -> Region:
    """The current slice, or the middle of the view if the slice is large."""
    region = slice_in_view(viewer, layer)
    return region if middle(region) == region else middle(visible(viewer, layer) or region)


def drawn(viewer: Any, layer: ImageLayer) -> Region:
    """The box around the selected shapes, or the newest one, through all slices."""
    if (shapes := _shapes(viewer)) is None:
        raise ValueError("No region is drawn. Draw a rectangle in a Shapes layer first.")
    points = np.concatenate([vertices(viewer, layer, shapes, index) for index in shapes.selected_data or [-1]])
    spanned = np.ptp(points, axis=0) > 1e-3
    region = _clipped(layer, {axis: ends for axis, ends in _bounds(points).items() if spanned[axis]})
    if region is None or not spanned.any():
        raise ValueError(f"The drawn region covers no pixel of {layer.name}.")
    return region


def vertices(viewer: Any, layer: ImageLayer, shapes: Shapes, index: int) -> np.ndarray:
    """A shape's, in the layer's pixels."""
    corners = shapes.data[index]
    world = np.tile(np.array(viewer.dims.point, float), (len(corners), 1))
    world[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in corners] / _unit_ratios(viewer, shapes)
    return _in_pixels(viewer, layer, world)


def slider_at(viewer: Any, layer: ImageLayer, axis: int, step: int) -> tuple[int, float]:
    """The viewer's slider for one of the layer's axes, and its value at this step."""
    world = layer.data_to_world(step * np.eye(layer.ndim)[axis]) / _unit_ratios(viewer, layer)
    return viewer.dims.ndim - layer.ndim + axis, float(world[axis])


def go_to(viewer: Any, layer: ImageLayer, index: Sequence[int], span: int) -> None:
    """Bring a pixel to the sliders and the canvas's centre, and zoom in until at most `span` pixels are across."""
    world, camera = np.array(viewer.dims.point, float), viewer.scene.camera
    world[-layer.ndim :] = layer.data_to_world(index) / _unit_ratios(viewer, layer)
    viewer.dims.point = tuple(world)
    across = displayed_axes(viewer, layer)[-1]
    pixel = abs(layer.scale[across] / _unit_ratios(viewer, layer)[across])
    camera.center = tuple(world[list(viewer.dims.displayed)])
    camera.zoom = max(camera.zoom, min(viewer.canvas.viewbox_size(viewer.layers)) / (span * pixel))


def middle(region: Region, pixels: int = MOST_PIXELS) -> Region:
    """The region, with its longest sides cut down until it has at most this many pixels."""
    shape = shape_of(region)
    side = max(shape)
    while math.prod(min(length, side) for length in shape if length > 4) > pixels:
        side -= max(side // 64, 1)
    return tuple(_centred(part, side) for part in region)


def pieces(job: Job, region: Region, *, centre_first: bool) -> list[Region]:
    """Blocks that cover the region, from the centre outwards. A small one may come first, if that is much quicker."""
    if job.whole_planes:
        return [region]
    plane = [job.layout.axes.index(axis) for axis in "YX"]
    cuts = [_even_pieces(part) if axis in plane else [part] for axis, part in enumerate(region)]
    blocks = sorted(itertools.product(*cuts), key=lambda block: math.dist(_midpoint(block), _midpoint(region)))
    centre = tuple(_centred(part, _CENTRE_SIDE) if axis in plane else part for axis, part in enumerate(region))
    worth_it = centre_first and effort(job, centre) < _WORTH_A_CENTRE * effort(job, region)
    return [centre, *blocks] if worth_it else blocks


def effort(job: Job, region: Region | None) -> int:
    """The pixels that a region's tiles read, margins included."""
    return sum(math.prod(shape_of(tile.source)) for tile in job.tiles(region))


def contains(outer: Region, inner: Region) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def overlap(first: Region, second: Region) -> Region | None:
    both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return both if min(shape_of(both)) > 0 else None


def _shapes(viewer: Any) -> Shapes | None:
    candidates = [viewer.layers.selection.active, *reversed(viewer.layers)]
    return next((other for other in candidates if isinstance(other, Shapes) and other.nshapes), None)


def _unit_ratios(viewer: Any, layer: Any) -> np.ndarray:
    """The viewer's units in the layer's. They differ when one layer is in micrometres and another in nanometres."""
    if viewer.dims.units is None:
        return np.ones(layer.ndim)
    pairs = zip(viewer.dims.units[-layer.ndim :], layer.units, strict=True)
    return np.array([1.0 if shown == own else (1 * shown).m_as(own) for shown, own in pairs])


def _in_pixels(viewer: Any, layer: ImageLayer, world: np.ndarray) -> np.ndarray:
    return np.array([layer.world_to_data(point) for point in world[:, -layer.ndim :] * _unit_ratios(viewer, layer)])


def _bounds(points: np.ndarray) -> dict[int, tuple[int, int]]:
    """By axis, the range of the pixels that the points span. A pixel's index is the place of its centre."""
    low, high = np.floor(points.min(axis=0) + 0.5), np.ceil(points.max(axis=0) + 0.5)
    return {axis: (int(low[axis]), int(high[axis])) for axis in range(points.shape[1])}


def _clipped(layer: ImageLayer, bounds: dict[int, tuple[int, int]]) -> Region | None:
    everything = whole(layer)
    wanted = tuple(slice(*map(int, bounds[axis])) if axis in bounds else part for axis, part in enumerate(everything))
    return overlap(wanted, everything)


def _centred(part: slice, length: int) -> slice:
    spare = max(part.stop - part.start - length, 0)
    return slice(part.start + spare // 2, part.stop - (spare + 1) // 2)


def _even_pieces(part: slice) -> list[slice]:
    edges = np.linspace(part.start, part.stop, -(-(part.stop - part.start) // _BLOCK_SIDE) + 1).astype(int).tolist()
    return [slice(*ends) for ends in itertools.pairwise(edges)]


def _midpoint(region: Region) -> list[float]:
    return [(part.start + part.stop) / 2 for part in region]
