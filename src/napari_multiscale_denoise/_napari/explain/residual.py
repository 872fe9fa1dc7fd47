"""What a method removed, in sigmas, and whether that looks like noise alone."""

import numpy as np
from scipy import ndimage

from ...core.spectrum import Spectrum

_BLOCK = 4
_WINDOW = 9
_FEWEST = 1024
# Noise alone gives 1 for each ratio. The limits leave room for an error of a tenth in the noise model.
_TOO_LITTLE, _TOO_MUCH, _TOO_COARSE = 0.6, 1.15, 1.25
_LOUD, _TOO_OFTEN = 1.6, 0.01


def verdict(planes: np.ndarray, noise: Spectrum) -> str:
    """Plain words on a residual in sigmas, whose last axes are Y and X. `noise` has a sigma of 1."""
    known = np.isfinite(planes)
    if known.sum() < _FEWEST or min(planes.shape[-2:]) < _WINDOW:
        return "There are too few pixels along Y and X to judge what was removed."
    values = np.where(known, planes, 0)
    size = float(np.sqrt(np.sum(values**2) / known.sum()))
    coarse = np.sqrt(np.sum(_means(values, _BLOCK) ** 2) / known.sum())
    expected = noise.filtered(np.full(_BLOCK, 1 / _BLOCK)).sigma
    # Correlated noise has fewer independent values in a window, so its loudness varies more by chance.
    window = round(_WINDOW * max(expected * _BLOCK, 1))
    loud = np.sum(_means(values**2, window) > _LOUD**2) / known.sum()
    amount = f"{size:.2f}\N{NO-BREAK SPACE}σ"
    if size > _TOO_MUCH or coarse > _TOO_COARSE * expected:
        return f"More than noise was removed ({amount}): look for structure in the residual, and lower the strength."
    if loud > _TOO_OFTEN:
        return f"In {loud:.0%} of the area more than noise was removed: look for structure in the residual."
    if size < _TOO_LITTLE:
        return f"What was removed looks like noise alone, but it is only {amount}: much of the noise remains."
    return f"What was removed looks like noise alone ({amount})."


def _means(values: np.ndarray, side: int) -> np.ndarray:
    return ndimage.uniform_filter(values, side, axes=(-2, -1), mode="constant")
