"""The live preview: the visible region of each channel, as the full run will leave it.

Every change ends in `_update`, which shows the best that is known and then directs two threads: one for single planes
and one for stacks. So a draft never waits for a slow exact result, or for the fit to a whole movie.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np
from napari.layers import Image as ImageLayer
from psygnal import Signal

from ...core.stack import Region, result_dtype
from ...recipe import Recipe
from ...run.tiles import relative, shape_of
from ..layers import regions
from ..layers.source import source_of
from ..text import report
from ..worker import Post, Worker, timer
from . import schedule
from .display import Display, Sheet
from .results import Results, View

COMPARE_KEY = "B"
_PAUSE_MS = 80  # a slider counts as dragged until it has rested this long; less starts work that is soon dropped
_LATE = 1.25  # times the pause
_NEIGHBOURS = {"Z": "slices", "T": "time points", "E": "wavelengths", "H": "lifetime bins"}


class _Lane:
    """A thread, and the view that it is working on."""

    def __init__(self) -> None:
        self.worker = Worker()
        self.view: View | None = None
        self.fitted: float | None = None
        """The share of the fit that is done, or None once it is complete."""
        self.pieces: list[tuple[Region, np.ndarray]] = []

    def stop(self) -> None:
        self.worker.cancel()
        self.view, self.fitted, self.pieces = None, None, []

    def serves(self, wanted: Sequence[View], in_sight: Sequence[View]) -> bool:
        if self.view is None:
            return False
        fitting = self.fitted is not None and any(map(self.view.shares_fit, [*wanted, *in_sight]))
        return fitting or any(map(self.view.covers, wanted))


class Preview:
    """`wanted` gives each channel's layer and recipe, the one that is being tuned first; or nothing, for no preview."""

    said = Signal(str)
    measured = Signal()
    """The noise of a layer may have become known."""
    painted = Signal()
    displaced = Signal()
    """The user removed a layer, or another widget's preview took its place."""

    _all: ClassVar[WeakSet["Preview"]] = WeakSet()

    def __init__(self, viewer: Any, wanted: Callable[[], list[tuple[ImageLayer, Recipe]]]) -> None:
        self.display = Display(viewer)
        self._viewer, self._wanted = viewer, wanted
        self._results = Results()
        self._planes, self._stacks = _Lane(), _Lane()
        self._views: dict[ImageLayer, View] = {}
        self._urgent: list[View] = []
        self._tried: list[View] = []
        self._failed: list[View] = []
        self._stepping = self._updating = self._changed = False
        self._paused_at: float | None = None
        self._complaint = self._status = ""
        self._soon, self._pause = timer(self._update, 0), timer(self._rested, _PAUSE_MS)
        self._all.add(self)

    @property
    def layer(self) -> ImageLayer | None:
        """The preview of the channel that is being tuned."""
        return next((self.display.layers.get(source) for source in self._views), None)

    @property
    def busy(self) -> bool:
        """Whether the exact values in sight are still to come."""
        return bool(self._urgent) or self._soon.isActive() or self._pause.isActive()

    @property
    def idle(self) -> bool:
        """Whether it has finished working ahead, too."""
        return not (self.busy or self._planes.view or self._stacks.view)

    def links(self) -> list[tuple[Any, Callable[..., None]]]:
        """napari's events, each with the slot that its owner should connect."""
        viewer = self._viewer
        dims, camera = viewer.dims.events, viewer.scene.camera.events
        moves = [camera.center, camera.zoom, viewer.canvas.events.size]
        changes = [dims.order, dims.ndisplay, viewer.canvas.grid.events.enabled, viewer.layers.events.removed]
        return [
            *((emitter, self._camera_moved) for emitter in moves),
            *((emitter, self.refresh) for emitter in changes),
            (dims.point, self._stepped),
        ]

    def refresh(self) -> None:
        """Something changed. A draft is shown at once, and the exact values are computed once the changes pause."""
        self._stepping, self._changed = False, True
        with suppress(RuntimeError):  # as Python exits, the timers may go before the window does
            self._soon.start()
            self._pause.start()

    def clear(self) -> None:
        """Stop, and take the layers away. What was computed is kept."""
        for lane in (self._planes, self._stacks):
            lane.stop()
        self._views, self._urgent, self._status = {}, [], ""
        self.display.show({})

    def close(self) -> None:
        """Stop, and free what was computed. The layers go a moment later: the window may be closing as well."""
        for lane in (self._planes, self._stacks):
            lane.stop()
        self._results.clear()
        self._tried, self._failed = [], []
        self.refresh()

    def _rested(self) -> None:
        """A timer that comes late was held up by slow drawing, and the slider's next move may be held up as well."""
        since, self._paused_at = self._paused_at, None
        if since is not None and monotonic() - since > _LATE * _PAUSE_MS / 1000:
            self._pause.start()
        else:
            self._update()

    def _camera_moved(self) -> None:
        if self._views:
            self.display.camera_moved()
            with suppress(RuntimeError):
                self._pause.start()

    def _stepped(self) -> None:
        """At once, or one frame of the noisy slice would flash up. But not in the midst of adding a layer."""
        if self._views and not self._updating and self._is_whole():
            self._stepping = True
            self._update()
        else:
            self.refresh()

    def _is_whole(self) -> bool:
        return all(one in self._viewer.layers for pair in self.display.layers.items() for one in pair)

    def _update(self) -> None:
        if self._updating:
            return
        self._updating = True
        try:
            self._notice_removal()
            self._look()
            if self._views:
                self._paint()
                if self._pause.isActive() and self._changed:
                    self._pause.start()  # the time that painting took was no rest
                    self._paused_at = monotonic()
                self._changed = False
                self._direct()
            self._complaint = ""
        except Exception as error:
            self.clear()
            if str(error) != self._complaint:  # once, not at every move of the view
                self._complaint = str(error)
                self._say(report(error))
        finally:
            self._updating = False

    def _notice_removal(self) -> None:
        layers = self._viewer.layers
        if any(source in layers and layer not in layers for source, layer in self.display.layers.items()):
            self.clear()
            self.displaced.emit()

    def _look(self) -> None:
        """Find what is in sight."""
        wanted, views = self._wanted(), {}
        for layer, recipe in wanted:
            if (seen := regions.visible(self._viewer, layer)) is not None:
                views[layer] = View.of(source_of(layer), recipe, regions.middle(seen))
        if not wanted or any(view in self._failed for view in views.values()):
            self.clear()
            return
        if views != self._views:
            self._views, self._tried, self._failed = views, [], []
        if not views:
            self._urgent = []
            for lane in (self._planes, self._stacks):
                lane.stop()
            if not self._is_whole():
                self.clear()
            self._say("No part of the image is in view.")
        for other in self._all:
            if views and other is not self and other._viewer is self._viewer and other._views:
                other.clear()
                other.displaced.emit()

    # Showing

    def _paint(self) -> None:
        sheets = {}
        for layer, view in self._views.items():
            if (before := self._results.find(view.at(0))) is None:
                return  # without one channel, the others would hide it
            sheets[layer] = self._sheet(view, before, self.display.sheets.get(layer))
        # The first layers wait for their first pixels: drawn while a thread compiles, they would stall the window.
        if self.display.layers or any(sheet.after is not sheet.before or sheet.exact for sheet in sheets.values()):
            changed = sheets != self.display.sheets
            self.display.show(sheets)
            if changed:
                self.painted.emit()

    def _sheet(self, view: View, before: np.ndarray, shown: Sheet | None) -> Sheet:
        """The exact values; or else a draft, or what is shown now, with the exact pieces that are done."""
        if shown is not None and shown.exact and shown.view.covers(view):
            return shown
        if (after := self._results.find(view)) is not None:
            return Sheet(view, before, after, exact=True)
        pieces = [piece for lane in (self._planes, self._stacks) if lane.view == view for piece in lane.pieces]
        if (after := self._results.draft(view)) is None:
            after = before
            if view.planar is not view and self._planes.view == view.planar:
                pieces = [*self._planes.pieces, *pieces]
            if shown is not None and shown.view.findings is view.findings:
                if shown.view.region == view.region and not pieces and not shown.exact:
                    return shown
                pieces = [(shown.view.region, shown.after), *pieces]
        after = after.copy() if pieces else after
        for region, values in pieces:
            if shared := regions.overlap(region, view.region):
                after[relative(shared, view.region)] = values[relative(shared, region)]
        return Sheet(view, before, after, exact=False)

    def _say(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self.said.emit(text)

    def _describe(self) -> str:
        layer, view = next(iter(self._views.items()))
        if not any(map(self._results.lacks, self._views.values())):
            whole = view.region == regions.visible(self._viewer, layer)
            extent = "The preview is exact." if whole else "The middle is previewed: zoom in for the rest."
            return f"{extent}\nHold {COMPARE_KEY} for the original."
        if self._stacks.fitted:
            return f"Draft from this frame alone. Learning the whole movie: {self._stacks.fitted:.0%}."
        if self._stacks.view is not None:
            return (
                f"Draft. Adding the neighbouring {' and '.join(_NEIGHBOURS[axis] for axis in self._stacks.view.depth)}…"
            )
        return "Updating the preview…"

    # Computing

    def _direct(self) -> None:
        """Stop the work that is no longer of use, and start the most useful."""
        views, dragging = list(self._views.values()), self._pause.isActive()
        self._urgent = schedule.urgent(views, self._results, dragging=dragging)
        sliders = regions.slider_axes(self._viewer, next(iter(self._views)))
        later = schedule.ahead(views, self._results, sliders, stepping=self._stepping)
        on_release = schedule.urgent(views, self._results, dragging=False) if dragging else []
        for lane in (self._planes, self._stacks):
            pressing = [view for view in self._urgent if self._lane_for(view) is lane]
            if not lane.serves(pressing or [*on_release, *later], views):
                lane.stop()
        if self._urgent:
            self._start(self._urgent[0], hurry=True)
        # Work ahead waits for all other work, which it would slow. Only a movie's fit is too long to wait for.
        untried = [view for view in later if view not in self._tried]
        if self._stacks.fitted:
            untried = [view for view in untried if not view.depth]
        elif self._urgent or self._planes.view or self._stacks.view:
            untried = []
        if untried and not dragging:
            self._start(untried[0], hurry=False)
        self._say(self._describe())

    def _lane_for(self, view: View) -> _Lane:
        return self._stacks if view.depth else self._planes

    def _start(self, view: View, *, hurry: bool) -> None:
        if (lane := self._lane_for(view)).view is not None:
            return
        # With nothing better to look at, a small piece in the centre is worth its extra margins.
        centre = hurry and not (self._results.strengths(view) or self._results.strengths(view.planar))
        lane.view, lane.fitted = schedule.slab(view, len(self._views), hurry=hurry), 0.0
        work = partial(self._compute, lane, lane.view, centre and lane.view == view)
        lane.worker.start(work, partial(self._keep, lane, view), partial(self._fail, lane, view))

    def _compute(self, lane: _Lane, view: View, centre: bool, post: Post) -> list[tuple[View, np.ndarray]]:
        source, region, data = view.source, view.region, view.source.image.data
        found = []
        if not isinstance(data, np.ndarray):
            found.append((view.at(0), np.array(data[region], result_dtype(data.dtype))))
        if view.strength:
            job = source.plan(view.recipe, lambda share: post(self._fitting, lane, share))
            post(self._fitting, lane, None)
            pixels, pieces = np.empty(shape_of(region), job.dtype), regions.pieces(job, region, centre_first=centre)
            for piece in pieces:
                pixels[relative(piece, region)] = values = source.run(job, piece)
                if piece is not pieces[-1]:
                    post(self._add_piece, lane, piece, values)
            found.append((view, pixels))
        return found

    def _fitting(self, lane: _Lane, share: float | None) -> None:
        was_under_way, lane.fitted = bool(lane.fitted), share
        if share is None:
            self.measured.emit()
        if share is None or not was_under_way:
            self._soon.start()
        elif self._views:
            self._say(self._describe())

    def _add_piece(self, lane: _Lane, region: Region, values: np.ndarray) -> None:
        lane.pieces.append((region, values))
        self._update()

    def _keep(self, lane: _Lane, asked: View, found: list[tuple[View, np.ndarray]]) -> None:
        lane.stop()
        self._tried.append(asked)  # if there is no room to keep it, it must not be asked for again
        for view, pixels in found:
            self._results.add(view, pixels, list(self._views.values()))
        self._update()

    def _fail(self, lane: _Lane, asked: View, error: Exception) -> None:
        """Work that nobody is waiting for fails in silence. It will fail again, aloud, if it is ever needed."""
        lane.stop()
        self._tried.append(asked)
        if asked in self._urgent:
            self._failed = list(self._views.values())
            self.clear()
            self._say(report(error))
        else:
            self._update()
