"""`auto` for a whole movie.

A frame is a still image, moved and dimmed as that frame shows it, plus activity in a few patterns at each place. Where
that does not hold, because things move about or appear, the patch mixture takes over. The fit makes four passes.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from ....core import parallel
from ....core.block import Block, Footprint, Reach, planar
from ....core.explanation import Explanation
from ....core.method import Fitted
from ....core.recording import Frames, Recording
from ..strengths import scale_strengths, weakened
from . import misfit
from ._patches import SIDE, STEP
from .activity import Activity
from .background import background
from .flashes import keep_flashes
from .motion import Box, spreading
from .moving import Mixtures, fit_best, fit_for_misfits
from .patterns import fit_activity
from .presets import MOVIES
from .reading import Movie
from .registration import register
from .samples import denoise_still, samples_for_mixture
from .still import Still, fit_still
from .traces import HOP, WINDOW

_LARGEST_FRAME = 1 << 26  # pixels, for which the fit holds about 200 bytes each
_SPREAD = 3 * misfit.CELL  # how far a mark reaches, in pixels


def follows(frames: Frames) -> bool:
    """Whether a movie's frames are wide enough for patches, and small enough for a still image to be held."""
    return min(frames.shape[-2:]) >= STEP and math.prod(frames.shape[1:]) <= _LARGEST_FRAME


def fit_movie(method: Any, recording: Recording, frames: Frames) -> "FittedMovie":
    """`method` is `auto`, which fits its patch mixtures to any recording that has no frames."""
    movie, plain = Movie.of(frames), type(method)(quality=method.quality)
    preset = MOVIES[method.quality]
    registration = register(movie, recording.noise, preset, (0.0, 0.25))
    still = fit_still(movie, registration, partial(denoise_still, plain, recording), (0.25, 0.5))
    activity, prospects = fit_activity(movie, still, recording.noise, preset, (0.5, 0.95))
    usual = background(movie, still, recording.noise) if prospects.contested else still
    samples = samples_for_mixture(movie, usual, prospects.doubts)
    if prospects.contested:
        mixtures, trial = fit_best(plain, recording, samples, math.prod(movie.shape) / still.image.size)
    else:
        mixtures, trial = fit_for_misfits(type(method)(quality=preset.misfits), recording, samples), None
    shares = prospects.shares(trial)
    return FittedMovie(method, still, usual, activity.where(shares < 1), shares, mixtures)


class _Parts(NamedTuple):
    """Each is shaped (T, Z, Y, X)."""

    changes: np.ndarray
    """What the frames show besides the still image."""
    result: np.ndarray
    shares: np.ndarray
    """The mixture's, for each cell."""


