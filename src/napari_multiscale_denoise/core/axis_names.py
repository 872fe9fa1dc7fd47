"""The axis letters for the names that files and xarray give their dimensions."""

from collections.abc import Iterable

_SPELLINGS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "Z": ("z", "depth", "slice", "plane"),
    "C": ("c", "ch", "channel", "channels"),
    "E": ("e", "λ", "lambda", "wavelength", "wavelengths", "wavenumber", "energy", "spectrum", "spectral"),
    "H": ("h", "lifetime", "microtime", "tcspc", "decay"),
    "Y": ("y", "height", "row"),
    "X": ("x", "width", "column", "col"),
    "S": ("s", "rgb", "rgba"),
}
_LETTERS = {name: letter for letter, names in _SPELLINGS.items() for name in names}


def letters_for(names: Iterable[object]) -> list[str | None]:
    """The letter for each name, or None. Beside "w" and without a Y, "h" is the height."""
    words = [str(name).lower() for name in names]
    letters = [_LETTERS.get(word) for word in words]
    if "Y" in letters or "h" not in words:
        return letters
    plane = {"h": "Y", "w": "X"} if "w" in words and "X" not in letters else {"h": None}
    return [plane.get(word, letter) for word, letter in zip(words, letters, strict=True)]
