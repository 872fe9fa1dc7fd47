"""What stabilised values mean in light, for a method that must average light itself."""

from typing import Protocol

import numpy as np


class Response(Protocol):
    """Light is in any unit, and from any origin, in which the detector is linear."""

    @property
    def tail(self) -> float:
        """The third cumulant of the photon noise, over the gain times its variance: from 1 for a counter to 1.5."""

    def light(self, stabilised: np.ndarray) -> np.ndarray:
        """The light that noisy pixels recorded."""

    def variance(self, light: np.ndarray) -> np.ndarray:
        """The noise's variance at this light."""

    def mean_light(self, level: np.ndarray) -> np.ndarray:
        """The light that a denoised value stands for."""

    def spread(self, level: np.ndarray) -> np.ndarray:
        """The stabilised noise's sigma around this mean. It falls short of 1 where photons are few."""
