"""How a file shows a channel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

Colour = tuple[int, int, int]

DEFAULT_COLOURS = ((0, 255, 0), (255, 0, 255), (0, 255, 255), (255, 255, 0), (255, 0, 0), (0, 0, 255))
WHITE = (255, 255, 255)
ENTRIES = 256


@dataclass(frozen=True)
class Display:
    """A table of colours from dark to bright, and the intensities at its ends. Either may be unknown."""

    table: tuple[Colour, ...] = ()
    limits: tuple[float, float] | None = None

    @classmethod
    def of(cls, colour: Any = None, limits: Any = None) -> Display:
        """From one RGB colour or a table of them, in 0-255. Headers hold anything, so nonsense stays unknown."""
        return cls(_table(colour), _limits(limits))

    @property
    def colour(self) -> Colour | None:
        """The one colour that stands for the table, in formats that hold no more."""
        return max(reversed(self.table), key=sum) if self.table else None


def from_hex(text: object) -> Colour | None:
    """The colour of RRGGBB or #AARRGGBB."""
    try:
        red, green, blue = bytes.fromhex(str(text)[-6:])
    except ValueError:
        return None
    return red, green, blue


def _table(colour: Any) -> tuple[Colour, ...]:
    values = np.asarray(() if colour is None else colour, float)
    if values.shape[-1:] != (3,) or not values.any():
        return ()
    stops = np.stack([np.zeros(3), values]) if values.ndim == 1 else values
    places = np.linspace(0, len(stops) - 1, ENTRIES)
    columns = [np.interp(places, np.arange(len(stops)), column) for column in stops.T]
    return tuple(map(tuple, np.rint(columns).clip(0, 255).astype(int).T.tolist()))


def _limits(limits: Any) -> tuple[float, float] | None:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        return None
    return (low, high) if low < high and math.isfinite(high - low) else None
