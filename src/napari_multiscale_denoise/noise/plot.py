"""Noise curves as numbers and as a figure, for the command and the viewer."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from .model import SCALES, NoiseModel

Band = Literal["low", "high"] | None
LINES: dict[Band, str] = {None: "-", "low": "--", "high": ":"}


class Curve(NamedTuple):
    scale: int
    band: Band
    intensities: np.ndarray
    sigmas: np.ndarray

    @property
    def label(self) -> str:
        return f"{2**self.scale}×{2**self.scale} means" if self.scale else "pixels"


def curves(model: NoiseModel, channel: int) -> Iterator[Curve]:
    """Sigma against intensity at each scale: in all, and in the low and the high frequencies."""
    levels = np.array(model.channels[channel].intensities)
    for scale in range(SCALES):
        for band in LINES:
            yield Curve(scale, band, levels, model.sigma(levels, scale, channel, band=band))


def draw(panel: Any, model: NoiseModel, channel: int, name: str) -> None:
    """Draw a channel's curves on matplotlib axes."""
    noise = model.channels[channel]
    for curve in curves(model, channel):
        style = {"linewidth": 0.9} if curve.band else {"marker": ".", "label": curve.label}
        panel.plot(curve.intensities, curve.sigmas, LINES[curve.band], color=f"C{curve.scale}", **style)
    for band in ("low", "high"):
        panel.plot([], [], LINES[band], color="grey", linewidth=0.9, label=f"{band} frequencies")
    title = f"{name}: {'correlated' if noise.correlated else 'white'}"
    panel.set_title(title + (f", gain {noise.gain:.3g}" if noise.gain else ""), parse_math=False)
    panel.set(xlabel="intensity", ylabel="sigma", ylim=(0, None))
    panel.legend(fontsize="small")
