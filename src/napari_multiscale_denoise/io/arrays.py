"""Arrays that stay on disk until they are sliced."""

from __future__ import annotations

import errno
import itertools
import math
import operator
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

Region = tuple[slice, ...]

# Holds the compressed strips under one row of tiles of a 16384-pixel-wide float plane, or of a 2048-pixel-wide volume.
CACHE_BYTES = 192 * 2**20


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one error that names the file."""
    try:
        yield
    except (UnreadableError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # the disk or the network
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise UnreadableError(path, f"it is damaged, cut short or not what its name says ({error})") from error


class UnreadableError(ValueError):
    """A file cannot be used as an image. `files` are those of its set, as far as they are known."""

    files: tuple[Path, ...] = ()

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)

    def __str__(self) -> str:
        return "Cannot read {}: {}.".format(*self.args)


class LazyArray:
    """Read-only and sliced by integers and slices into NumPy arrays. Safe across threads, and cheap to pickle."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.path = path
        self.shape = tuple(int(length) for length in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    def read(self, region: Region) -> np.ndarray:
        """The pixels of a region that is not empty and has a start, a stop and a positive step on every axis."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> np.ndarray:
        region, finish = split_key(key, self.shape)
        if 0 in extent(region):
            return np.empty(extent(region), self.dtype)[finish]
        with reading(self.path):
            return np.asarray(self.read(region), self.dtype)[finish]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{self.dtype} array of shape {self.shape} in {self.path}>"


def split_key(key: Any, shape: tuple[int, ...]) -> tuple[Region, tuple[Any, ...]]:
    """Split an index into a forward region, and the index that then drops or reverses the region's axes."""
    parts = list(key) if isinstance(key, tuple) else [key]
    gap = next((i for i, part in enumerate(parts) if part is Ellipsis), len(parts))
    del parts[gap : gap + 1]
    if len(parts) > len(shape):
        raise IndexError(f"{len(parts)} indices for an array with {len(shape)} axes")
    parts[gap:gap] = [slice(None)] * (len(shape) - len(parts))
    region: list[slice] = []
    finish: list[Any] = []
    for part, length in zip(parts, shape, strict=True):
        if isinstance(part, slice):
            picked = range(length)[part]
            finish.append(slice(None, None, 1 if picked.step > 0 else -1))
            picked = picked[finish[-1]]
            region.append(slice(picked[0], picked[-1] + 1, picked.step) if picked else slice(0, 0, 1))
        else:
            position = range(length)[operator.index(part)]
            region.append(slice(position, position + 1, 1))
            finish.append(0)
    return tuple(region), tuple(finish)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(len(range(part.start, part.stop, part.step or 1)) for part in region)


class RawArray(LazyArray):
    """Uncompressed pixels at an offset in a file."""

    def __init__(
        self, path: Path, shape: Sequence[int], dtype: DTypeLike, offset: int, order: Literal["C", "F"] = "C"
    ) -> None:
        super().__init__(path, shape, dtype)
        self._stored, self._offset, self._order = np.dtype(dtype), offset, order
        require_length(path, offset + self.nbytes)

    def read(self, region: Region) -> np.ndarray:
        # Mapped anew each time: one lasting map would keep every page that it ever touched in this process's memory.
        mapped = np.memmap(self.path, self._stored, "r", self._offset, self.shape, self._order)
        return np.array(mapped[region], self.dtype, order="C")


def require_length(path: Path, needed: int) -> None:
    length = path.stat().st_size
    if length < needed:
        raise UnreadableError(path, f"it is cut short: its header needs {needed:,} bytes and it has {length:,}")


class FrameArray(LazyArray):
    """An array whose `leading` axes count frames that are read one at a time."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike, leading: int) -> None:
        super().__init__(path, shape, dtype)
        self.leading = leading

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        raise NotImplementedError

    def read(self, region: Region) -> np.ndarray:
        out = np.empty(extent(region), self.dtype)
        frames = itertools.product(*(range(part.start, part.stop, part.step) for part in region[: self.leading]))
        for place, index in zip(np.ndindex(out.shape[: self.leading]), frames, strict=True):
            out[place] = self.read_frame(index, region[self.leading :])
        return out


class View(LazyArray):
    """`base` with only the axes `kept`, in that order; each other axis is held at `fixed[axis]`, or at 0."""

    def __init__(self, base: LazyArray, kept: Sequence[int], fixed: dict[int, int]) -> None:
        super().__init__(base.path, [base.shape[axis] for axis in kept], base.dtype)
        self._base, self._kept, self._fixed = base, list(kept), fixed

    def read(self, region: Region) -> np.ndarray:
        key = tuple(
            region[self._kept.index(axis)] if axis in self._kept else self._fixed.get(axis, 0)
            for axis in range(self._base.ndim)
        )
        return self._base[key].transpose([sorted(self._kept).index(axis) for axis in self._kept])


def view(data: Any, kept: Sequence[int], fixed: dict[int, int]) -> Any:
    """As `View`, for an array of any kind, without reading it."""
    if list(kept) == list(range(data.ndim)):
        return data
    if isinstance(data, LazyArray):
        return View(data, kept, fixed)
    if not hasattr(data, "transpose"):
        return View(Wrapped(Path(), data), kept, fixed)
    key = tuple(slice(None) if axis in kept else fixed.get(axis, 0) for axis in range(data.ndim))
    return data[key].transpose([sorted(kept).index(axis) for axis in kept])


class Unfolded(FrameArray):
    """`base` with one of its axes split into several, in C order."""

    def __init__(self, base: LazyArray, axis: int, sides: Sequence[int]) -> None:
        if math.prod(sides) != base.shape[axis]:
            raise ValueError(f"an axis of length {base.shape[axis]} is not made of {sides}")
        shape = (*base.shape[:axis], *sides, *base.shape[axis + 1 :])
        super().__init__(base.path, shape, base.dtype, axis + len(sides))
        self._base, self._axis, self._sides = base, axis, tuple(sides)

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        return self._base[(*index[: self._axis], np.ravel_multi_index(index[self._axis :], self._sides), *region)]


class Wrapped(LazyArray):
    """Another library's array, so that its errors name the file."""

    def __init__(self, path: Path, array: Any) -> None:
        super().__init__(path, array.shape, array.dtype)
        self._array = array

    def read(self, region: Region) -> np.ndarray:
        return np.asarray(self._array[region])


class Cache:
    """The most recently decoded pieces of a file, because neighbouring tiles need the same ones."""

    def __init__(self) -> None:
        self._pieces: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, decode: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if key not in self._pieces:
                self._pieces[key] = decode()
                self._bytes += self._pieces[key].nbytes
            self._pieces.move_to_end(key)
            while self._bytes > CACHE_BYTES and len(self._pieces) > 1:
                self._bytes -= self._pieces.popitem(last=False)[1].nbytes
            return self._pieces[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()
