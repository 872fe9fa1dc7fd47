"""What a user is told about their image. A note has a kind, which decides the advice and whether it is shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

Interface = Literal["python", "command", "viewer"]
Kind = Literal[
    "no noise",
    "no fine noise",
    "saturated",
    "clipped",
    "hot pixels",
    "stripes",
    "assumed axes",
    "other axes",
    "other spacing",
    "allowed for",
]
"""The last is for what denoising takes into account by itself, such as correlated noise: there is nothing to do."""


class _Control(NamedTuple):
    python: str
    command: str
    viewer: str


_CONTROLS = {
    "axes": _Control("axes=", "--axes", "the Axes box"),
    "sigma": _Control("sigma=", "--sigma", "Noise sigma (More options)"),
    "spacing": _Control("spacing=", "--spacing", "the layer's scale"),
    "remove_hot_pixels": _Control("remove_hot_pixels=True", "--remove-hot-pixels", "Hot pixels (More options)"),
    "remove_stripes": _Control("remove_stripes=True", "--remove-stripes", "Remove stripes (More options)"),
}
_USE_RAW = "Use the raw file if there is one, or state the noise with {sigma}."
_ADVICE: dict[Kind, str] = {
    "no noise": _USE_RAW,
    "no fine noise": _USE_RAW,
    "saturated": "Do not measure those pixels; next time, shorten the exposure or lower the gain.",
    "clipped": "If they were clipped, dim areas read too bright: use the raw file, or raise the offset.",
    "hot pixels": "Hot pixels are kept as if they were objects; {remove_hot_pixels} replaces them.",
    "stripes": "{remove_stripes} takes them out.",
    "assumed axes": "If that is wrong, correct it with {axes}.",
    "other axes": "Change them with {axes}.",
    "other spacing": "Change it with {spacing}.",
}
_REMEDIES: dict[Kind, str] = {"hot pixels": "remove_hot_pixels", "stripes": "remove_stripes"}


class Note(str):
    """A sentence that keeps its kind. It is a string because the public lists of notes and warnings hold strings."""

    kind: Kind
    fact: str
    """What was found. It names no control, since those differ from one interface to the next."""
    interface: Interface | None
    """If there is one, the sentence goes on to say what to do there."""

    def __new__(cls, kind: Kind, fact: str, interface: Interface | None = None) -> Note:
        words = [fact]
        if interface and kind in _ADVICE:
            words.append(_ADVICE[kind].format_map({name: getattr(one, interface) for name, one in _CONTROLS.items()}))
        note = super().__new__(cls, " ".join(words))
        note.kind, note.fact, note.interface = kind, fact, interface
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, self.fact, self.interface)

    def about(self, subject: str) -> Note:
        """The note under a heading, such as a channel's name."""
        return Note(self.kind, f"{subject}: {self.fact}", self.interface)


def to_act_on(notes: Iterable[str], interface: Interface, settings: Mapping[str, Any] | None = None) -> tuple[str, ...]:
    """The notes that leave something to do, each with how to do it. Plain strings pass as they are.

    `settings` are a recipe's fields: a note whose remedy is switched on there is left out.
    """
    kept = []
    for note in notes:
        if not isinstance(note, Note):
            kept.append(note)
        elif note.kind in _ADVICE and (settings or {}).get(_REMEDIES.get(note.kind, ""), False) is False:
            kept.append(Note(note.kind, note.fact, interface))
    return tuple(dict.fromkeys(kept))


def hot_pixels_note(count: int, sigmas: float) -> Note:
    """For `count` lone pixels, of which the worst lies this many `sigmas` above its neighbours."""
    which = "1 hot pixel lies" if count == 1 else f"{count:,} hot pixels lie up to"
    return Note("hot pixels", f"{which} {sigmas:,.0f} sigma above the pixels around.")
