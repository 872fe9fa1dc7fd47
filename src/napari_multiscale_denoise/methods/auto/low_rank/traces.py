"""Denoising the traces of a patch's patterns: a stationary background, plus events that start at once and then fade.

Smoothing along time would flatten an event and show it early. So in each short window, events are sought first, in all
of a patch's traces together, and only the rest is Wiener-filtered. The noise of a trace is white, with a variance of 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from ....ops.transforms import dct_matrix
from . import _events

HOP = 8
WINDOW = 2 * HOP
_BANDS = np.array([0, 1, 2, 3, 5, 8])  # the first cosine of each group that shares one variance
_FADES = (0.0, 0.5, 0.8, 0.93)  # the share of an event that is left a frame later
EVIDENCE = 4.0  # twice the log odds that an event needs: less keeps fainter spikes whole, and invents some
EVENT_SIZE = 9.0  # an event's expected square in each trace, in noise variances, until some have been seen
_EVENTS_ASSUMED = 1.5  # how many events that expectation counts as
_UNSHRUNK = 4.0  # times the expected square, for an event that was found: its size is then taken nearly as measured
SPARED = 0.6  # of the noise of a trace with many events, the share that stays: more keeps more of those that are missed
BUSY = 0.08  # the events' mean square per frame at which half of that share stays
CHANCE = 2.0  # standard errors by which a band must exceed the noise to count by half
_KEEP_ORDER = 0.01  # the background's weight beside the events' in turning the traces, so that quiet ones stay apart


class _Window(NamedTuple):
    cosines: np.ndarray
    bands: np.ndarray
    """Of each cosine."""
    events: np.ndarray
    """Shaped (cosines, fades × onsets)."""


@cache
def _window(length: int) -> _Window:
    cosines, since = dct_matrix(length), np.arange(length)[:, None] - np.arange(length)
    events = np.hstack([np.where(since >= 0, fade ** np.abs(since), 0) for fade in _FADES])
    bands = np.digitize(np.arange(length) * WINDOW / length, _BANDS) - 1
    return _Window(cosines.astype(np.float32), bands, (cosines @ events).astype(np.float32))


class _Found(NamedTuple):
    noise: np.ndarray
    """The estimated noise's cosine coefficients, shaped (windows, traces, cosines)."""
    background: np.ndarray
    """The same with the background, but still without the events."""
    chosen: np.ndarray
    heights: np.ndarray


@dataclass(frozen=True, eq=False)
class TraceModel:
    """What is known of each trace of a row of patches."""

    columns: np.ndarray
    """Its patch, in rising order."""
    spectra: np.ndarray
    """By band, the variance of its background."""
    sizes: np.ndarray
    """An event's expected square in it."""
    spared: np.ndarray
    """The share of its noise that stays."""

    @classmethod
    def unknown(cls, columns: np.ndarray) -> Self:
        zeros = np.zeros(len(columns), np.float32)
        return cls(columns, np.zeros((len(columns), len(_BANDS)), np.float32), zeros + np.float32(EVENT_SIZE), zeros)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each patch's traces start, and where the last one's end."""
        return np.flatnonzero(np.diff(self.columns, prepend=-1, append=-1))

    @cached_property
    def patches(self) -> np.ndarray:
        """For each trace, the number of its patch among those that have any."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def only(self, chosen: np.ndarray | slice) -> "TraceModel":
        return TraceModel(self.columns[chosen], self.spectra[chosen], self.sizes[chosen], self.spared[chosen])

    def by_patch(self, values: np.ndarray) -> np.ndarray:
        """Rows by trace as (patches, most traces, ...), with zeros where a patch has fewer."""
        out = np.zeros((len(self.starts) - 1, np.diff(self.starts).max(), *values.shape[1:]), np.float32)
        out[self.patches, np.arange(len(values)) - self.starts[self.patches]] = values
        return out

    def by_trace(self, values: np.ndarray) -> np.ndarray:
        """Undo `by_patch`."""
        return values[self.patches, np.arange(len(self.patches)) - self.starts[self.patches]]

    def denoise(self, traces: np.ndarray, strength: float = 1.0) -> np.ndarray:
        """Windows overlap by half, from the first frame on. The last may be shorter."""
        count, model = traces.shape[1], replace(self, spectra=self.spectra / np.float32(strength**2))
        removed, whole = np.zeros_like(traces), max(count // HOP - 1, 0)
        fade = np.tile(np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW, dtype=np.float32) ** 2, (whole + 1, 1))
        short = count % HOP > 0 or not whole
        fade[0, :HOP] = fade[whole if short else whole - 1, HOP:] = 1
        if whole:
            windows = np.stack([traces[:, HOP * index :][:, :WINDOW] for index in range(whole)])
            halves = (model._noise(windows) * fade[:whole, None]).reshape(whole, len(traces), 2, HOP)
            for half in (0, 1):
                removed[:, HOP * half : HOP * (whole + half)] += (
                    halves[:, :, half].swapaxes(0, 1).reshape(len(traces), -1)
                )
        if short:
            removed[:, HOP * whole :] += (
                model._noise(traces[None, :, HOP * whole :])[0] * fade[whole, : count - HOP * whole]
            )
        return traces - removed * (1 - self.spared[:, None] / np.float32(strength**2))

    def _noise(self, windows: np.ndarray) -> np.ndarray:
        """The estimated noise in windows shaped (windows, traces, frames)."""
        length = windows.shape[2]
        found = self.search(windows)
        noise = (found.noise.reshape(-1, length) @ _window(length).cosines).reshape(windows.shape)
        # An onset may be a frame off, and the fade another. Along each event, those two frames stay as measured.
        for index in range(_events.MOST):
            window, trace = np.nonzero(found.heights[:, index])
            heights, onsets = (
                found.heights[window, index, trace],
                found.chosen[window, self.patches[trace], index] % length,
            )
            event = window * len(self.starts) + self.patches[trace]
            for times in (np.maximum(onsets - 1, 0), onsets):
                along = np.bincount(event, heights * noise[window, trace, times])[event]
                noise[window, trace, times] -= heights * along / (np.bincount(event, heights**2)[event] + 1e-20)
        return noise

    def search(self, windows: np.ndarray) -> _Found:
        window, (count, traces, length) = _window(windows.shape[2]), windows.shape
        precisions = np.ascontiguousarray(1 / (1 + self.spectra[:, window.bands]))
        noise = (windows.reshape(-1, length) @ window.cosines.T).reshape(windows.shape) * precisions
        scores = (noise.reshape(-1, length) @ window.events).reshape(count, traces, -1)
        norms = precisions @ np.square(window.events)
        costs = np.add.reduceat(np.log1p(self.sizes[:, None] * norms), self.starts[:-1]) + np.float32(EVIDENCE)
        chosen = np.full((count, len(costs), _events.MOST), -1)
        heights = np.zeros((count, _events.MOST, traces), np.float32)
        known = (self.starts, window.events, precisions, self.sizes, costs, norms)
        _events.find_events(*known, _UNSHRUNK, scores, noise, chosen, heights)
        return _Found(noise, noise / precisions, chosen, heights)


