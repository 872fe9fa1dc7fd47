"""Axes of wavelengths, energies and lifetimes, from the places of their bins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .image import Image

_EVEN = 0.25  # of the step; a prism's or grating's bands differ by less, and a filter set's by more
_FEWEST_BANDS = 5  # fewer are the channels of a few dyes, whatever detector took them


def with_bins(image: Image, axis: str, centres: ArrayLike, unit: str | None) -> Image:
    """Calibrate an axis, if these are its bins and they rise evenly."""
    places = np.asarray(centres, float)
    if len(places) != image.sizes.get(axis) or not _rise_evenly(places):
        return image
    step = float(f"{np.diff(places).mean():.7g}")
    spacing, origin = {**image.spacing, axis: step}, dict(image.origin)
    if places[0]:
        origin[axis] = float(f"{places[0]:.7g}")
    return replace(image, spacing=spacing, origin=origin, units={**image.units, axis: unit or ""})


def as_lambda_stack(image: Image, nanometres: ArrayLike) -> Image:
    """For a spectral detector's file, which calls its bands channels. With another detector's, they stay so."""
    centres = np.asarray(nanometres, float)
    if len(centres) != image.sizes.get("C") or len(centres) < _FEWEST_BANDS or not _rise_evenly(centres):
        return image
    bands = replace(image, axes=image.axes.replace("C", "E"), channel_names=(), displays=())
    return with_bins(bands, "E", centres, "nanometer")


def _rise_evenly(places: np.ndarray) -> bool:
    steps = np.diff(places)
    return bool(steps.size and steps.min() > 0 and np.ptp(steps) <= _EVEN * steps.mean())
