"""What to do about each thing that a noise model warns of."""

from collections.abc import Sequence

from ..noise.model import ChannelNoise

# By a word of the warning. The model's other remarks are about things that denoising allows for.
_ADVICE = {
    "saturated": "Do not measure those pixels; next time, shorten the exposure or lower the gain.",
    "lowest value": "If they were clipped, dim areas read too bright: use the raw file, or raise the offset.",
    "already denoised": "Use the raw file if there is one, or give sigma.",
}


def advised(warning: str) -> str:
    """The warning, followed by what to do if anything need be done."""
    return " ".join([warning, *(advice for word, advice in _ADVICE.items() if word in warning)])


def warnings_for(channels: Sequence[Sequence[ChannelNoise]]) -> tuple[str, ...]:
    """Those that call for action, with their advice. Each channel has a noise for each colour."""
    found = (
        f"Channel {number}: " * (len(channels) > 1) + advised(warning)
        for number, colours in enumerate(channels)
        for noise in colours
        for warning in noise.warnings()
        if advised(warning) != warning
    )
    return tuple(dict.fromkeys(found))
