"""Using a noise model that was not measured on the image at hand."""

import numpy as np

from .model import ChannelNoise, NoiseModel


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
