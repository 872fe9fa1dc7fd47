"""The default method, in three parts that serve planes, volumes and movies alike.

1. **Candidates** estimate the clean image: patch mixtures that are learnt from the image at three sizes (`mixture/`),
   the input and its linear filters (`linear.py`), groups of similar blocks (`groups.py`), and in a
   movie the still image and a low-rank model of its activity (`still.py`, `low_rank/`).
2. **The combiner** weights them by band and place, for the least estimated risk (`combine.py`, `weights.py`).
3. **The test of the residual** finds the objects that were lost all the same, and they are given back (`restore.py`).
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.block import Block, Footprint, Reach, planar
from ...core.explanation import Explanation
from ...core.method import Fitted, Method, Quality, parameter
from ...core.recording import Recording
from ...noise.sharing import independent_step
from ...registration.jitter import Jitter
from .candidate import Inputs, as_stack
from .choices import candidates_for
from .combine import Combiner
from .explaining import explained
from .interleaved import fit_interleaved
from .movie import MovieModel, Offer, follows, offer_for_movie
from .presets import PRESETS
from .restore import Restorer
from .still import denoise_mean
from .strengths import by_level, scale_strengths, weakened
from .survey import Survey
from .weights import Trial
from .windows import windows_of

# How far from a tile's edge all three parts have settled, and the periods of the patches' grids.
_REACHES = {"T": Reach(12, 8), "Z": Reach(9, 4)}
_MARGIN = 4  # the same in Y and X, in pixels of the coarsest level


def _scale_strength(what: str) -> float:
    return parameter(1.0, f"Strength for {what}, on top of the overall one.", ge=0, le=4, slider=(0, 2), advanced=True)


class Auto(Method):
    """The best result that we can give without training or tuning."""

    explains = joins_bins = True
    fit_ignores = ("strength", "fine_strength", "medium_strength", "coarse_strength")

    quality: Quality = parameter("balanced", "Trade time for a closer result.")
    fine_strength: float = _scale_strength("grain of a pixel or two")
    medium_strength: float = _scale_strength("mottle of a few pixels")
    coarse_strength: float = _scale_strength("larger blotches")

    def stack_axes(self, offered: str) -> str:
        return offered

    def fit(self, recording: Recording) -> Fitted[Any]:
        if (step := independent_step(recording)) != 1:
            return fit_interleaved(self, recording, step)
        preset = PRESETS[self.quality]
        if recording.frames and follows(recording.frames):
            denoise = partial(denoise_mean, Auto(quality=self.quality), recording)
            if not (offer := offer_for_movie(recording, recording.frames, preset, denoise)):
                return self.fit(recording.along(recording.axes[1:-2]))
        else:
            recording = recording.along(recording.axes[-3:-2])
            survey = Survey.of(recording, [as_stack(sample, recording.axes) for sample in recording.samples])
            offer = Offer(survey, candidates_for(survey, preset), windows_of(survey, preset.risk_pixels))
        trial = Trial.of(offer.candidates, offer.windows, offer.survey).without_idle()
        movie = offer.movie and offer.movie.serving(trial.candidates)
        return FittedAuto(self, recording.axes[:-2], trial.combiner, Restorer.fitted(trial), movie)


@dataclass(frozen=True, eq=False)
class FittedAuto(Fitted[Auto]):
    along: str
    """The axes whose planes are denoised together."""
    combiner: Combiner
    restorer: Restorer
    movie: MovieModel | None

    @property
    def footprint(self) -> Footprint:
        coarsest = 2 ** (len(self.combiner.bands) - 1)
        margin = max(_MARGIN * coarsest, self.movie.margin if self.movie else 0)
        plane = planar(margin + (2 * self._jitter.reach if self._jitter else 0), coarsest)
        return plane | {axis: _REACHES[axis] for axis in self.along}

    @property
    def takes_stacks(self) -> bool:
        return not self.along

    def apply(self, block: Block) -> np.ndarray:
        return self._denoised(block, self._inputs(block)).reshape(block.pixels.shape)

    def apply_explained(self, block: Block) -> Explanation:
        inputs = self._inputs(block)
        return explained(block, inputs, self._denoised(block, inputs), self.movie.still if self.movie else None)

    @property
    def _jitter(self) -> Jitter | None:
        return self.movie.jitter if self.movie else None

    def _denoised(self, block: Block, inputs: Inputs) -> np.ndarray:
        if not self._jitter:
            return self._in_three_parts(block, inputs)
        steadied = partial(self._jitter.steadied, first=block.start("T"))
        missing = None if block.missing is None else steadied(block.missing.reshape(inputs.noisy.shape))
        result = self._in_three_parts(replace(block, missing=missing), inputs.moved(steadied))
        return self._jitter.undone(result, block.start("T"))

    def _in_three_parts(self, block: Block, inputs: Inputs) -> np.ndarray:
        result = self.combiner.apply(inputs, self.restorer.needs(block))
        self.restorer.restore(result, inputs, block)
        return weakened(inputs.noisy, result, scale_strengths(self.method, block))

    def _inputs(self, block: Block) -> Inputs:
        noisy = as_stack(block.pixels, block.axes)
        strengths = by_level(scale_strengths(self.method, block), len(self.combiner.bands))
        if not self.movie:
            return Inputs(noisy, strengths)
        missing = None if block.missing is None else block.missing.reshape(noisy.shape[1:])
        return self.movie.inputs(noisy[0], missing, tuple(map(block.start, "TZYX")), strengths)
