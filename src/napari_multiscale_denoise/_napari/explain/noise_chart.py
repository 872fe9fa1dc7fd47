"""Sigma against intensity as layers beside the image: lines and text, which stay crisp and hide nothing."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
from matplotlib.ticker import MaxNLocator
from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple

from ...api import noise_curves
from ...core.stack import Region
from ...core.stored import choices
from ...io import Image
from ...methods.noise_clinic.curves import Band, Estimator, NoiseCurve
from ...noise.model import NoiseModel
from ..layers.meaning import KEY

COLOURS = ("#4c9fe0", "#ff9f43", "#4cc36a")
"""By scale."""
ESTIMATORS: dict[Estimator, str] = {"model": "Fitted model", "clinic": "Noise Clinic (the paper's)"}
ESTIMATOR_HELP = "The curves through the measured points: the model that denoising uses, or the paper's own."
_SCALES = len(COLOURS)
_TICKS = MaxNLocator(5, steps=[1, 2, 5, 10])
_FLATTEST = 0.25  # the share of a scale's intensities that is taken to have flat places
_STRUCTURE_RATIO = 1.25  # less leaves out good points by chance, and more lets structure pass for a bad fit
_INK, _CLEAR = "#8d939c", "transparent"  # a grey that shows on a dark and on a light canvas
# The chart is laid out in units of its own side, from its lower left corner.
_GAP = 0.25  # to the image, with room for the labels
_LINE, _DOT, _TICK = 0.007, 0.022, 0.015  # width, diameter and length
_TICK_LABEL, _TITLE = 0.06, 0.15  # from their axis
_ROW = 0.08  # of the key
_SIDE = 0.7  # of the image's longer side
_HEADROOM = 1.08


class Series(NamedTuple):
    """One scale and band of a channel: either a curve of the fitted model, or measured points."""

    scale: int
    band: str
    intensities: np.ndarray
    sigmas: np.ndarray
    measured: bool = False

    @property
    def label(self) -> str:
        return f"{2**self.scale}×{2**self.scale} means" if self.scale else "pixels"


def measure(image: Image) -> list[NoiseCurve]:
    """Every channel's measured points. An image with too little noise or too few pixels has none."""
    try:
        return noise_curves(image.data, axes=image.axes, scales=_SCALES)
    except ValueError:
        return []


def series(model: NoiseModel, measured: Sequence[NoiseCurve], channel: int, estimator: Estimator) -> list[Series]:
    """A channel's measured points, and the estimator's curves. The paper's curves simply join its points."""
    if not 0 <= channel < len(model.channels):
        raise ValueError(f"channel must be from 0 to {len(model.channels) - 1}; got {channel}")
    if estimator not in ESTIMATORS:
        raise ValueError(f"unknown estimator {estimator!r}; {choices(estimator, ESTIMATORS)}")
    points = [Series(*one[1:], measured=True) for one in measured if one.channel == channel]
    if estimator == "model":
        points = _without_structure(points)
    if estimator == "clinic":
        if not points:
            raise ValueError("The Noise Clinic's estimator finds too few blocks with noise in this channel.")
        return [*(one._replace(measured=False) for one in points), *points]
    levels = np.unique(np.concatenate([model.channels[channel].intensities, *(one.intensities for one in points)]))
    fitted = itertools.product(range(_SCALES), get_args(Band))
    return [
        *(Series(scale, band, levels, model.sigma(levels, scale, channel, band=band)) for scale, band in fitted),
        *points,
    ]


def _without_structure(points: Sequence[Series]) -> list[Series]:
    """Leave out the intensities at which there is no flat place, so that the image itself was measured.

    Structure raises the low frequencies more than the high ones, whereas noise has the same ratio at every intensity.
    The ratio is compared with the scale's own least ones, and not with the model's, so a wrong model still shows.
    """
    kept = []
    for low, high in zip(points[::2], points[1::2], strict=True):
        ratios = low.sigmas / np.maximum(high.sigmas, np.finfo(float).eps * low.sigmas.max() or 1)
        flat = ratios <= _STRUCTURE_RATIO * np.quantile(ratios, _FLATTEST)
        for one in (low, high):
            is_finest = one is high and not one.scale  # optics leave next to no structure there
            kept.append(one if is_finest else one._replace(intensities=one.intensities[flat], sigmas=one.sigmas[flat]))
    return kept


