"""Using a noise model that was not measured on the image at hand."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.stack import Layout
from .estimation.pixels import noisy_share
from .estimation.sample import Reader
from .estimation.table import Table, filters
from .model import ChannelNoise, NoiseModel
from .readout import Readout, sites

_PIXELS = 1 << 17  # of each channel, that a model is compared with
_FINE = 12  # the frequency from which they are compared
# How many times too high and too low a model's sigma may be. Too low does less harm, and fine texture looks like it.
_NAMED, _INHERITED = (2.0, 3.0), (1.25, 1.5)


def misfit(
    image: Any,
    layout: Layout,
    colours: Sequence[Sequence[ChannelNoise]],
    readout_of: Callable[[int], Readout],
    measured: Callable[[], NoiseModel],
    *,
    closely: bool,
) -> str | None:
    """How a model, given as each channel's `colours`, fails to fit the image, if it does.

    It is too high if the finest detail, with the specimen's in it, has less energy. Too low takes a measurement.
    """
    too_high, too_low = _INHERITED if closely else _NAMED
    sizes, planes = dict(zip(layout.axes, layout.shape, strict=True)), Layout(layout.axes, layout.shape)
    for channel, colour in np.ndindex(layout.channels, layout.colours):
        noise, readout = colours[channel][colour], readout_of(channel)
        changes = noise.changes and noise.changes.fitting(sizes)
        if closely and changes:
            return "its changes of gain are those of another recording"
        unit = max(*noise.sigmas, noise.slope) or 1.0
        reader = Reader(image, planes, colour, readout.masks[colour], noise.intensities[0], unit, 0, changes)
        regions, crops = zip(*planes.sample(image, channel, _PIXELS, 1), strict=True)
        stacks = reader.prepared(np.stack(crops)[:, colour], regions)
        if min(stacks.shape[2:]) < _FINE:
            continue
        level, ratio = _compared(np.concatenate(sites(stacks)) if readout.mosaic else stacks, reader, noise)
        stated = float(noise.sigma(level))
        found = stated * ratio
        if ratio > too_low and not noise.sensor:  # a sensor's fixed pattern would be measured as noise
            own = measured().channels[channel * layout.colours + colour]
            # What is correlated and stands over a white model may well be texture.
            found = stated if own.correlated > noise.correlated else max(float(own.sigma(level)), stated)
        elif ratio > 1:
            continue
        if not stated / too_high <= found <= stated * too_low:
            which = f" in channel {channel * layout.colours + colour}" * (layout.channels * layout.colours > 1)
            sigmas = f"at intensity {level:.4g} it has sigma {stated:.3g}, and the image {found:.3g}"
            return f"the noise model does not fit the image{which}: {sigmas}"
    return None


def _compared(stacks: np.ndarray, reader: Reader, noise: ChannelNoise) -> tuple[float, float]:
    """A typical intensity, and the sigma of the finest detail over the model's. Edges count for little."""
    if not len(table := Table.of(stacks)):
        return reader.origin, 1.0
    levels, spectrum = (
        reader.origin + reader.unit * table.levels,
        noise.spectrum().variances(*map(filters, table.sides)),
    )
    energy, expected = table.energy(table.bands(_FINE), spectrum.ravel())[0], (noise.sigma(levels) / reader.unit) ** 2
    ratios = (energy / np.maximum(expected, 1e-12))[energy > 0]
    if not len(ratios):
        return reader.origin, 1.0
    return float(np.median(levels[energy > 0])), float(np.minimum(ratios, 4 * np.median(ratios)).mean() ** 0.5)


def with_noisy_pixels(
    image: Any, layout: Layout, model: NoiseModel, readout_of: Callable[[int], Readout]
) -> NoiseModel:
    """A camera's plain numbers say nothing of its noisy pixels, so those are looked for in the image."""
    if len(model.channels) != 1 or layout.colours != 1 or (noise := model.channels[0]).sensor or noise.noisy_pixels:
        return model
    if len(noise.intensities) > 1 or not noise.gain or (readout := readout_of(0)).mosaic:
        return model
    planes = Layout(layout.axes, layout.shape)
    reader = Reader(image, planes, 0, readout.masks[0], noise.intensities[0], noise.gain, 0)
    regions, crops = zip(*planes.sample(image, 0, 4 * _PIXELS, 1), strict=True)
    scaled = noise.in_units(1 / reader.unit, -reader.origin / reader.unit)
    share, deepest = noisy_share(reader.prepared(np.stack(crops)[:, 0], regions)[:, 0], scaled)
    return (
        NoiseModel(channels=(noise.model_copy(update={"noisy_pixels": share, "deepest": deepest}),)) if share else model
    )


def lacks_gain(model: NoiseModel) -> bool:
    """Whether the model comes from dark frames alone."""
    return any(noise.sensor and noise.gain is None for noise in model.channels)


def completed(model: NoiseModel, measured: NoiseModel) -> NoiseModel:
    """A model from dark frames alone, with the gains that were measured on an image."""
    known = model.channels * len(measured.channels) if len(model.channels) == 1 else model.channels
    if len(known) != len(measured.channels):
        return model
    pairs = zip(known, measured.channels, strict=True)
    return NoiseModel(channels=tuple(_with_gain(a, b) if a.sensor and a.gain is None else a for a, b in pairs))


def _with_gain(calibrated: ChannelNoise, measured: ChannelNoise) -> ChannelNoise:
    """A calibration from dark frames alone, with the slope that takes it through the curve measured on an image."""
    light = np.array(measured.intensities) - calibrated.intensities[0]
    variances = np.square(measured.sigmas)
    weights = np.maximum(light, 0) / np.maximum(variances, calibrated.dark_variance) ** 2
    gain = max(float(weights @ (variances - calibrated.dark_variance) / (weights @ light or 1)), 0)
    intercept = calibrated.dark_variance - gain * calibrated.intensities[0]
    return calibrated.model_copy(update={"slope": gain, "gain": gain, "intercept": intercept})
