"""The noise model: what `estimate_noise` returns and `denoise` reuses."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from ..core import parallel
from ..core.notes import Note, hot_pixels_note
from ..core.spectrum import Spectrum
from ..core.stored import Value, read_json, write_text
from ..ops.transforms import dct_matrix
from .calibration import calibrate
from .gain import GainChanges
from .sensor import Sensor

SCALES = 4
"""The scales that plots and reports show. Scale s is the image after s rounds of 2×2 means."""

LONGEST_TAIL = 1.5
"""That of an EMCCD, which is assumed where the tail is not known."""

_Grid = tuple[tuple[float, ...], ...]
_Positive = Annotated[float, Field(ge=0)]
_DIM = 2.0  # photons a pixel, at which one read noise stands for a map of them; in brighter light it hardly matters
_SATURATED, _CLIPPED = 0.001, 0.01  # shares of the pixels that are worth a warning
_NO_FINE_NOISE = 0.03  # of the variance, per coefficient at the highest frequencies; demosaicing leaves more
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
    noisy_pixels: float = Field(0.0, ge=0, le=1)
    """The share of the darker pixels that lie far below their neighbours. Above 0, specks are removed."""
    deepest: _Positive | None = None
    """The sigmas by which the worst of them does. A bright speck of twice that is kept, as an object."""
    tail: float = Field(LONGEST_TAIL, ge=1, le=LONGEST_TAIL)
    """The photon noise's third cumulant, over the gain times its variance: 1 if all photons count alike."""
    hot_pixels: int = Field(0, ge=0)
    hottest: _Positive = 0.0
    """How many glaring lone pixels the sample showed in a plane, and the sigmas by which the worst stood out."""
    changes: GainChanges | None = None
    sensor: Sensor | None = None
    """With maps, the curve is that of the evened image. If `gain` is None, its slope is to be measured on the image."""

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

    def sigma(self, intensity: ArrayLike) -> np.ndarray:
        """The root of `variance`, even where that is beyond float64."""
        size = max(*self.sigmas, self.slope) or 1.0
        return np.asarray(size * np.sqrt(self.in_units(1 / size).variance(np.divide(intensity, size))))

    def in_units(self, unit: float, origin: float = 0.0) -> Self:
        """The curve for `origin + unit * image`."""
        intensities, first = np.unique(origin + unit * np.array(self.intensities), return_index=True)
        curve = {"intensities": tuple(intensities.tolist()), "sigmas": tuple(unit * self.sigmas[i] for i in first)}
        line: dict[str, float | None] = {"gain": None, "intercept": None}
        if self.gain is not None and self.intercept is not None:
            intercept = float(unit) * (float(unit) * self.intercept - self.gain * origin)
            line = {"gain": unit * self.gain, "intercept": intercept} if np.isfinite(intercept) else line
        return self.model_copy(update={"slope": unit * self.slope} | curve | line)

    @property
    def dark_variance(self) -> float:
        """That of the least light that the curve knows."""
        return self.sigmas[0] ** 2

    def spectrum(self, scale: int = 0) -> Spectrum:
        """The noise at a scale, for a sigma of 1 at scale 0."""
        return Spectrum(np.array(self.correlation), measured=True).filtered(np.full(2**scale, 0.5**scale), 2**scale)

    @property
    def neighbour_correlation(self) -> tuple[float, float]:
        """Between pixels that touch, along Y and along X."""
        along_y, along_x = self.spectrum().at(np.array([1, 0]), np.array([0, 1]))
        return float(along_y), float(along_x)

    @property
    def of_photons(self) -> bool:
        """Whether it is as a detector leaves it: on a Poisson-Gaussian line, and not correlated."""
        return bool(self.gain) and not self.correlated

    @property
    def correlated(self) -> bool:
        return max(map(abs, self.neighbour_correlation)) > _CORRELATED

    def warnings(self) -> list[Note]:
        """What a user should know about this channel, in plain words."""
        if not any(self.sigmas):
            return [Note("no noise", "No noise was found: the data is constant, synthetic or already denoised.")]
        allowed_for = self.changes.notes() if self.changes else []
        if self.noisy_pixels:
            allowed_for.append("Some pixels are far noisier than the rest, as in an sCMOS camera; specks are removed.")
        if self.sensor and self.gain is None:
            allowed_for.append("There were no flat frames, so the gain is measured on each image.")
        if self.correlated:
            along_y, along_x = self.neighbour_correlation
            amounts = f"{along_x:.2f} along X, {along_y:.2f} along Y"
            allowed_for.append(f"The noise is correlated between neighbours ({amounts}).")
        found = [Note("allowed for", fact) for fact in allowed_for]
        if self.saturated_fraction > _SATURATED:
            fact = f"{self.saturated_fraction:.1%} of the pixels are saturated; detail there cannot be restored."
            found.append(Note("saturated", fact))
        if (dark := self.clipped_fraction - self.saturated_fraction) > _CLIPPED:
            fact = f"{dark:.0%} of the pixels sit at the lowest value."
            found.append(Note("clipped", fact))
        if self.hot_pixels and not self.noisy_pixels:
            found.append(hot_pixels_note(self.hot_pixels, self.hottest))
        if self.spectrum().variances(dct_matrix(4))[2:, 2:].mean() < _NO_FINE_NOISE:
            fact = "The finest noise is missing: the data looks already denoised, enlarged or compressed."
            found.append(Note("no fine noise", fact))
        return found


def _migrated(version: Any) -> Any:
    """Later versions only add fields, and their defaults mean what the earlier ones did."""
    return 3 if version in (1, 2) else version


