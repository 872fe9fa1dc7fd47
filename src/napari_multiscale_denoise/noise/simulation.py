"""Simulated noise with a given spectrum."""

import numpy as np

from ..core.spectrum import Spectrum


def coloured(white: np.ndarray, noise: Spectrum, period: int | None = None) -> np.ndarray:
    """Float32 noise with this spectrum in the last two axes, made from white noise of sigma 1.

    The result is periodic, so a large plane can save time by repeating after `period` pixels.
    """
    if noise.white:
        return np.multiply(white, noise.sigma, dtype=np.float32)
    height, width = (min(side, period or side) for side in white.shape[-2:])
    gains = np.sqrt(noise.power(np.fft.fftfreq(height), np.fft.rfftfreq(width)), dtype=np.float32)
    piece = np.fft.irfft2(np.fft.rfft2(white[..., :height, :width]) * gains, (height, width)).astype(np.float32)
    return np.pad(piece, [(0, whole - part) for whole, part in zip(white.shape, piece.shape, strict=True)], "wrap")
