"""What a user can do about their image's noise."""

from collections.abc import Sequence

from ..core.notes import Interface, to_act_on
from ..noise.model import ChannelNoise


def warnings_for(channels: Sequence[Sequence[ChannelNoise]], interface: Interface = "python") -> tuple[str, ...]:
    """The notes that call for action, one of a kind for each channel. A channel has a noise for each colour."""
    found = {
        (number, note.kind): note.about(f"Channel {number}") if len(channels) > 1 else note
        for number, colours in enumerate(channels)
        for noise in colours
        for note in noise.warnings()
    }
    return to_act_on(found.values(), interface)