@dataclass(frozen=True, eq=False)
class FittedMovie(Fitted[Any]):
    still: Still
    background: Still
    activity: Activity
    shares: np.ndarray
    """The mixture's share at each patch of the canvas."""
    mixtures: Mixtures

    @property
    def footprint(self) -> Footprint:
        inner, motion = self.mixtures.footprint, self.still.motion
        margin = max(inner["X"].margin or 0, _SPREAD + SIDE + 2 * motion.slack + motion.travel(WINDOW))
        return {
            "T": Reach(max(inner["T"].margin or 0, HOP), math.lcm(inner["T"].alignment, HOP)),
            "Z": inner["Z"],
            **planar(margin, math.lcm(inner["X"].alignment, misfit.CELL)),
        }

    def apply(self, block: Block) -> np.ndarray:
        return self._stages(block).result.reshape(block.pixels.shape)

    def apply_explained(self, block: Block) -> Explanation:
        parts, shape = self._stages(block), block.pixels.shape
        frames, corner = _frames(block)
        start, _, box = _place(frames, corner)
        still = frames - parts.changes
        maps = {
            "activity": parts.result - still,
            "motion": np.stack([self.still.motion.distance(start + t, box) for t in range(len(frames))])[:, None],
            "moving objects": _enlarged(parts.shares, tuple(slice(0, side) for side in frames.shape[2:])),
        }
        maps = {name: np.broadcast_to(image, frames.shape).reshape(shape) for name, image in maps.items()}
        noisy, denoised = np.reshape([[frames, frames], [still, parts.result]], (2, 2, *shape))
        return Explanation(denoised[1], ("still image", "with activity"), noisy, denoised, maps)

    def _stages(self, block: Block) -> _Parts:
        frames, corner = _frames(block)
        start, slices, box = _place(frames, corner)
        strengths = scale_strengths(self.method, block)
        stronger = max(float(strengths[1]), 1)
        noise = block.true_noise.scaled(stronger)

        changes = self.still.changes(frames, start, slices, box)
        residual = self.activity.residual(changes, self.still.motion, start, slices.start, box, stronger)
        keep_flashes(changes, residual, self.still.motion.shifts[start:], noise)
        shares = self._shares(misfit.marks(residual, noise), corner, block.wanted)
        for region, own in self.mixtures.regions(shares, frames.shape, corner):
            given = self._given(frames[region], tuple(part.start + at for part, at in zip(region, corner, strict=True)))
            kept = self.mixtures.denoise(Block(given, block.true_noise, "TZYX"), np.maximum(strengths, 1))
            parallel.each(
                partial(_mix_in, residual[region], given, kept, own[region[:2]], region[2:]), range(len(kept))
            )
        return _Parts(changes, weakened(frames, np.subtract(frames, residual, out=residual), strengths), shares)

    def _given(self, frames: np.ndarray, corner: tuple[int, ...]) -> np.ndarray:
        """What the mixture gets of some frames."""
        return self.background.changes(frames, *_place(frames, corner)) if self.mixtures.subtract else frames

    def _shares(self, marks: np.ndarray, corner: tuple[int, ...], wanted: slice | None) -> np.ndarray:
        """The mixture's share in each cell: what the fit chose for the place, or all around a misfit."""
        shares = scipy.ndimage.maximum_filter(marks, (1, 1, 3, 3)) if marks.any() else marks
        count, depth, *cells = marks.shape
        for time, shift in enumerate(self.still.motion.shifts[corner[0] :][:count]):
            rows, columns = (
                np.clip(((start + moved) / STEP + np.arange(number) + 1).astype(int), 0, patches - 1)
                for start, moved, number, patches in zip(corner[2:], shift, cells, self.shares.shape[1:], strict=True)
            )
            np.maximum(shares[time], self.shares[corner[1] :][:depth, rows[:, None], columns], out=shares[time])
        start, stop, _ = (wanted or slice(None)).indices(count)
        shares[: start // HOP * HOP] = shares[-(-stop // HOP) * HOP :] = 0  # local means are restored over such runs
        return shares


def _frames(block: Block) -> tuple[np.ndarray, tuple[int, ...]]:
    """The block's pixels and corner, with a Z axis whether or not the movie has one."""
    corner = tuple(block.start(axis) if axis in block.axes else 0 for axis in "TZYX")
    return block.pixels.reshape(len(block.pixels), -1, *block.pixels.shape[-2:]), corner


def _place(frames: np.ndarray, corner: tuple[int, ...]) -> tuple[int, slice, Box]:
    """The first frame's number, the slices and the box."""
    return corner[0], slice(corner[1], corner[1] + frames.shape[1]), Box(corner[2], corner[3], *frames.shape[2:])


def _mix_in(
    residual: np.ndarray, given: np.ndarray, kept: np.ndarray, shares: np.ndarray, box: tuple[slice, ...], time: int
) -> None:
    """In one frame of a box, replace the mixture's share of the residual by what the mixture removed."""
    if shares[time].any():
        residual[time] += _enlarged(shares[time], box) * (given[time] - kept[time] - residual[time])


def _enlarged(cells: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """Values by cell, interpolated to the pixels of a box in Y and X."""
    down, across = (
        spreading(part.start, part.stop - part.start, count, misfit.CELL)
        for part, count in zip(box, cells.shape[-2:], strict=True)
    )
    return down @ (cells @ across.T)
