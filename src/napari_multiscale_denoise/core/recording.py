"""What a method may learn about the whole image before it sees any block."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from . import parallel
from .response import Response
from .spectrum import Spectrum
from .stack import Region

T = TypeVar("T")
_RUNS_AT_ONCE = 4  # bounds a pass's memory; further threads help inside those runs


@dataclass(frozen=True)
class Frames:
    """Every frame of a movie, for a fit that makes streaming passes over it."""

    shape: tuple[int, ...]
    read: Callable[[Region], np.ndarray]
    """A region, stabilised as a block is. Pixels that measure nothing are NaN, and so are blank planes."""
    report: Callable[[float], object] = lambda share: None
    """Takes the share of the fit that is done."""

    def stream(
        self, work: Callable[[Region, np.ndarray], T], runs: Sequence[Region], shares: tuple[float, float] = (0, 1)
    ) -> Iterator[T]:
        """One pass: `work(run, frames)` for each run, on the session's threads, in order and in bounded memory.

        The pass takes the fit's progress from the first of the `shares` to the second.
        """
        for start, stop in parallel.bands(len(runs), _RUNS_AT_ONCE):
            yield from parallel.each(lambda run: work(run, self.read(run)), runs[start:stop])
            self.report(shares[0] + (shares[1] - shares[0]) * stop / len(runs))


@dataclass(frozen=True)
class Recording:
    """One channel of an image, stabilised."""

    noise: Spectrum
    read_samples: Callable[[], list[np.ndarray]]
    axes: str = "YX"
    """Those of the samples, and of the blocks to come."""
    aspect: float | None = None
    """The step between slices, in pixels, if known."""
    error_weight: Callable[[np.ndarray], np.ndarray] | None = None
    """For a level in the samples, what a squared error there comes to in the camera's units, if not always the same."""
    frames: Frames | None = None
    """The whole of it, if it is a movie."""
    response: Response | None = None
    """What the samples' values mean in light, if they are not linear in it."""

    @cached_property
    def samples(self) -> list[np.ndarray]:
        """One or more crops like the blocks to come, about a million pixels at most. They may be tiny."""
        return self.read_samples()

    def with_noise(self, noise: Spectrum) -> "Recording":
        return replace(self, noise=noise, read_samples=lambda: self.samples)

    def derived(self, change: Callable[[np.ndarray], np.ndarray], noise: Spectrum) -> "Recording":
        """What a procedure's denoiser will meet: each sample changed, and the noise that then remains."""
        derived = replace(self, noise=noise, frames=None, response=None)
        return replace(derived, read_samples=lambda: [change(one) for one in self.samples])

    def along(self, stack_axes: str) -> "Recording":
        """The recording cut along its leading axes, until only these are left beside Y and X."""
        axes = stack_axes + "YX"
        if axes == self.axes:
            return self

        def read() -> list[np.ndarray]:
            return [part for one in self.samples for part in one.reshape(-1, *one.shape[-len(axes) :])]

        return replace(self, read_samples=read, axes=axes, frames=None)
