"""The candidates for a plane or a stack, and the patch mixtures that a movie's are made of too."""

from dataclasses import replace

import numpy as np

from ...core import parallel
from ...ops.smooth import smooth
from .bands import LEVELS
from .candidate import Candidate, T, Z
from .groups import SharpBlocks, SimilarBlocks
from .linear import Input, Linear
from .mixture import Patches, volumes
from .mixture.model import fit_mixture
from .presets import Preset, Scale
from .survey import Survey

FOCUS = 0.9  # examples are drawn as this power of an error's size in the camera's units: more favours bright places
_REACH = 3  # the bands that a mixture serves, unless it is the coarsest
_THINNEST = 12  # pixels; in a thinner image, mirrored patches repeat their noise, which then passes for signal
_LEAST_WEIGHT = 1e-3  # of an error, so that no place counts for nothing

Samples = list[list[np.ndarray]]


def candidates_for(survey: Survey, preset: Preset) -> list[Candidate]:
    """Those of a plane or a stack. The last is the input."""
    found = spatial_candidates(survey, survey.samples, preset)
    pilots = {one.bands.start: one for one in found if isinstance(one, Patches)}
    if 0 in pilots and not stack_axis(survey.samples) and survey.sharp:
        first, *searches = preset.sharp_searches
        found.append(SharpBlocks(range(_REACH), pilots[0], survey.noises[0], tuple(searches), first))
    elif 1 in pilots and not stack_axis(survey.samples) and preset.searches and not survey.starved:
        found.append(SimilarBlocks(range(1, _REACH), pilots[1], survey.noises[1], preset.searches))
    return [*found, Input(range(survey.levels))]


def spatial_candidates(survey: Survey, samples: Samples, preset: Preset) -> list[Candidate]:
    """Patch mixtures, and a linear filter where those have too little to go by."""
    axis = stack_axis(samples)
    found = mixtures(survey, samples, preset.volumes if axis else preset.planes, axis)
    return [Linear(range(bool(found), survey.levels), axis), *found] if survey.starved or not found else found


def stack_axis(samples: Samples) -> int | None:
    return next((axis for axis in (Z, T) if samples[0][0].shape[axis] > 1), None)


def mixtures(
    survey: Survey,
    samples: Samples,
    scales: tuple[Scale, ...],
    axis: int | None,
    levels: range = range(LEVELS),
    of_changes: bool = False,
) -> list[Candidate]:
    """Patch mixtures for those of the `levels` that may hold detail, coarsest first."""
    wide = [level for level in range(len(scales)) if min(samples[0][level].shape[-2:]) >= _THINNEST]
    useful, weight = wide[survey.finest_level :], None if of_changes else survey.recording.error_weight

    def examples(level: int) -> list[np.ndarray]:
        return [volume for one in samples for volume in volumes(one[level], axis)]

    def interest(volume: np.ndarray) -> np.ndarray:
        return (weight(smooth(volume, 1)) + np.float32(_LEAST_WEIGHT)) ** FOCUS if weight else np.ones_like(volume)

    def fit(level: int) -> Candidate:
        size, steps = scales[level]
        # A patch that held a plane twice would take its repeated noise for signal.
        size = replace(size, patch=(min(size.patch[0], len(interests[0])), *size.patch[1:]))
        mixture = fit_mixture(examples(level), interests, survey.noises[level], size, weight is not None)
        bands = range(level, survey.levels if level == useful[-1] else level + _REACH)
        return Patches(bands, mixture, steps, axis, of_changes)

    interests = list(map(interest, examples(2))) if useful else []
    return parallel.each(fit, [level for level in useful if level in levels])[::-1]
