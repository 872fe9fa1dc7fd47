"""The input as a candidate. With a weight for each band, it is any linear filter, and needs nothing to be learnt."""

from dataclasses import dataclass

import numpy as np

from ...ops.smooth import smooth_along
from .candidate import Candidate, Inputs

DEPTH_ORDER = 4  # of the binomial filter along a stack: a Gaussian of 1.4 planes


@dataclass(frozen=True, eq=False)
class Linear(Candidate):
    """Comes first, where too few photons or pixels make patches hard to learn. In a stack it averages along it too."""

    axis: int | None = None

    prior = opening = (0.0, 0.0, 0.0, 0.0, 0.2, 0.7, 1.0)
    linear = True

    def estimate(self, inputs: Inputs) -> np.ndarray:
        level = inputs.at(self.bands.start)
        return level if self.axis is None else smooth_along(level, DEPTH_ORDER, self.axis)


class Input(Candidate):
    """Comes last, so that wherever the others have removed more than noise can be, it is given back."""

    prior = opening = (0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 1.0)
    linear = True

    def estimate(self, inputs: Inputs) -> np.ndarray:
        return inputs.noisy