def as_layer_data(
    found: Sequence[Series], model: NoiseModel, source: ImageLayer, region: Region, shown: Sequence[int]
) -> list[LayerDataTuple]:
    """The curves and the points, right of a region whose `shown` axes are on the screen."""
    intensities = np.concatenate([one.intensities for one in found])
    across = np.array(_TICKS.tick_values(intensities.min(), intensities.max()))
    up = np.array(_TICKS.tick_values(0, _HEADROOM * max(one.sigmas.max() for one in found) or 1))

    def on_chart(one: Series) -> np.ndarray:
        return np.column_stack([(one.intensities - across[0]) / np.ptp(across), one.sigmas / up[-1]])

    lines, marks = _frame(across, up)
    for one in found:
        colour, points = COLOURS[one.scale], on_chart(one)
        if one.measured:
            marks += [_Mark(point, "", colour, hollow=one.band == "low") for point in points]
        else:
            lines += [(start, end, colour) for start, end in itertools.pairwise(points)]
    key = [(one.label, COLOURS[one.scale]) for one in {one.scale: one for one in found}.values()]
    for number, (label, colour) in enumerate([*key, ("○ low, ● high frequencies", _INK)]):
        marks.append(_Mark((0.5, 1 + _ROW * (len(key) + 2 - number)), label, colour))

    corner, steps = _beside(source, region, shown)
    kept, side = slice(min(shown), None), float(np.abs(steps).max())  # without the leading axes it shows on every slice
    shared: dict[str, Any] = {"units": source.units[kept], "axis_labels": source.axis_labels[kept]}
    starts, ends = ((corner + np.array([line[end] for line in lines]) @ steps)[:, kept] for end in (0, 1))
    curve_look = {"edge_color": [line[2] for line in lines], "edge_width": _LINE * side, "vector_style": "line"}
    curve_look |= {"name": "noise curves", "opacity": 1.0, "metadata": {KEY: {"noise": model.model_dump(mode="json")}}}
    point_look = {
        "name": "noise points",
        "size": _DOT * side,
        "face_color": [_CLEAR if mark.text or mark.hollow else mark.colour for mark in marks],
        "border_color": [_CLEAR if mark.text else mark.colour for mark in marks],
        "border_width": 0.2,
        "text": {"string": [mark.text for mark in marks], "color": [mark.colour for mark in marks], "size": 9},
    }
    places = (corner + np.array([mark.place for mark in marks]) @ steps)[:, kept]
    return [
        LayerDataTuple((np.stack([starts, ends - starts], axis=1), curve_look | shared, "vectors")),
        LayerDataTuple((places, point_look | shared, "points")),
    ]


class _Mark(NamedTuple):
    """A label, or without text a dot."""

    place: Any
    text: str
    colour: str = _INK
    hollow: bool = False


def _frame(across: np.ndarray, up: np.ndarray) -> tuple[list[tuple[Any, Any, str]], list[_Mark]]:
    """The axes, with their ticks and names."""
    lines = [((0.0, 0.0), (1.0, 0.0), _INK), ((0.0, 0.0), (0.0, 1.0), _INK)]
    marks = [_Mark((0.5, -_TITLE), "intensity"), _Mark((-_TICK_LABEL * 1.5, 1 + _ROW), "sigma")]
    for at, value in zip(np.linspace(0, 1, len(across)), across, strict=True):
        lines.append(((at, 0.0), (at, -_TICK), _INK))
        marks.append(_Mark((at, -_TICK_LABEL), f"{value:.6g}"))
    for at, value in zip(np.linspace(0, 1, len(up)), up, strict=True):
        lines.append(((0.0, at), (-_TICK, at), _INK))
        marks.append(_Mark((-_TICK_LABEL * 1.5, at), f"{value:.3g}"))
    marks.append(_Mark((1 + _TICK_LABEL, 0), " "))  # so that a view fitted to the layers leaves room for the last label
    return lines, marks


def _beside(source: ImageLayer, region: Region, shown: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """In world coordinates, the chart's lower left corner, and its sides: to the right, and up."""
    ends = [(part.start, part.stop - 1) for part in region[: source.ndim]]
    corners = np.array([source.data_to_world(corner) for corner in itertools.product(*ends)])
    down, right = shown
    side = _SIDE * np.maximum(np.ptp(corners, axis=0), np.abs(source.scale))[list(shown)].max()
    corner, steps = corners.mean(axis=0), np.zeros((2, source.ndim))
    corner[right] = corners[:, right].max() + _GAP * side
    corner[down] += side / 2
    steps[0, right], steps[1, down] = side, -side
    return corner, steps
