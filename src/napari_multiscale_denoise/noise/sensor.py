"""A camera's gain, offset and read noise for each pixel, as they are stored."""

import base64
import hashlib
import zlib
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..core.stored import Value

_STEPS = 65535  # a map is stored in 16 bits, far finer than a calibration can measure it
_Index = Annotated[int, Field(ge=0)]


class PixelMap(Value):
    """A value for each pixel: `low + step * code`."""

    low: float
    step: float = Field(ge=0)
    digest: str
    """The SHA-256 of `codes`, by which a result names the map without holding it."""
    codes: str | None = Field(None, repr=False)
    """Base64 of zlib of the 16-bit codes in C order: all their low bytes, then all their high bytes."""

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        low, step = float(values.min()), float(np.ptp(values)) / _STEPS
        codes = np.rint((values - low) / (step or 1)).astype("<u2").ravel()
        text = base64.b64encode(zlib.compress(codes.view(np.uint8).reshape(-1, 2).T.tobytes(), 1))
        return cls(low=low, step=step, digest=hashlib.sha256(text).hexdigest(), codes=text.decode())

    def values(self, shape: tuple[int, int]) -> np.ndarray:
        return np.float32(self.low) + np.float32(self.step) * _decoded(self.codes or "", self.digest, shape)


@lru_cache(3)
def _decoded(codes: str, digest: str, shape: tuple[int, int]) -> np.ndarray:
    try:
        if hashlib.sha256(codes.encode()).hexdigest() != digest:
            raise ValueError("it does not match its digest")
        pairs = np.frombuffer(zlib.decompress(base64.b64decode(codes)), np.uint8).reshape(2, *shape)
    except (ValueError, zlib.error) as error:
        raise ValueError(f"a map in the noise model is damaged: {error}") from None
    return pairs[0] + pairs[1] * np.uint16(256)


class Sensor(Value):
    """Gains are in counts per electron, and the rest in counts. A number stands for a map that is even."""

    shape: tuple[_Index, _Index]
    gain: float | PixelMap
    offset: float | PixelMap
    read_noise: float | PixelMap
    corner: tuple[_Index, _Index] | None = None
    """The row and column, in the maps, of an image's first pixel. Without it, images must be as large as the maps."""
    file: str | None = None
    """The noise model that the maps were loaded from, where a result's recipe looks for them."""

    @classmethod
    def of(cls, gain: ArrayLike, offset: ArrayLike, read_noise: ArrayLike, corner: Any = None) -> Self:
        given = {"gain": gain, "offset": offset, "read_noise": read_noise}
        arrays = {name: np.asarray(value, float) for name, value in given.items()}
        shapes = {name: array.shape for name, array in arrays.items() if array.ndim}
        if len(set(shapes.values())) > 1 or any(len(shape) != 2 or 0 in shape for shape in shapes.values()):
            found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
            raise ValueError(f"a camera's maps must be images of one shape, (Y, X); {found}")
        maps = {name: PixelMap.of(array) if array.ndim else float(array) for name, array in arrays.items()}
        return cls.checked({"shape": next(iter(shapes.values())), "corner": corner, **maps})

    def __eq__(self, other: object) -> bool:
        """Where the maps came from makes no difference."""
        return isinstance(other, Sensor) and dict(self) | {"file": None} == dict(other) | {"file": None}

    def __hash__(self) -> int:
        return hash((self.gain, self.offset, self.read_noise, self.corner))

    @property
    def maps(self) -> dict[str, PixelMap]:
        return {name: value for name, value in self if isinstance(value, PixelMap)}

    def region(self, shape: tuple[int, int]) -> tuple[slice, slice]:
        """The part of the maps that an image of this shape covers."""
        sizes = (
            f"the noise model's maps are {self.shape[0]}×{self.shape[1]} pixels, and the image {shape[0]}×{shape[1]}"
        )
        if self.corner is None and shape != self.shape:
            if any(side > most for side, most in zip(shape, self.shape, strict=True)):
                raise ValueError(f"{sizes}; calibrate with the same camera, region and binning")
            raise ValueError(f"{sizes}; give the image's corner on the sensor, as (row, column)")
        y, x = self.corner or (0, 0)
        if y + shape[0] > self.shape[0] or x + shape[1] > self.shape[1]:
            raise ValueError(f"{sizes}, which from the corner {(y, x)} reaches beyond the maps")
        return slice(y, y + shape[0]), slice(x, x + shape[1])

    def values(self, name: str) -> np.ndarray:
        """One of the three for every pixel."""
        value = getattr(self, name)
        return value.values(self.shape) if isinstance(value, PixelMap) else np.full(self.shape, value, np.float32)


def without_maps(stored: Any) -> Any:
    """A recipe's JSON values with each map reduced to its digest, so that results do not carry megabytes of them."""
    if isinstance(stored, dict):
        return {key: None if key == "codes" and "digest" in stored else without_maps(v) for key, v in stored.items()}
    return [without_maps(value) for value in stored] if isinstance(stored, list) else stored
