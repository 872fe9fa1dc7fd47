"""What the user has marked on an image, as named sets of pixels: drawn shapes, or the objects of a Labels layer."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from skimage.draw import polygon2mask

from ...core import parallel
from ...core.stack import Region
from ...run.tiles import shape_of

LINES = ("line", "path")
_ELLIPSE_POINTS = 64


class Plane(NamedTuple):
    """The plane of an image that is on the screen."""

    region: Region
    shown: tuple[int, ...]
    """Its two axes."""

    def part(self, spans: Sequence[slice]) -> Region:
        """A box, by its span along each of those."""
        own = dict(zip(self.shown, spans, strict=True))
        return tuple(own.get(axis, part) for axis, part in enumerate(self.region))


class Outline(NamedTuple):
    """A drawn shape."""

    name: str
    kind: str
    """As napari names it."""
    vertices: tuple[tuple[float, ...], ...]
    """In pixels, along the plane's axes."""

    def steps(self) -> np.ndarray:
        """Points a pixel apart, along the vertices."""
        vertices = np.array(self.vertices)
        ends = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(vertices, axis=0).T))])
        return np.transpose([np.interp(np.arange(int(ends[-1] + 1e-6) + 1), ends, column) for column in vertices.T])

    def spans(self, plane: Plane) -> tuple[slice, ...]:
        """Of the box around it, within the plane."""
        columns = zip(plane.shown, np.floor(np.transpose(self.vertices) + 0.5).astype(int), strict=True)
        spans = tuple(slice(max(int(c.min()), 0), min(int(c.max()) + 1, plane.region[a].stop)) for a, c in columns)
        if min(shape_of(spans)) <= 0:
            raise ValueError(f"{self.name.capitalize()} covers no pixel of the image.")
        return spans

    def pixels(self, plane: Plane) -> np.ndarray:
        """The places of those inside it, or on it if it is a line."""
        spans = self.spans(plane)
        corner, shape = [part.start for part in spans], shape_of(spans)
        vertices = np.subtract(self.vertices, corner)
        if self.kind == "ellipse":  # napari keeps the corners of its box
            angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
            across, down = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
            vertices = vertices.mean(axis=0) + np.cos(angles) * across + np.sin(angles) * down
        if self.kind in LINES:
            mask, places = np.zeros(shape, bool), np.floor(self.steps() - corner + 0.5).astype(int)
            mask[tuple(places[((places >= 0) & (places < shape)).all(axis=1)].T)] = True
        else:
            mask = polygon2mask(shape, vertices)
        if not mask.any():
            raise ValueError(f"{self.name.capitalize()} covers no pixel of the image.")
        return np.argwhere(mask) + corner


@dataclass(frozen=True)
class Areas:
    names: Sequence[str]
    spans: tuple[slice, ...]
    """Of the box that holds them all."""
    members: Callable[[int], Any]
    """For a step along the plotted axis, a sparse matrix with a row for each area and a 1 for each of its pixels."""
    labels: Sequence[int] = ()


def of_shapes(outlines: Sequence[Outline], plane: Plane) -> Areas:
    """Shapes may overlap."""
    each = [outline.pixels(plane) for outline in outlines]
    places, owners = np.concatenate(each), np.repeat(np.arange(len(each)), list(map(len, each)))
    spans = _around(places)
    members = _matrix(owners, places, len(each), spans)
    return Areas([outline.name for outline in outlines], spans, lambda _: members)


def of_labels(labels: Any, plane: Plane, along: int, ndim: int) -> Areas:
    """`labels` has the last of the `ndim` axes of the image's layer.

    An object that is in several planes along the plotted axis is followed through them, as a tracked cell must be.
    One that was painted in a single plane serves for all.
    """
    skipped = ndim - len(labels.shape)

    def at(step: int) -> tuple[np.ndarray, np.ndarray]:
        parallel.checkpoint()
        region = [slice(step, step + 1) if axis == along else part for axis, part in enumerate(plane.region[:ndim])]
        block = np.asarray(labels[tuple(region[skipped:])])
        numbers = np.moveaxis(block, [axis - skipped for axis in plane.shown], (-2, -1))
        numbers = numbers.reshape(numbers.shape[-2:])
        return numbers[numbers != 0], np.argwhere(numbers)

    seen, first, corners = Counter[int](), [], []
    for step in range(labels.shape[along - skipped] if along >= skipped else 1):
        numbers, places = at(step)
        if (new := ~np.isin(numbers, list(seen))).any():
            first.append((numbers[new], places[new]))
        seen.update(np.unique(numbers).tolist())
        corners += [places.min(axis=0), places.max(axis=0)] if len(places) else []
    if not seen:
        raise ValueError("The Labels layer has no object in this slice.")
    order, spans = sorted(seen), _around(np.array(corners))
    followed = [number for number in order if seen[number] > 1]

    def members(numbers: np.ndarray, places: np.ndarray, *, follow: bool) -> Any:
        own = np.isin(numbers, followed) == follow
        return _matrix(np.searchsorted(order, numbers[own]), places[own], len(order), spans)

    fixed = members(*map(np.concatenate, zip(*first, strict=True)), follow=False)
    names = [f"label {number:d}" for number in order]
    return Areas(names, spans, lambda step: fixed + members(*at(step), follow=True) if followed else fixed, order)


def _around(places: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(int(column.min()), int(column.max()) + 1) for column in places.T)


def _matrix(owners: np.ndarray, places: np.ndarray, count: int, spans: tuple[slice, ...]) -> Any:
    shape = shape_of(spans)
    columns = np.ravel_multi_index(tuple((places - [part.start for part in spans]).T), shape)
    return sparse.csr_array((np.ones(len(owners)), (owners, columns)), shape=(count, shape[0] * shape[1]))
