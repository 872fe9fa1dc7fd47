"""What a user can do about their image's noise, and about structure that was lost."""

from collections.abc import Iterable, Sequence

from ..core.notes import Interface, to_act_on
from ..noise.model import ChannelNoise
from ..recipe import Recipe, of_channel

_RAW = "Measure these objects in the raw image."


def advice_for(made_by: Recipe | None, channels: Iterable[int]) -> str:
    """What would keep more of what these channels lost.

    It never asks for a strength under 1: that mixes the raw image back in, and `suggest` would then disagree.
    """
    if made_by is None:
        return f"{_RAW} The method auto, at strength 1, looks for such losses and gives them back."
    recipes = [of_channel(made_by, index) for index in channels] if made_by.channels else [made_by]
    if any(value > 1 for one in recipes for name, value in one.method if name.endswith("strength")):
        return "A strength above 1 gives up faint objects for a smoother image: go back to 1 to keep more."
    if any(one.sigma is not None for one in recipes):
        return "The sigma that was given may be too high: leave the noise to be measured."
    if any(one.method.name != "auto" for one in recipes):
        return "Try the method auto, which looks for such losses and gives them back."
    return f"{_RAW} A lower strength would only bring them back with the noise."


def warnings_for(channels: Sequence[Sequence[ChannelNoise]], interface: Interface = "python") -> tuple[str, ...]:
    """The notes that call for action, one of a kind for each channel. A channel has a noise for each colour."""
    found = {
        (number, note.kind): note.about(f"Channel {number}") if len(channels) > 1 else note
        for number, colours in enumerate(channels)
        for noise in colours
        for note in noise.warnings()
    }
    return to_act_on(found.values(), interface)
