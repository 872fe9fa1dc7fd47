"""Local low rank as a candidate, as in penalised matrix decomposition (Buchanan et al.).

A frame is the still image plus activity. In each patch the activity lies in a few spatial patterns, which are learnt
from the whole movie, and their traces are denoised along time with the spikes kept whole.
"""

from dataclasses import dataclass

import numpy as np

from ..candidate import Candidate, Inputs


@dataclass(frozen=True, eq=False)
class LowRank(Candidate):
    prior = (0.8, 0.9, 1.0, 1.0, 1.0, 1.0, 1.0)
    opening = (1.0,) * 7

    @property
    def cost(self) -> float:
        return 3

    def estimate(self, inputs: Inputs) -> np.ndarray:
        assert inputs.low_rank is not None
        return inputs.low_rank
