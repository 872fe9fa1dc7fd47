"""The path to a method that wants the image's own values, and finds out itself how the noise changes with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..noise.model import ChannelNoise
from ..noise.stabilise import Linear
from .channel import Channel


class _Fixed(Linear):
    """Has one origin for every block, so that a value means the same intensity in all of them."""

    def centred_on(self, values: np.ndarray) -> Linear:
        return self


def unstabilised(channel: Channel, colours: Sequence[ChannelNoise]) -> Channel:
    """The channel with nothing but a change of units, the same for all its colours, that makes a typical sigma 1."""
    middles = [noise.intensities[len(noise.intensities) // 2] for noise in colours]
    fixed = _Fixed(max(one.unit for one in channel.stabilisers), float(np.mean(middles)))
    corrections = tuple(one and replace(one, gain=None) for one in channel.corrections)
    stabilisers = tuple(fixed if one.unit else one for one in channel.stabilisers)
    return replace(channel, stabilisers=stabilisers, corrections=corrections)
