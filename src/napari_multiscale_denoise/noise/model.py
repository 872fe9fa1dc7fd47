"""The noise model: what `estimate_noise` returns and `denoise` reuses."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..core.spectrum import Spectrum
from ..core.stored import Value, read_json, write_text
from ..ops.transforms import dct_matrix

SCALES = 4
"""The scales that plots and reports show. Scale s is the image after s rounds of 2×2 means."""

_Grid = tuple[tuple[float, ...], ...]
_Positive = Annotated[float, Field(ge=0)]
_CORRELATED = 0.1  # a neighbour correlation from which a white-noise denoiser is visibly misled


class ChannelNoise(Value):
    """One channel's noise: a curve of sigma against intensity, and how neighbouring pixels correlate."""

    intensities: tuple[float, ...] = Field(min_length=1)
    sigmas: tuple[_Positive, ...]
    """Total sigma at each intensity. The variance is linear between them, and constant below the first."""
    slope: _Positive = 0.0
    """How the variance grows above the last intensity."""
    correlation: _Grid = ((1.0,),)
    """By pixel offset, with (0, 0) in the middle."""
    opponent: _Grid | None = None
    """In RGB, the covariance of the stabilised luminance (kept with red) or chrominance (with green and blue)."""
    gain: float | None = None
    intercept: float | None = None
    """Where a Poisson-Gaussian line fits, variance = gain × intensity + intercept.

    The intercept is read noise² − gain × offset; an image alone cannot tell those two apart.
    """
    clipped_fraction: float = Field(0.0, ge=0, le=1)
    saturated_fraction: float = Field(0.0, ge=0, le=1)
    """The pixels piled up at either end of the range, and those at the bright end alone."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sigmas) != len(self.intensities) or np.any(np.diff(self.intensities) <= 0):
            raise ValueError("intensities must rise, with one sigma for each")
        for grid in filter(None, (self.correlation or ((),), self.opponent)):
            side = len(grid)
            if side % 2 == 0 or any(len(row) != side for row in grid) or grid[side // 2][side // 2] < 0:
                raise ValueError("a correlation must be a square of odd side, with no negative value in the middle")
        return self

    def variance(self, intensity: ArrayLike) -> np.ndarray:
        intensity = np.asarray(intensity, float)
        above = self.slope * np.maximum(intensity - self.intensities[-1], 0)
        return np.interp(intensity, self.intensities, np.square(self.sigmas)) + above

    def spectrum(self, scale: int = 0) -> Spectrum:
        """The noise at a scale, for a sigma of 1 at scale 0."""
        return Spectrum(np.array(self.correlation), measured=True).filtered(np.full(2**scale, 0.5**scale), 2**scale)

    @property
    def neighbour_correlation(self) -> tuple[float, float]:
        """Between pixels that touch, along Y and along X."""
        along_y, along_x = self.spectrum().at(np.array([1, 0]), np.array([0, 1]))
        return float(along_y), float(along_x)

    @property
    def correlated(self) -> bool:
        return max(map(abs, self.neighbour_correlation)) > _CORRELATED

    def warnings(self) -> list[str]:
        """What a user should know about this channel, in plain words."""
        if not any(self.sigmas):
            return ["No noise was found: the data is constant, synthetic or already denoised."]
        found = []
        if self.saturated_fraction > 0.001:
            found.append(f"{self.saturated_fraction:.1%} of the pixels are saturated; detail there cannot be restored.")
        if (dark := self.clipped_fraction - self.saturated_fraction) > 0.01:
            found.append(f"{dark:.0%} of the pixels sit at the lowest value: clipped, masked or without a photon.")
        if self.correlated:
            along_y, along_x = self.neighbour_correlation
            found.append(f"The noise is correlated between neighbours ({along_x:.2f} along X, {along_y:.2f} along Y).")
        if self.spectrum().variances(dct_matrix(4))[2:, 2:].mean() < 0.03:
            found.append("The finest noise is missing: the data looks already denoised, enlarged or compressed.")
        return found


class NoiseModel(Value):
    """Noise by channel, intensity, frequency and scale, in the image's own units.

    Get one from `estimate_noise`, `NoiseModel.load` or `NoiseModel.from_camera`. An RGB image has three channels.
    """

    version: Literal[1] = 1
    channels: tuple[ChannelNoise, ...] = Field(min_length=1)

    @classmethod
    def from_camera(cls, gain: float, offset: float = 0.0, read_noise: float = 0.0) -> Self:
        """White Poisson-Gaussian noise: `gain` in counts per electron, `offset` and `read_noise` in counts."""
        if not (np.isfinite([gain, offset, read_noise]).all() and gain >= 0 and read_noise >= 0):
            raise ValueError(
                f"gain and read_noise must be 0 or more, and offset finite; got {gain, offset, read_noise}"
            )
        line = {"slope": gain, "gain": gain, "intercept": read_noise**2 - gain * offset}
        return cls.checked({"channels": [{"intensities": [offset], "sigmas": [read_noise], **line}]})

    def sigma(
        self, intensity: ArrayLike, scale: int = 0, channel: int = 0, *, band: Literal["low", "high"] | None = None
    ) -> Any:
        """The standard deviation of a pixel of this intensity (a number or an array), at a scale.

        With `band`, the sigma per coefficient in the lower or upper half of a 4×4 DCT's frequencies instead.
        """
        if not 0 <= channel < len(self.channels):
            raise ValueError(f"channel must be from 0 to {len(self.channels) - 1}; got {channel}")
        if scale not in range(11):
            raise ValueError(f"scale must be a whole number from 0 to 10; got {scale}")
        if band not in (None, "low", "high"):
            raise ValueError(f"band must be 'low', 'high' or None; got {band!r}")
        spectrum = self.channels[channel].spectrum(scale)
        share = spectrum.sigma**2
        if band:
            order = np.add.outer(np.arange(4), np.arange(4))
            chosen = order > 2 if band == "high" else (order > 0) & (order <= 2)
            share = spectrum.variances(dct_matrix(4))[chosen].mean()
        return np.sqrt(share * self.channels[channel].variance(intensity))[()]

    def describe(self) -> str:
        """A short report for people."""
        lines = []
        for index, noise in enumerate(self.channels):
            lines.append(f"Channel {index}: {'correlated' if noise.correlated else 'white'} noise")
            for level in sorted({noise.intensities[i] for i in (0, len(noise.intensities) // 2, -1)}):
                sigmas = ", ".join(f"{self.sigma(level, scale, index):.4g}" for scale in range(SCALES))
                lines.append(f"  at intensity {level:.6g}, sigma by scale: {sigmas}")
            if noise.gain is not None:
                lines.append(f"  gain {noise.gain:.4g}; read noise² − gain × offset = {noise.intercept:.4g}")
            lines.append(f"  clipped: {noise.clipped_fraction:.2%}")
            lines.extend(f"  {warning}" for warning in noise.warnings())
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<NoiseModel\n{self.describe()}>"

    def __str__(self) -> str:
        return self.describe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, whole or not at all."""
        write_text(Path(path), json.dumps(self.model_dump(mode="json")) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` wrote."""
        return cls.checked(read_json(Path(path)), f"noise model {path}")
