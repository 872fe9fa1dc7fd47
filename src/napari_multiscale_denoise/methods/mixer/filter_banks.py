"""The coarse part of an image: what a filter bank rebuilds with its finest levels left out."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import ndimage

FilterBank = Literal["haar", "db2", "laplacian"]

# An undecimated wavelet level's analysis and synthesis are together one filter: its low-pass's autocorrelation.
_TAPS = {
    "haar": np.array([1, 2, 1]) / 4,
    "db2": np.array([-1, 0, 9, 16, 9, 0, -1]) / 32,
    "laplacian": np.array([1, 4, 6, 4, 1]) / 16,
}


def coarse_part(image: np.ndarray, bank: FilterBank, levels: int) -> np.ndarray:
    """The image without its `levels` finest levels in Y and X."""
    if bank == "laplacian":
        return _through_pyramid(image, levels)
    for level in range(levels):
        image = _smoothed(image, np.kron(_TAPS[bank], np.eye(1, 2**level)[0])[: 1 - 2**level or None])
    return image


def reach(bank: FilterBank, levels: int) -> int:
    return len(_TAPS[bank]) // 2 * (2**levels - 1) * (2 if bank == "laplacian" else 1)


def bilinear(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Double Y and X bilinearly, up to `shape`. Coarse pixel i lies midway between fine pixels 2i and 2i + 1."""
    for axis in (-1, -2):
        lines = image.swapaxes(axis, 0)
        steps = (lines[1:] - lines[:-1]) * np.float32(0.25)
        image = np.empty_like(lines, shape=(2 * len(lines), *lines.shape[1:]))
        image[0], image[-1] = lines[0], lines[-1]
        np.add(lines[:-1], steps, out=image[1:-1:2])
        np.subtract(lines[1:], steps, out=image[2::2])
        image = image[: shape[axis]].swapaxes(axis, 0)
    return image


def enlarged(
    image: np.ndarray,
    shape: tuple[int, ...],
    halvings: int,
    double: Callable[[np.ndarray, tuple[int, ...]], np.ndarray] = bilinear,
) -> np.ndarray:
    """An image that was halved so many times, back at `shape`."""
    for left in reversed(range(halvings)):
        image = double(image, (*shape[:-2], *(-(-side // 2**left) for side in shape[-2:])))
    return image


def _smoothed(image: np.ndarray, taps: np.ndarray, mode: str = "reflect") -> np.ndarray:
    return ndimage.correlate1d(ndimage.correlate1d(image, taps, -1, mode=mode), taps, -2, mode=mode)


def _through_pyramid(image: np.ndarray, levels: int) -> np.ndarray:
    if not levels:
        return image
    taps = _TAPS["laplacian"]
    spread, present = np.zeros_like(image), np.zeros(image.shape[-2:], np.float32)
    spread[..., ::2, ::2] = _through_pyramid(_smoothed(image, taps)[..., ::2, ::2], levels - 1)
    present[::2, ::2] = 1
    return _smoothed(spread, taps, "constant") / _smoothed(present, taps, "constant")
