"""What follows no few patterns goes to the patch mixture: along time, frame by frame, or both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from ....core import parallel
from ....core.block import Block, Footprint, Reach, widest
from ....core.method import Fitted, Method
from ....core.recording import Recording
from ....core.stack import Region
from ....noise.simulation import coloured
from ....ops import risk
from ....ops.smooth import smooth
from ..strengths import PARAMETERS
from .choice import Trial
from .misfit import CELL
from .samples import Sample

_ALIKE = 0.6  # with a higher correlation between neighbouring frames, looking along time is sure to be better
_VISIBLE = 0.2  # of the noise, the least detail whose correlation can be told
_PROBE_SIZE = 0.1  # sigmas
_RISK_PIXELS = 1 << 17
_MINOR = 0.25  # a smaller share of the result is not worth its time
_SLICES, _FRAMES = 2, 2  # of a 4D sample, that the fits along time and frame by frame get


@dataclass(frozen=True, eq=False)
class Mixtures:
    """One or two fits of a method, and the share of each in the result."""

    fits: tuple[tuple[Fitted[Any], float], ...]
    subtract: bool
    """Whether they get the frames less their background, or the frames themselves."""

    @property
    def footprint(self) -> Footprint:
        return widest(dict.fromkeys("TZ", Reach(0)), *(fit.footprint for fit, _ in self.fits))

    def denoise(self, block: Block, strengths: np.ndarray) -> np.ndarray:
        """The block is TZYX. The strengths are by scale."""
        method = self.fits[0][0].method.model_copy(update=dict(zip(PARAMETERS, strengths.tolist(), strict=True)))
        result, *other = (_run(replace(fit, method=method), block) for fit, _ in self.fits)
        return result + np.float32(self.fits[1][1]) * (other[0] - result) if other else result

    def regions(
        self, shares: np.ndarray, shape: tuple[int, ...], corner: tuple[int, ...]
    ) -> Iterator[tuple[Region, np.ndarray]]:
        """Boxes that hold, with their margins, the cells in which the mixture has a share; and each box's shares."""
        if not shares.any():
            return
        reaches, units = [self.footprint[axis] for axis in "TZYX"], (1, 1, CELL, CELL)
        margins = [-(-(reach.margin or 0) // unit) for reach, unit in zip(reaches, units, strict=True)]
        wide = scipy.ndimage.maximum_filter(shares > 0, [2 * margin + 1 for margin in margins], mode="constant")

        def aligned(part: slice, axis: int) -> slice:
            start, step = corner[axis] + part.start * units[axis], reaches[axis].alignment
            stop = -(-(corner[axis] + part.stop * units[axis]) // step) * step
            return slice(max(start // step * step - corner[axis], 0), min(stop - corner[axis], shape[axis]))

        labels = scipy.ndimage.label(wide)[0]
        boxes = scipy.ndimage.find_objects(labels)
        if sum(wide[box].size for box in boxes) > wide.size:  # they overlap so much that one is less work
            labels = wide.astype(int)
            boxes = scipy.ndimage.find_objects(labels)
        for number, box in enumerate(boxes, 1):
            yield tuple(aligned(part, axis) for axis, part in enumerate(box)), shares * (labels == number)


class _Candidate(NamedTuple):
    """A fit, what it removes from some samples, and by how much that changes with a probe added."""

    fit: Fitted[Any]
    subtract: bool
    removed: np.ndarray
    freedom: float
    """Degrees of freedom per pixel."""

    @property
    def risk(self) -> float:
        return float(np.mean(np.square(self.removed), dtype=float)) + 2 * self.freedom


def fit_for_misfits(method: Method, recording: Recording, samples: list[Sample]) -> Mixtures:
    """For a movie that its patterns fit, where the mixture only takes what appears or passes through."""
    return Mixtures(((_fit(method, recording, samples, subtract=True, in_time=True), 1.0),), True)


def fit_best(method: Method, recording: Recording, samples: list[Sample], overlap: float) -> tuple[Mixtures, Trial]:
    """The mixtures with the least estimated risk, and how they did. `overlap` frames see a place of the still image."""
    noise, deep = recording.noise, samples[0].frames.shape[1] > 1
    tried = samples[:: -(-len(samples) // max(_RISK_PIXELS // samples[0].frames.size, 2))]
    white = np.random.default_rng(0).standard_normal((len(tried), *tried[0].frames.shape), np.float32)
    probes = coloured(white, noise.scaled(_PROBE_SIZE))

    def trial(subtract: bool, in_time: bool) -> _Candidate:
        fit = _fit(method, recording, samples, subtract, in_time)
        given = np.stack([one.given(subtract) for one in tried])
        results = parallel.each(lambda values: _run(fit, Block(values, noise, "TZYX")), [*given, *(given + probes)])
        plain, probed = np.reshape(results, (2, *given.shape))
        return _Candidate(
            fit, subtract, given - plain, float(np.mean(risk.followed(probes, _PROBE_SIZE) * (probed - plain)))
        )

    changes, frames = parallel.each(lambda subtract: trial(subtract, True), (True, False))
    # The still image follows each frame's noise too, which the probe does not show.
    best = changes if changes.risk + 2 * frames.freedom / overlap < frames.risk else frames
    share, other = 1.0, best
    if deep or _likeness([one.given(best.subtract) for one in samples], recording) < _ALIKE:
        other = trial(best.subtract, False)
        apart = float(np.mean(np.square(best.removed - other.removed), dtype=float))
        share = 0.5 + (other.risk - best.risk) / (2 * apart + 1e-20)  # the risk of a mix is quadratic in it
    if not (deep and _MINOR < share < 1 - _MINOR):
        share = float(share > 0.5)
    used = [(one, own) for one, own in ((best, share), (other, 1 - share)) if own]
    outcome = Trial(best.subtract, share > 0, min(one.freedom for one, _ in used), [one.patches for one in tried])
    return Mixtures(tuple((one.fit, own) for one, own in used), best.subtract), outcome


def _fit(method: Any, recording: Recording, samples: list[Sample], subtract: bool, in_time: bool) -> Fitted[Any]:
    def middle(values: np.ndarray, count: int) -> np.ndarray:
        return np.ascontiguousarray(values[max(len(values) - count, 0) // 2 :][:count])

    given = [sample.given(subtract) for sample in samples]
    if in_time:
        axes, parts = "TYX", [part for one in given for part in middle(one.swapaxes(0, 1), _SLICES)]
    elif given[0].shape[1] > 1:
        axes, parts = "ZYX", [part for one in given for part in middle(one, _FRAMES)]
    else:
        axes, parts = "YX", [frame[0] for one in given for frame in one[::2]]
    own = Recording(
        recording.noise, lambda: parts, axes, recording.aspect, None if subtract else recording.error_weight
    )
    # Changes are mostly noise, for which the safe path wins. But it would blur the few things that do happen.
    return method.fit_patches(own) if subtract else method.fit(own)


def _run(fit: Fitted[Any], block: Block) -> np.ndarray:
    """Denoise TZYX along whichever axes the fit has."""
    if "T" not in fit.footprint:
        return fit.run(block)
    slices = Block(block.pixels.swapaxes(0, 1), block.noise, "ZTYX")
    results = [fit.run(slices[z]) for z in range(len(slices.pixels))]
    return np.stack(results, axis=1) if len(results) > 1 else results[0][:, None]


def _likeness(samples: list[np.ndarray], recording: Recording) -> float:
    """How far the detail in neighbouring frames is correlated, beyond the noise."""
    bend, blur = np.array([1, 0, -2, 0, 1]), np.array([1, 4, 6, 4, 1]) / 16
    shared = own = noise = 0.0
    for sample in samples:
        blurred = smooth(sample, 2)
        detail = blurred[..., 4:, :] - 2 * blurred[..., 2:-2, :] + blurred[..., :-4, :]
        shared += float(np.vdot(detail[1:], detail[:-1]))
        own += float(np.vdot(detail[1:], detail[1:]))
        noise += recording.noise.variances(np.convolve(bend, blur), blur)[0, 0] * detail[1:].size
    return shared / (own - noise) if own > (1 + _VISIBLE) * noise else 1.0
