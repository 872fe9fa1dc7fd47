"""Refuse at once, with the numbers, what cannot fit in memory or on disk."""

import math
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from .stack import result_dtype

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_ALWAYS_FITS = 2**24
_COMFORTABLE = 0.5  # of the free memory, for a result that a viewer also has to show


def describe_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def available_memory() -> int:
    """Free memory, or the limit of this container or batch job where that is less."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            # Version 2 has one tree and lists no controllers. Version 1 has a tree for each.
            if controllers and "memory" not in controllers.split(","):
                continue
            group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" for no limit
                    limits.append(int((_CGROUPS / controllers / folder / file).read_text()))
    return min(limits)


def require_memory(needed: int, what: str, advice: str = "") -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        sizes = f"needs {describe_bytes(needed)} of memory, and {describe_bytes(available)} is available"
        raise MemoryError(f"{what} {sizes}. {advice}".strip())


def require_disk(needed: int, path: Path) -> None:
    free = shutil.disk_usage(path.absolute().parent).free
    if needed > free:
        sizes = f"it needs {describe_bytes(needed)} and the disk has {describe_bytes(free)} free"
        raise OSError(f"Cannot write {path}: {sizes}.")


def result_bytes(shape: Sequence[int], dtype: np.dtype) -> int:
    """The size of the result for an image of this shape and type."""
    return math.prod(map(int, shape)) * result_dtype(np.dtype(dtype)).itemsize


def result_fits(shape: Sequence[int], dtype: np.dtype) -> bool:
    """Whether the result for an image of this shape and type fits in memory with room to spare."""
    return result_bytes(shape, dtype) <= _COMFORTABLE * available_memory()


def require_result_fits(shape: Sequence[int], dtype: np.dtype) -> None:
    advice = "Pass a dask array to get a lazy result, or go from file to file with `msdenoise run`."
    require_memory(result_bytes(shape, dtype), f"A result of shape {tuple(shape)}", advice)
