"""Wavelet thresholding (Donoho 1995), with cycle-spinning (Coifman and Donoho 1995) or multispinning."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...core.method import parameter
from ...core.recording import Recording
from ...ops.wavelets import Band
from .shrinkage import FittedShrinkage, Shrinkage

_HARD = 2.8  # sigmas, tuned on the tuning photographs: higher lets fewer specks of noise through, and less detail
_CANDIDATES = np.linspace(0, 4, 81)  # soft thresholds, in sigmas


class Wavelet(Shrinkage):
    """Removes the small wavelet coefficients, by soft or hard thresholding."""

    mode: Literal["soft", "hard"] = parameter(
        "soft", "Soft also shrinks the coefficients that it keeps; hard does not."
    )
    threshold: float | None = parameter(
        None, "The size below which a coefficient is removed, in sigmas.", ge=0, le=10, slider=(0, 5)
    )

    def fit(self, recording: Recording) -> "FittedWavelet":
        if self.threshold is not None or self.mode == "hard":
            return FittedWavelet(self, {})
        return FittedWavelet(self, {band: _least_risk(parts) for band, parts in self.sampled_bands(recording).items()})


@dataclass(frozen=True, eq=False)
class FittedWavelet(FittedShrinkage[Wavelet]):
    thresholds: dict[Band, float]
    """Empty if one threshold serves every band."""

    @property
    def settled(self) -> dict[str, Any]:
        return {"threshold": list(self.thresholds.values()) or _HARD}

    def shrink(self, values: np.ndarray, band: Band, sigma: float) -> np.ndarray:
        given = self.method.threshold
        limit = sigma * self.thresholds.get(band, _HARD if given is None else given)
        if self.method.mode == "hard":
            return values * (np.abs(values) > limit)
        return values - np.clip(values, -limit, limit)


def _least_risk(parts: list[np.ndarray]) -> float:
    """The soft threshold with the least SURE, for unit noise (SureShrink: Donoho and Johnstone 1995)."""
    sizes = np.sort(np.abs(np.concatenate([part.ravel() for part in parts])))
    removed = np.searchsorted(sizes, _CANDIDATES, side="right")
    lost = np.concatenate([[0], np.cumsum(np.square(sizes, dtype=float))])[removed]
    return float(_CANDIDATES[np.argmin(lost - 2 * removed + (len(sizes) - removed) * _CANDIDATES**2)])