def measure(runs: Sequence[np.ndarray], model: TraceModel) -> tuple[TraceModel, np.ndarray]:
    """Learn the traces' model from some runs of them, by finding events and measuring what is left, in turn.

    With it comes, for each patch, the rotation of its traces that it is for. The first then hold most of the events.
    """
    length = min(runs[0].shape[1], WINDOW)
    windows = np.stack(
        [run[:, start : start + length] for run in runs for start in range(0, run.shape[1] - length + 1, length)]
    )
    frames, window = len(windows) * length, _window(length)
    members = (window.bands[:, None] == np.arange(len(_BANDS))).astype(np.float32)
    counts = np.maximum(len(windows) * members.sum(axis=0), 1)

    def spectra(coefficients: np.ndarray) -> np.ndarray:
        excess = np.maximum(np.square(coefficients).sum(axis=0) @ members / counts - 1, 0)
        return (excess**3 / (excess**2 + CHANCE**2 * 2 / counts)).astype(np.float32)

    def with_events(found: _Found) -> TraceModel:
        events, squares = np.count_nonzero(found.chosen >= 0, axis=(0, 2)), np.square(found.heights).sum(axis=(0, 1))
        sizes = (squares + _EVENTS_ASSUMED * EVENT_SIZE) / (events[model.patches] + _EVENTS_ASSUMED)
        # One event may be chance, and needs no help if it is not.
        busy = squares * np.maximum(1 - 1 / np.maximum(events, 1), 0)[model.patches] / frames
        spared = SPARED * busy**2 / (busy**2 + BUSY**2)
        return TraceModel(model.columns, spectra(found.background), sizes.astype(np.float32), spared.astype(np.float32))

    def turned(values: np.ndarray) -> np.ndarray:
        rows = values.transpose(1, 0, 2).reshape(len(model.columns), -1)
        return model.by_trace(turns @ model.by_patch(rows)).reshape(len(rows), len(values), -1).transpose(1, 0, 2)

    first = replace(model, spectra=spectra(windows @ window.cosines.T))
    found = replace(first, sizes=first.sizes + first.spectra.mean(axis=1)).search(windows)
    heights = model.by_patch(found.heights.reshape(-1, len(model.columns)).T)
    diagonal = model.by_patch(1 + _KEEP_ORDER * first.spectra.mean(axis=1))  # the padding, at 0, comes last
    turns = np.linalg.eigh(heights @ heights.mT / frames + diagonal[:, None] * np.eye(heights.shape[1]))[1]
    turns = turns[..., ::-1].mT.astype(np.float32)
    found = found._replace(
        background=turned(found.background), heights=turned(found.heights.swapaxes(1, 2)).swapaxes(1, 2)
    )
    return with_events(with_events(found).search(turned(windows))), turns
