"""One combiner for all candidates, with weights by band and by place.

In each band the result starts from nothing, and each candidate in turn draws it toward itself:

    result += weight(local energy of (candidate − result)) × (candidate − result)

Where the two agree, their difference is mostly noise and the weight is low. Where they differ by more than noise
explains, the later candidate, which averages less, is right. `weights.py` fits the weights to the image.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import parallel
from ...ops.smooth import smooth
from ._gate import KNOTS, add_weighted
from .bands import bands_of, joined
from .candidate import Candidate, Inputs

ENERGY_ORDER = 6  # of the binomial filter that makes an energy local
_RIM = np.array([0.7, 0.8, 0.9], np.float32)  # at an edge the energy rests on fewer pixels, and chance raises it more
_WIENER = np.diff([0, *(knot**2 / (1 + knot**2) for knot in KNOTS[:-1]), 1]).astype(np.float32)
_CHUNK = 1 << 17  # pixels to a task, whose bands then stay in the cache


class Step(NamedTuple):
    candidate: Candidate
    rises: np.ndarray
    """As `add_weighted` takes them."""


class Band(NamedTuple):
    """How one band is combined."""

    steps: list[Step]
    variance: float
    """Of its noise."""
    freedom: float
    """The share of that noise which the result follows."""


@dataclass(frozen=True, eq=False)
class Combiner:
    candidates: list[Candidate]
    bands: list[Band]

    def apply(self, inputs: Inputs, wanted: range | None = None) -> np.ndarray:
        """Planes that are not `wanted`, counted in C order, are left as in the input."""
        stacks = [_planes(inputs.estimate(candidate)) for candidate in self.candidates]
        out = np.empty_like(inputs.noisy) if wanted is None else inputs.noisy.copy()
        wanted = range(len(stacks[0])) if wanted is None else wanted

        def combine(run: tuple[int, int]) -> None:
            planes = slice(wanted.start + run[0], wanted.start + run[1])
            pairs = zip(stacks, self.candidates, strict=True)
            split = parallel.each(lambda pair: bands_of(pair[0][planes], pair[1].bands, len(self.bands)), pairs)
            own = dict(zip(self.candidates, split, strict=True))

            def band(level: int) -> np.ndarray:
                (steps, variance, freedom), strength = self.bands[level], inputs.strengths[level]
                result, more = np.zeros_like(split[-1][level]), (strength**2 - 1) * freedom
                for candidate, rises in steps:
                    scale = 1 / (variance * strength**2)
                    if rises[0] == 1 and not rises[1:].any():
                        if more <= 0 or level == len(self.bands) - 1:
                            result = own[candidate][level].copy()
                            continue
                        scale, rises = 1 / (variance * more), _WIENER  # a still image knows of no strength itself
                    add_weighted(*compared(own[candidate][level], result), scale, rises, result.ravel())
                return result

            _planes(out)[planes] = joined(parallel.each(band, range(len(self.bands))))

        parallel.each(combine, parallel.bands(len(wanted), max(_CHUNK // _planes(out)[0].size, 1)))
        return out


def compared(band: np.ndarray, result: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their difference and its local energy, both flat."""
    difference = band - result
    energy = smooth(np.square(difference), ENERGY_ORDER)
    for lines in (energy, energy.swapaxes(-1, -2)):
        rim = _RIM[: lines.shape[-1]]
        lines[..., : len(rim)] *= rim
        lines[..., -len(rim) :] *= rim[::-1]
    return difference.ravel(), energy.ravel()


def _planes(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(-1, *stack.shape[-2:])
