"""What the movie method does at each quality. Every size here trades time for a closer result."""

from typing import NamedTuple

from ....core.method import Quality


class MoviePreset(NamedTuple):
    tracked_side: int
    """Larger frames are binned down to about this for measuring their motion."""
    key_frames: int
    """At most, for measuring deformation. Fewer miss a quick one."""
    stride: int
    """1 for patches that overlap by half, or 2 for every other one along Y and X, which just touch."""
    trial_runs: int
    """Of the movie, on which the traces' spectra and their fit are measured."""
    misfits: Quality
    """That of the patch mixture, in a movie in which it only takes what appears or passes through."""


MOVIES = {
    "fast": MoviePreset(tracked_side=128, key_frames=32, stride=2, trial_runs=8, misfits="fast"),
    "balanced": MoviePreset(tracked_side=256, key_frames=160, stride=1, trial_runs=16, misfits="fast"),
    "best": MoviePreset(tracked_side=256, key_frames=160, stride=1, trial_runs=16, misfits="best"),
}
