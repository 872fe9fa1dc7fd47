"""The methods as a user meets them: in groups, and by readable names."""

from collections.abc import Iterator
from typing import Any

from magicgui.widgets import ComboBox

from ...core.registry import Kind, lookup, names

_TITLES = {
    "auto": "Auto",
    "pyramid": "Pyramid",
    "mixer": "Mixer",
    "patch-recurrence": "Patch recurrence",
    "noise-clinic": "Noise Clinic",
    "two-step": "Two-step",
    "adaptive-pca": "Adaptive PCA",
    "bls-gsm": "BLS-GSM",
    "bm3d": "BM3D",
    "bm3d-reference": "BM3D, original",
    "brfoe": "Rotated Experts",
    "foe": "Fields of Experts",
    "ksvd": "K-SVD",
    "neigh-shrink-sure": "NeighShrink SURE",
    "nl-bayes": "Non-local Bayes",
    "nl-means": "Non-local means",
    "tv": "Total variation",
    "wavelet": "Wavelet threshold",
    "gaussian": "Gaussian blur",
    "median": "Median filter",
}
_HEADINGS: dict[Kind, str] = {
    "procedures": "Multiscale papers",
    "denoisers": "Other denoisers",
    "baselines": "Plain filters",
}
_ROWS_SHOWN = 30


def title(name: str) -> str:
    return _TITLES.get(name) or name.replace("-", " ").capitalize()


def summary(name: str) -> str:
    return (lookup(name).__doc__ or "").strip().partition("\n")[0]


def groups() -> Iterator[tuple[str, list[str]]]:
    """Each heading with its methods. `auto` comes first, under none."""
    yield "", ["auto"]
    for kind, heading in _HEADINGS.items():
        yield heading, sorted(set(names(kind)) - {"auto"}, key=lambda name: title(name).lower())


def method_choice(current: str, kind: Kind | None = None) -> ComboBox:
    """All methods under their headings, or those of one kind."""
    listed = [("", sorted({*names(kind), current}, key=lambda name: title(name).lower()))] if kind else groups()
    choices = []
    for heading, members in listed:
        choices += [(heading, heading)] * bool(heading) + [(title(name), name) for name in members]
    box = ComboBox(value=current, choices=choices)
    box.native.setMaxVisibleItems(_ROWS_SHOWN)
    for row, (_, name) in enumerate(choices):
        item: Any = box.native.model().item(row)
        if name in _HEADINGS.values():
            font = item.font()
            font.setBold(True)
            item.setFont(font)
            item.setEnabled(False)
        else:
            item.setToolTip(summary(name))
    return box
