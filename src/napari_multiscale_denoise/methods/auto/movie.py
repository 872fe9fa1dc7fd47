"""What a whole movie adds to `auto`: its still image, its activity, and the candidates that use time."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.recording import Frames, Recording
from ...registration.canvas import Box
from ...registration.jitter import Jitter
from ...registration.reading import Movie
from ...registration.register import register
from .background import without_trails
from .bands import LEVELS, halvings
from .candidate import Candidate, Inputs, T
from .choices import Samples, mixtures, spatial_candidates, stack_axis
from .excerpts import Excerpts
from .linear import Input
from .low_rank import LowRank
from .low_rank._patches import SIDE, STEP
from .low_rank.activity import Activity
from .low_rank.passes import fit_activity
from .low_rank.traces import WINDOW
from .mixture import Patches
from .presets import Preset
from .still import Denoise, Still, Usual, fit_still
from .survey import Survey
from .weights import Trial

# The share of the patch mixtures' error that low rank must remove to be used at all. Its patterns suit things that
# change in place. Elsewhere they follow the noise by more than its risk estimate shows.
LOW_RANK_PREFERENCE = 0.1
# The share of low rank's error that patch mixtures must remove to join it. They take time, and dim spikes.
PREFERENCE, PREFERENCE_WITH_SPIKES = 0.1, 0.3
CHANGES_PREFERENCE = 0.05  # likewise, for mixtures to get the frames less the still image, and not the frames
TIME_PREFERENCE = 0.02  # likewise, for time to be used at all: a frame alone also has its groups of blocks
_FEWEST_FRAMES = 8  # to learn patterns from
_LARGEST_FRAME = 1 << 26  # pixels, for which the fit holds about 200 bytes each


def follows(frames: Frames) -> bool:
    """Whether a movie's frames are wide enough for patches, and small enough for a still image to be held."""
    return min(frames.shape[-2:]) >= STEP and math.prod(frames.shape[1:]) <= _LARGEST_FRAME


@dataclass(frozen=True, eq=False)
class MovieModel:
    still: Still
    usual: Still
    """The same, or that without the trails of what moves."""
    activity: Activity | None
    jitter: Jitter | None
    """Each is None once the combiner has found no use for it."""

    @property
    def margin(self) -> int:
        """In Y and X."""
        motion = self.still.motion
        return SIDE + 2 * motion.slack + motion.travel(WINDOW) if self.activity else 0

    def serving(self, candidates: list[Candidate]) -> "MovieModel":
        """Without what none of these needs."""
        patterns = any(isinstance(one, LowRank) for one in candidates)
        in_time = any(isinstance(one, Patches) and one.axis == T for one in candidates)
        return replace(self, activity=self.activity if patterns else None, jitter=self.jitter if in_time else None)

    def inputs(
        self, frames: np.ndarray, missing: np.ndarray | None, corner: tuple[int, ...], strengths: list[float]
    ) -> Inputs:
        """For some frames, shaped (T, Z, Y, X). What is usual stands in for the missing pixels."""
        usual, low_rank = self.usual.in_part(frames.shape, corner), None
        frames = frames if missing is None else np.where(missing, usual, frames)
        if self.activity:
            changes = frames - (usual if self.usual is self.still else self.still.in_part(frames.shape, corner))
            box = Box(*corner[2:], *frames.shape[2:])
            left = self.activity.residual(changes, self.still.motion, corner[0], corner[1], box, strengths[1])
            low_rank = np.subtract(frames, left, out=left)[None]
        return Inputs(frames[None], strengths, usual[None], low_rank)


class Offer(NamedTuple):
    survey: Survey
    candidates: list[Candidate]
    windows: Inputs
    """To fit their combiner on."""
    movie: MovieModel | None = None


def offer_for_movie(recording: Recording, frames: Frames, preset: Preset, denoise: Denoise) -> Offer | None:
    """Low rank is tried first, on excerpts. Only if coarse patches along time clearly add to it are others fitted.

    There is no offer if frames are as well denoised one by one.
    """
    movie, noise = Movie.of(frames), recording.noise
    still = fit_still(movie, register(movie, noise, preset.motion, (0.0, 0.25)), denoise, (0.25, 0.5))
    excerpts = Excerpts.of(movie, still, recording, preset.risk_pixels)
    activity = fit_activity(movie, still, noise, preset.low_rank, (0.5, 0.6), excerpts.on_canvas(still))
    model = MovieModel(still, still, activity, excerpts.jitter)
    survey, low_rank, last = excerpts.survey, LowRank(range(LEVELS)), Input(range(LEVELS))
    windows = excerpts.windows(model.inputs, still, activity)

    @cache  # a trial that comes up again does not read `windows.usual`, which changes below
    def trial(*candidates: Candidate) -> Trial:
        return Trial.of([*candidates, last], windows, survey)

    def gains(candidates: list[Candidate], over: list[Candidate]) -> float:
        """As a share of the error."""
        return trial(*candidates).gain_over(trial(*over))

    def with_all_activity() -> MovieModel:
        whole = activity if activity.whole else fit_activity(movie, still, noise, preset.low_rank, (0.6, 0.95))
        return replace(model, activity=whole)

    # Between the still image and low rank, the combiner would dim spikes.
    coarse, finest, usual = range(1, LEVELS), range(1), Usual(range(LEVELS))
    patterns: list[Candidate] = [low_rank] if activity.spiking else [usual, low_rank]
    in_time = mixtures(survey, survey.samples, preset.times, T, coarse)
    in_place = movie.shape[0] >= _FEWEST_FRAMES and gains([low_rank], in_time) > LOW_RANK_PREFERENCE
    preference = PREFERENCE_WITH_SPIKES if activity.spiking else PREFERENCE
    if in_place and not gains([low_rank, *in_time], [low_rank]) > preference:
        return Offer(survey, [*patterns, last], windows, with_all_activity())

    model = replace(model, usual=without_trails(movie, still, noise))
    if model.usual is not still:
        windows = replace(windows, usual=excerpts.windows(replace(model, activity=None).inputs, still, None).usual)
    changes = [halvings(one, LEVELS) for one in excerpts.changes(model.usual)]
    changing = mixtures(survey, changes, preset.times, T, coarse, of_changes=True)
    events = patterns * (in_place and activity.spiking)  # without those, low rank adds nothing to the mixtures
    if gains([usual, *changing], in_time) > CHANGES_PREFERENCE:
        frames_apart = _apart(changes)
        axis = stack_axis(frames_apart)
        changing += mixtures(survey, changes, preset.times, T, finest, of_changes=True)
        changing += mixtures(survey, frames_apart, preset.volumes if axis else preset.planes, axis, range(2), True)
        using_time = [*(events or [usual]), *changing]
    else:
        using_time = [*events, *in_time, *mixtures(survey, survey.samples, preset.times, T, finest)]
    by_frame = spatial_candidates(survey, _apart(survey.samples), preset)
    if not gains(using_time + by_frame, by_frame) > TIME_PREFERENCE:
        return None
    return Offer(survey, [*using_time, *by_frame, last], windows, with_all_activity() if events else model)


def _apart(samples: Samples) -> Samples:
    """With each frame as a crop of its own."""
    return [[level.swapaxes(0, T) for level in one] for one in samples]