class NoiseModel(Value):
    """Noise by channel, intensity, frequency and scale, in the image's own units.

    Get one from `estimate_noise`, `load`, `from_camera` or `from_frames`. An RGB image has three channels.
    """

    version: Annotated[Literal[3], BeforeValidator(_migrated)] = 3
    channels: tuple[ChannelNoise, ...] = Field(min_length=1)

    @classmethod
    def from_camera(
        cls,
        gain: ArrayLike,
        offset: ArrayLike = 0.0,
        read_noise: ArrayLike = 0.0,
        *,
        corner: tuple[int, int] | None = None,
    ) -> Self:
        """White Poisson-Gaussian noise: `gain` in counts per electron, `offset` and `read_noise` (a sigma) in counts.

        Each is a number, or a map with a value for each pixel. With maps, every pixel counts by its own noise and the
        fixed pattern is removed. For images of a part of the sensor, `corner` is the row and column in the maps at
        which they start.
        """
        values = {"gain": gain, "offset": offset, "read_noise": read_noise}
        gain, offset, read_noise = arrays = [np.asarray(value, float) for value in values.values()]
        for name, array in zip(values, arrays, strict=True):
            if len(wrong := array[~np.isfinite(array) | ((array < 0) & (name != "offset"))]):
                raise ValueError(f"gain and read_noise must be 0 or more, and offset finite; {name} has {wrong[0]}")
        sensor = Sensor.of(gain, offset, read_noise, corner) if any(array.ndim for array in arrays) else None
        slope, dark = float(np.mean(gain)), float(np.mean(offset))
        sigma = float(read_noise) if not read_noise.ndim else _effective_read_noise(read_noise, slope)
        line = {"slope": slope, "gain": slope, "intercept": sigma**2 - slope * dark}
        return cls.checked({"channels": [{"intensities": [dark], "sigmas": [sigma], "sensor": sensor, **line}]})

    @classmethod
    def from_frames(cls, dark: Any, flat: Any = None, *, corner: tuple[int, int] | None = None) -> Self:
        """Calibrate a camera from stacks of frames, each shaped (T, Y, X), taken with the settings of the experiment.

        `dark` had no light, and gives each pixel's offset and read noise. `flat` had even, steady light, and gives the
        gains; it may be a list of stacks at several levels. Without it, the gain is measured on each image that is
        denoised. `corner` is as in `from_camera`.
        """
        with parallel.session():
            model = cls.from_camera(*calibrate(dark, flat), corner=corner)
        if flat is not None:
            return model
        return cls(channels=(model.channels[0].model_copy(update={"gain": None, "intercept": None}),))

    def at(self, corner: tuple[int, int] | None) -> Self:
        """The same model, for images that start at this row and column of its maps."""
        if not any(noise.sensor for noise in self.channels):
            raise ValueError("the noise model has no maps, so a place on the sensor means nothing to it")
        return self._with_sensors(corner=corner)

    def _with_sensors(self, **fields: Any) -> Self:
        sensors = [noise.sensor and Sensor.checked(dict(with_maps(noise.sensor)) | fields) for noise in self.channels]
        channels = (one.model_copy(update={"sensor": new}) for one, new in zip(self.channels, sensors, strict=True))
        return self.model_copy(update={"channels": tuple(channels)})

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
        return (np.sqrt(share) * self.channels[channel].sigma(intensity))[()]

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
            if noise.sensor:
                size, corner = "×".join(map(str, noise.sensor.shape)), noise.sensor.corner
                place = f", for images from row {corner[0]} and column {corner[1]}" if corner else ""
                lines.append(f"  maps of {size} pixels: {', '.join(noise.sensor.maps)}{place}")
            lines.append(f"  clipped: {noise.clipped_fraction:.2%}")
            lines.extend(f"  {warning}" for warning in noise.warnings())
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<NoiseModel\n{self.describe()}>"

    def __str__(self) -> str:
        return self.describe()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, whole or not at all."""
        write_text(Path(path), json.dumps(self._with_sensors(file=None).model_dump(mode="json")) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` wrote."""
        model = cls.checked(read_json(Path(path)), f"noise model {path}")
        if not all(one.codes for noise in model.channels if noise.sensor for one in noise.sensor.maps.values()):
            raise ValueError(f"noise model {path}: it names a camera's maps, but does not hold them")
        return model._with_sensors(file=str(Path(path).resolve()))


def with_maps(sensor: Sensor) -> Sensor:
    """The sensor whole. One from a result's recipe only names its maps, which are then read from their file."""
    if all(one.codes for one in sensor.maps.values()):
        return sensor
    digests, found = [one.digest for one in sensor.maps.values()], "were never saved"
    if sensor.file:
        found = f"are no longer in {sensor.file}"
        for noise in NoiseModel.load(sensor.file).channels if Path(sensor.file).is_file() else ():
            maps = noise.sensor.maps if noise.sensor else {}
            if [one.digest for one in maps.values() if one.codes] == digests:
                return sensor.model_copy(update=maps)
    raise ValueError(f"a result does not hold its camera's maps, and they {found}; give the noise model again")


def _effective_read_noise(read_noise: np.ndarray, gain: float) -> float:
    """That of pixels which are as good as these are, in dim light, once each counts by its own noise."""
    light = _DIM * gain**2 + _DIM * float(np.median(read_noise)) ** 2 * (not gain)
    return float(np.sqrt(max(1 / np.mean(1 / (read_noise**2 + light + 1e-30)) - light, 0)))
