"""Fields of Experts (Roth and Black 2009), and their basis-rotation form (Weiss and Freeman 2007).

Both take the most probable image under a prior of learnt filters. benchmarks/train_experts.py makes the priors.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.stored import read_json
from ...ops.contrast import ByNoisiness, noisiness
from .prior import Prior, most_probable

# A change could travel a filter's side in each iteration, but was measured to fade well within this many pixels.
_NEAR, _PER_ITERATION = 16, 1 / 3


class _FieldOfExperts(Method):
    iterations: int | None = parameter(
        None, "Steps toward the most probable image; left open, they follow the noise.", ge=1, le=1000, slider=(5, 200)
    )

    def fit(self, recording: Recording) -> "FittedField":
        learnt, level = _learnt(self.name), noisiness(recording)
        prior = learnt.prior.scaled(learnt.gain.at(level), learnt.weight.at(level))
        return FittedField(self, prior, self.iterations or prior.iterations)


class FoE(_FieldOfExperts):
    """Finds the likeliest image under 24 small filters, learnt from photographs (Fields of Experts)."""


class BRFoE(_FieldOfExperts):
    """Finds the likeliest image under 48 larger filters, learnt by rotating a basis (basis-rotation FoE)."""


@dataclass(frozen=True, eq=False)
class FittedField(Fitted[_FieldOfExperts]):
    prior: Prior
    iterations: int

    @property
    def footprint(self) -> Footprint:
        return planar(_NEAR + round(_PER_ITERATION * self.iterations))

    def apply(self, block: Block) -> np.ndarray:
        sigma = np.float32(block.noise.sigma)
        return sigma * most_probable(block.pixels / sigma, self.prior, self.iterations)


class _Learnt(NamedTuple):
    prior: Prior
    gain: ByNoisiness
    """Of the filters: more takes fainter responses for edges, and needs more iterations."""
    weight: ByNoisiness
    """Of the prior against the image: more is smoother."""


def prior_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.json")


@cache
def _learnt(name: str) -> _Learnt:
    stored = read_json(prior_file(name))
    prior = Prior(**{part: np.array(values) for part, values in stored["prior"].items()})
    return _Learnt(prior, ByNoisiness(**stored["gain"]), ByNoisiness(**stored["weight"]))
