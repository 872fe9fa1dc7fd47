"""The noise curves of the paper's figure 2, in the image's own units. Nothing here knows Qt."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ...core.stack import Layout
from ...noise.estimation import estimate
from ...noise.model import NoiseModel
from .estimator import FEWEST, SIDE, gaps, measure
from .phases import split

Estimator = Literal["clinic", "model"]
Band = Literal["low", "high"]

MOST_SCALES = 5
_SAMPLE_PIXELS = 1 << 20  # of a channel: more give more bins, and take longer
_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE))
_BANDS: dict[Band, np.ndarray] = {"low": (_ORDER > 0) & (_ORDER <= 2), "high": _ORDER > 2}


class NoiseCurve(NamedTuple):
    """Sigma against intensity, for one channel, scale and band.

    `scale` counts rounds of 2×2 means. `band` is "low" for the 4×4 DCT's frequencies with i + j of 1 or 2, and "high"
    for those above. `sigmas` holds the RMS of the band's coefficients at each of the rising `intensities`.
    """

    channel: int
    scale: int
    band: Band
    intensities: np.ndarray
    sigmas: np.ndarray

    @property
    def label(self) -> str:
        means = f"{2**self.scale}×{2**self.scale} means" if self.scale else "pixels"
        return f"{means}, {self.band} frequencies"


def curves(image: Any, layout: Layout, estimator: Estimator, scales: int) -> list[NoiseCurve]:
    """Every channel's curves. An RGB image has three channels."""
    if estimator not in get_args(Estimator):
        raise ValueError(f"estimator must be 'clinic' or 'model'; got {estimator!r}")
    if scales not in range(1, MOST_SCALES + 1):
        raise ValueError(f"scales must be a whole number from 1 to {MOST_SCALES}; got {scales!r}")
    if estimator == "model":
        return list(_predicted(estimate(image, layout), int(scales)))
    found: list[NoiseCurve] = []
    for channel in range(layout.channels):
        crops = [values for _, values in layout.sample(image, channel, _SAMPLE_PIXELS, 1)]
        for colour in range(layout.colours):
            found += _measured([crop[colour, 0] for crop in crops], channel * layout.colours + colour, int(scales))
    if not found:
        raise ValueError(f"the Noise Clinic's estimator needs {FEWEST:,} blocks with noise, or about 70×70 pixels")
    return found


def _measured(planes: list[np.ndarray], channel: int, scales: int) -> Iterator[NoiseCurve]:
    """By the paper's estimator, on all of each scale's sub-images together. A scale with too few blocks has none."""
    finite = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if not finite.size:
        return
    origin = np.median(finite)  # float32 needs its digits for the noise, whatever the units
    deviations = np.abs(finite - origin)
    unit = np.median(deviations) or deviations.max() or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        images = [((plane - origin) / unit).astype(np.float32) for plane in planes]
    images = [np.where(np.isfinite(image), image + gaps(image), np.float32(np.nan)) for image in images]
    for scale in range(scales):
        images = split(images) if scale else images
        if found := measure(images, "paper"):
            for band, chosen in _BANDS.items():
                sigmas = np.sqrt(np.square(found.sigmas[:, chosen]).mean(axis=1))
                yield NoiseCurve(channel, scale, band, origin + unit * found.levels, unit * sigmas)


def _predicted(model: NoiseModel, scales: int) -> Iterator[NoiseCurve]:
    for channel, noise in enumerate(model.channels):
        levels = np.array(noise.intensities)
        for scale in range(scales):
            for band in _BANDS:
                yield NoiseCurve(channel, scale, band, levels, model.sigma(levels, scale, channel, band=band))


def describe(found: Sequence[NoiseCurve]) -> str:
    """A short report for people: each curve's ends and middle."""
    lines = []
    for channel in sorted({curve.channel for curve in found}):
        lines.append(f"Channel {channel}: sigma, as the Noise Clinic measures it")
        for curve in (curve for curve in found if curve.channel == channel):
            some = sorted({0, len(curve.sigmas) // 2, len(curve.sigmas) - 1})
            points = ", ".join(f"{curve.sigmas[i]:.4g} at {curve.intensities[i]:.6g}" for i in some)
            lines.append(f"  {curve.label}: {points}")
    return "\n".join(lines)


def draw(panel: Any, found: Sequence[NoiseCurve], channel: int, name: str) -> None:
    """Draw a channel's curves on matplotlib axes."""
    own = [curve for curve in found if curve.channel == channel]
    for curve in own:
        line = ".--" if curve.band == "low" else ".:"
        panel.plot(curve.intensities, curve.sigmas, line, color=f"C{curve.scale}", label=curve.label)
    panel.set_title(name if own else f"{name}: nothing to measure", parse_math=False)
    panel.set(xlabel="intensity", ylabel="sigma", ylim=(0, None))
    if own:
        panel.legend(fontsize="x-small")
