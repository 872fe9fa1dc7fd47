"""The live preview: one layer that shows the visible region as the full run will leave it."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np
from napari.layers import Image as ImageLayer
from psygnal import Signal

from ...core.stack import Region, result_dtype
from ...recipe import Recipe
from ...run.job import Job
from ...run.planning import layout_for
from ...run.tiles import relative, shape_of
from ..layers import regions
from ..layers.meaning import KEY, add_above, channels_with, is_input, look, placement
from ..layers.source import Source
from ..text import duration, report
from ..widgets.controls import timer
from ..worker import Post, Worker

COMPARE_KEY = "B"
_DEBOUNCE_MS = 30
_MOVES = ("scale", "translate", "rotate", "shear", "affine", "units")
_UNRELATED_SLICES = {"Z": 1e9, "Y": 1.0, "X": 1.0}


@dataclass(frozen=True)
class _Request:
    layer: ImageLayer
    source: Source = field(compare=False)
    findings: object
    recipe: Recipe
    region: Region

    def covers(self, other: "_Request") -> bool:
        same = (self.layer, self.findings, self.recipe) == (other.layer, other.findings, other.recipe)
        return same and regions.overlap(self.region, other.region) == other.region


@dataclass(frozen=True)
class _Sheet:
    """A region before and after. Where nothing is computed yet, `after` holds the previous preview or the input."""

    request: _Request
    before: np.ndarray
    after: np.ndarray


class Preview:
    """Follows the view. `wanted` gives the layer, its source and the recipe, or None for no preview."""

    said = Signal(str)
    planned = Signal(object)
    painted = Signal()
    displaced = Signal()
    """The user removed the layer, or another widget's preview took its place."""

    _all: ClassVar[WeakSet["Preview"]] = WeakSet()

    def __init__(self, viewer: Any, wanted: Callable[[], tuple[ImageLayer, Source, Recipe] | None]) -> None:
        self.layer: ImageLayer | None = None
        self._viewer, self._wanted = viewer, wanted
        self._worker = Worker()
        self._request: _Request | None = None
        self._sheet: _Sheet | None = None
        self._followed: ImageLayer | None = None
        self._split = self._peeking = False
        self._complaint = ""
        self._timer = timer(self._update, _DEBOUNCE_MS)
        self._all.add(self)

    @property
    def busy(self) -> bool:
        return self._worker.busy or self._timer.isActive()

    def view_events(self) -> list[Any]:
        """Those that should call `refresh`."""
        viewer = self._viewer
        dims, camera = viewer.dims.events, viewer.scene.camera.events
        view = [dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom, viewer.canvas.events.size]
        return [*view, viewer.layers.events.removed]

    def refresh(self) -> None:
        """Bring the preview up to date once the changes pause."""
        with suppress(RuntimeError):  # as Python exits, the timer may go before the window does
            self._timer.start()

    def restart(self) -> None:
        """The settings changed, so the work under way is worthless."""
        self.cancel()
        self.refresh()

    def cancel(self) -> None:
        if self._worker.busy:
            self._worker.cancel()
            self._request = None

    def split(self, on: bool) -> None:
        self._split = on
        self._paint()

    def peek(self, on: bool) -> None:
        """Show the input in the preview's place."""
        self._peeking = on
        self._paint()

    def clear(self) -> None:
        """Stop, and take the layer away."""
        self._worker.cancel()
        self._follow(None)
        layer, self.layer, self._request, self._sheet = self.layer, None, None, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _update(self) -> None:
        if self.layer is not None and self.layer not in self._viewer.layers:
            alone = self._followed in self._viewer.layers
            self.clear()
            if alone:
                self.displaced.emit()
        try:
            wanted = self._wanted()
            if wanted is None:
                self.clear()
            else:
                self._ask(*wanted)
            self._complaint = ""
        except Exception as error:
            self.clear()
            if str(error) != self._complaint:  # once, not at every move of the view
                self._complaint = str(error)
                self.said.emit(report(error))

    def _ask(self, layer: ImageLayer, source: Source, recipe: Recipe) -> None:
        seen = regions.visible(self._viewer, layer)
        if seen is None:
            self.cancel()
            self.said.emit("No part of the image is in view.")
            return
        request = _Request(layer, source, source.findings, recipe, regions.middle(seen))
        if self._request is not None and self._request.covers(request):
            if self._split:
                self._paint()
            return
        for other in self._all:
            if other is not self and other._viewer is self._viewer and other._request is not None:
                other.clear()
                other.displaced.emit()
        self._request = request
        extent = "Preview" if request.region == seen else "Preview of the middle (zoom in for the rest)"
        if len(channels_with(layer, self._viewer.layers)) > 1:
            extent += ", this channel alone"
        done = partial(self._finished, extent, time.perf_counter())
        self._worker.start(partial(self._compute, request, self._sheet), done, self._failed)
        self.said.emit("Updating the preview…")

    def _compute(self, request: _Request, earlier: _Sheet | None, post: Post) -> None:
        source, region = request.source, request.region
        sheet = _fresh_sheet(request, earlier)
        # A first layer waits for its first pixels: drawn while this thread compiles, it would stall the window.
        if earlier and (earlier.request.region != region or earlier.request.findings is not request.findings):
            post(self._show, sheet)

        def fill(job: Job) -> None:
            for piece in regions.centre_first(job, region):
                post(self._paste, sheet, relative(piece, region), source.run(job, piece))

        if draft := _draft(request):
            fill(source.plan(draft[0]))
            post(self.said.emit, f"Quick preview from this plane alone. Adding the neighbouring {draft[1]}…")
        job = source.plan(request.recipe)
        post(self.planned.emit, job)
        fill(job)

    def _finished(self, extent: str, start: float, _: None) -> None:
        self.said.emit(f"{extent}: {duration(time.perf_counter() - start)}.\nHold {COMPARE_KEY} for the original.")

    def _failed(self, message: str) -> None:
        request = self._request
        self.clear()
        self._request = request  # asking the same again would only repeat the error
        self.said.emit(message)

    def _paste(self, sheet: _Sheet, place: Region, values: np.ndarray) -> None:
        sheet.after[place] = values
        self._show(sheet)
        self.painted.emit()

    def _show(self, sheet: _Sheet) -> None:
        earlier, self._sheet, source = self._sheet, sheet, sheet.request.layer
        if any(one is not None and one not in self._viewer.layers for one in (source, self.layer)):
            return
        if self.layer is not None and (self.layer.ndim, self.layer.rgb) != (source.ndim, source.rgb):
            layer, self.layer = self.layer, None
            self._viewer.layers.remove(layer)
        if self.layer is None:
            self.layer = ImageLayer(
                sheet.after.copy(),
                name="preview",
                rgb=source.rgb,
                blending="translucent_no_depth",
                metadata={KEY: {"temporary": True}},
                **placement(source, sheet.request.region),
                **look(source),
            )
            add_above(self._viewer, self.layer, filter(is_input, self._viewer.layers))
        elif earlier is None or (earlier.request.layer, earlier.request.region) != (source, sheet.request.region):
            self._place()
        layers = self._viewer.layers
        if (top := max(i for i, one in enumerate(layers) if is_input(one))) > layers.index(self.layer):
            layers.move(layers.index(self.layer), top + 1)
        self._follow(source)
        self._paint()

    def _paint(self) -> None:
        if self.layer is None or (sheet := self._sheet) is None or sheet.request.layer not in self._viewer.layers:
            return
        pixels = (sheet.before if self._peeking else sheet.after).copy()
        if self._split and (seen := regions.visible(self._viewer, sheet.request.layer)):
            across = regions.displayed_axes(self._viewer, sheet.request.layer)[-1]
            edge = (seen[across].start + seen[across].stop) // 2 - sheet.request.region[across].start
            left = (*[slice(None)] * across, slice(0, max(edge, 0)))
            pixels[left] = sheet.before[left]
        self.layer.data = pixels

    def _follow(self, source: ImageLayer | None) -> None:
        """Keep up with the source's colours and place."""
        if source is self._followed:
            return
        for layer, verb in ((self._followed, "disconnect"), (source, "connect")):
            if layer is not None:
                for name in (*look(layer), *_MOVES):
                    getattr(getattr(layer.events, name), verb)(self._moved if name in _MOVES else self._copy_look)
        self._followed = source
        self._copy_look()

    def _copy_look(self) -> None:
        if self.layer is not None and self._followed is not None:
            for name, value in look(self._followed).items():
                if getattr(self.layer, name) != value:
                    setattr(self.layer, name, value)

    def _moved(self) -> None:
        self._place()
        self.refresh()

    def _place(self) -> None:
        if self.layer is None or self._sheet is None:
            return
        for name, value in placement(self._sheet.request.layer, self._sheet.request.region).items():
            current = self.layer.affine.affine_matrix if name == "affine" else getattr(self.layer, name)
            if not (current == value if isinstance(value, tuple) else np.array_equal(current, value)):
                setattr(self.layer, name, value)


def _fresh_sheet(request: _Request, earlier: _Sheet | None) -> _Sheet:
    data, region = request.source.image.data, request.region
    before = np.asarray(data[region]).astype(result_dtype(data.dtype))
    after = before.copy()
    same_pixels = earlier is not None and earlier.request.findings is request.findings
    if earlier and same_pixels and (shared := regions.overlap(region, earlier.request.region)):
        after[relative(shared, region)] = earlier.after[relative(shared, earlier.request.region)]
    return _Sheet(request, before, after)


def _draft(request: _Request) -> tuple[Recipe, str] | None:
    """A recipe that looks at one plane where the real one needs its neighbours, and what those are called."""
    recipe, image = request.recipe, request.source.image
    depth = layout_for(image.data.shape, recipe).depth
    if not depth or any(shape_of(request.region)[image.axes.index(axis)] > 1 for axis in depth):
        return None
    planar = recipe.model_copy(update={"temporal": False, "spacing": _UNRELATED_SLICES})
    return planar, "slices" if depth == "Z" else "time points"
