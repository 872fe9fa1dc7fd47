"""Text for the user. Names come from files, and Qt would read markup in them."""

import re

from napari.utils.notifications import show_error

_JOINER = "\u2060"  # invisible, and enough to stop Qt from seeing a tag


def inert(text: str) -> str:
    """The text, safe for napari's own labels and tooltips, which guess whether they were given HTML."""
    return re.sub(r"<|&(?=lt;)", rf"\g<0>{_JOINER}", original(text))


def original(text: str) -> str:
    """Undo `inert`."""
    return text.replace(_JOINER, "")


def message_of(error: Exception) -> str:
    expected = isinstance(error, ValueError | TypeError | OSError | MemoryError) and str(error)
    return str(error) if expected else f"{type(error).__name__}: {error}"


def report(error: Exception) -> str:
    """Show an error as a notification, and return its message."""
    show_error(inert(message := message_of(error)))
    return message


def duration(seconds: float) -> str:
    if seconds < 0.0995:
        return f"{max(round(1000 * seconds), 1)} ms"
    if seconds < 9.95:
        return f"{seconds:.2g} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def file_name(name: str) -> str:
    """A layer's name as the stem of a file in the folder that the user chooses."""
    return re.sub(r"[^\w()\[\] +-]+", "_", original(name)).strip("_ ")[:100] or "image"
