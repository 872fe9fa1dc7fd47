"""How this package compiles: lazily, cached on disk, without the GIL."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

# No "reassoc": sums keep their order, so the result does not depend on the CPU's vector width.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# Without the runtime, arrays are passed with no reference counting.
_HELPER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. Keep its argument types fixed: each new set compiles again."""
    return _cached(function, numba.njit(nogil=True, **_OPTIONS)(function))


def bare_kernel(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for one that allocates nothing and returns no array. It compiles a fifth sooner."""
    return _cached(function, numba.njit(nogil=True, _nrt=False, **_OPTIONS)(function))


def _cached(function: Callable[..., Any], compiled: Any) -> Any:
    # With nowhere to write a cache, Numba raises RuntimeError; the kernel then compiles in every process.
    # The rest is our only use of a library's private names: after an update that changes an inlined file, Numba's own
    # cache would go on running the old code (see benchmarks/plumbing.py). If a name goes, that cache serves as it is.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, _imported_stamps(function), os.environ.get("NUMBA_BOUNDSCHECK"))
        compiled._cache = _ForgivingCache(compiled._cache, Path(index._index_path))
    return compiled


class _ForgivingCache:
    """Numba's cache of one kernel, in which a damaged file or a full disk costs a compilation and not the run."""

    def __init__(self, cache: Any, index: Path) -> None:
        self._cache, self._index = cache, index

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        return self._try(self._cache.load_overload, *arguments, **options)

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        self._try(self._cache.save_overload, *arguments, **options)

    def _try(self, step: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return step(*arguments, **options)
        except Exception:  # unpickling raises almost anything
            # The index is written first, so after a failed save it may point at the code of an older kernel.
            with suppress(OSError):
                self._index.unlink()
            return None


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call. It is inlined, and cannot allocate or return arrays."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a helper so large that a copy at each call would slow compilation."""
    return numba.njit(**_HELPER)(function)


def _imported_stamps(function: Callable[..., Any]) -> tuple[float, ...]:
    """When the kernel modules that `function` may inline last changed. Numba itself watches only its own file."""
    values = function.__globals__.values()
    names = {value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "") for value in values}
    ours = sorted(name for name in names if str(name).startswith(__name__.partition(".")[0] + "."))
    return tuple(Path(str(sys.modules[name].__file__)).stat().st_mtime for name in ours)
