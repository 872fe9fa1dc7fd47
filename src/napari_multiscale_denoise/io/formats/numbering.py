"""What the names of a folder's files say about their order. An order that is in doubt is refused."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ..arrays import UnreadableError
from ..image import UNKNOWN
from ..series import SEPARATE

LABELS = {
    **dict.fromkeys(("t", "tp", "time"), "T"),
    **dict.fromkeys(("z", "slice"), "Z"),
    **dict.fromkeys(("c", "ch", "channel", "w"), "C"),
    **dict.fromkeys(("lambda", "wavelength"), "E"),
}
_SEPARATE_IN_SHORT = ("s", "p", "f", "m", "v", "xy")  # too short to trust where they are the only counter
_SECONDS: dict[str, int | Fraction] = {
    "d": 86400,
    "h": 3600,
    "min": 60,
    "m": 60,
    "sec": 1,
    "s": 1,
    "ms": Fraction(1, 1000),
}
_UNITS = {"um": "Z", "µm": "Z", "μm": "Z", "nm": "C"}
_SPAN = r"(\d+(?:\.\d+)?)(d|h|min|ms|m|sec|s)"
_NUMBER = re.compile(
    r"(?P<date>(?:19|20)\d\d(?:[-_]?\d\d){2}(?:[-_ t]\d\d(?:[-_:.]?\d\d){1,2})?(?!\d)|\d\d(?::\d\d){1,2})"
    rf"|(?P<span>{_SPAN}(?:_?{_SPAN})*(?![a-z\d]))"  # 0.25s, 01h30m
    r"|(?P<decimal>(?<!\d\.)\d+\.\d+(?!\.?\d))"
    r"|\d+"
)
_LISTED = 5  # missing numbers in one note


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Frame 2 before frame 10."""
    from natsort import natsorted

    return natsorted(paths, key=lambda path: str(path).casefold())


class Layout(NamedTuple):
    """The length and letter of an axis for each counter in the names (t03_z12), the files in order, and any gaps."""

    counts: list[int]
    axes: str
    files: list[Path]
    notes: list[str]


class _Name(NamedTuple):
    texts: tuple[str, ...]  # around the numbers
    numbers: tuple[re.Match[str], ...]
    signs: tuple[str, ...]  # the + or - before each number, which may be a mere separator


@dataclass(frozen=True)
class _Counter:
    """A number that differs between the names, with its value in each."""

    place: int
    word: str
    letter: str
    values: tuple[Fraction, ...]
    padded: bool  # with zeros, as only a frame's number is

    @property
    def steps(self) -> list[Fraction]:
        return sorted(set(self.values))

    @property
    def is_unbroken(self) -> bool:
        return all(later - earlier == 1 for earlier, later in itertools.pairwise(self.steps))


def groups_of(files: Sequence[Path]) -> list[list[Path]]:
    """The files of each position, well or view, or of each name that has a run of frames or slices to itself."""
    names = _names(files)
    if len({len(name.numbers) for name in names}) > 1:
        return [list(files)]
    counters = _counters(names)
    apart = [c.place for c in counters if c.word in SEPARATE or (c.word in _SEPARATE_IN_SHORT and len(counters) > 1)]
    words = [_word(text) for text in names[0].texts[:-1]]
    if "w" in words and "p" in words[words.index("w") :]:  # before a position, W is the well and no wavelength
        apart += [counter.place for counter in counters if counter.word == "w"]
    texts = [i for i in range(len(names[0].texts)) if len({name.texts[i] for name in names}) > 1]
    if any(counter.letter and counter.place not in texts for counter in counters):
        apart += [c.place for c in counters if c.place in texts and len(c.word) == 1]  # a well, such as B03
    elif len({name.texts for name in names}) == len(names):
        texts = []  # no name has a run
    groups: dict[tuple[object, ...], list[Path]] = {}
    for file, name in zip(files, names, strict=True):
        key = (*(name.texts[i] for i in texts), *(name.numbers[i][0] for i in apart))
        groups.setdefault(key, []).append(file)
    return list(groups.values())


def layout_of(path: Path, files: Sequence[Path]) -> Layout:
    """For one group's files, in natural order."""
    names = _names(files)
    if len({name.texts for name in names}) > 1:
        return Layout([len(files)], UNKNOWN, _unlike_names(path, files, names), [])
    counters = _placing(_counters(names), len(files))
    if counters is None:
        raise _ambiguous(path, f"the numbers in {files[0].name} to {files[-1].name} give no one order")
    places = dict(zip(zip(*(counter.values for counter in counters), strict=True), files, strict=True))
    grid = itertools.product(*(counter.steps for counter in counters))
    if hole := next((place for place in grid if place not in places), None):
        where = ", ".join(_spelt(counter, number) for counter, number in zip(counters, hole, strict=True))
        raise UnreadableError(path, f"its names do not make a full grid: the file for {where} is missing")
    return Layout(
        [len(counter.steps) for counter in counters],
        "".join(counter.letter or UNKNOWN for counter in counters),
        [places[place] for place in sorted(places)],
        [note for counter in counters for note in _gaps(counter)],
    )


def _ambiguous(path: Path, cause: str) -> UnreadableError:
    advice = "Name the frames alike, as in cell_t001_z01.tif, or give a folder as the output to denoise each by itself"
    return UnreadableError(path, f"{cause}. {advice}")


def _names(files: Sequence[Path]) -> list[_Name]:
    """From their common folder on, and without their endings."""
    common = len(Path(os.path.commonpath([file.parent for file in files])).parts)
    names = []
    for file in files:
        text = "/".join((*file.parent.parts[common:], file.stem.removesuffix(".ome"))).casefold()
        numbers = tuple(_NUMBER.finditer(text))
        edges = [0, *(edge for number in numbers for edge in number.span()), len(text)]
        texts = [text[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
        signs = tuple(before[-1:] * before.endswith(("-", "+")) for before in texts[:-1])
        bare = (before.removesuffix(sign) for before, sign in zip(texts, (*signs, ""), strict=True))
        names.append(_Name(tuple(bare), numbers, signs))
    return names


def _word(text: str) -> str:
    """The word that labels the number after `text`."""
    return re.split("[^a-z]", text.rstrip("_-= "))[-1]


def _counters(names: Sequence[_Name]) -> list[_Counter]:
    found = []
    for place in range(len(names[0].numbers)):
        numbers = [name.numbers[place] for name in names]
        signs = [name.signs[place] for name in names]
        word, after = _word(names[0].texts[place]), names[0].texts[place + 1]
        unit = next((letter for unit, letter in _UNITS.items() if re.match(f"{unit}(?![a-z])", after)), "")
        unit = "T" if all(number["span"] for number in numbers) else unit
        values = [_value(number) for number in numbers]
        if len(set(signs)) > 1 or names[0].texts[place].endswith(("_", "=")):  # a hyphen that all share separates
            values = [-value if sign == "-" else value for value, sign in zip(values, signs, strict=True)]
        if not unit and any(number["decimal"] for number in numbers):
            values = _decimals_or_versions(values, [number[0] for number in numbers])
        if len({(sign, number[0]) for sign, number in zip(signs, numbers, strict=True)}) > 1:
            padded = len({len(number[0]) for number in numbers}) == 1 and any(n[0].startswith("00") for n in numbers)
            found.append(_Counter(place, word, LABELS.get(word, unit), tuple(values), padded))
    return found


def _value(number: re.Match[str]) -> Fraction:
    if number["span"]:
        return sum((Fraction(count) * _SECONDS[unit] for count, unit in re.findall(_SPAN, number[0])), Fraction())
    return Fraction(re.sub(r"\D", "", number[0]) if number["date"] else number[0])


def _decimals_or_versions(decimals: list[Fraction], texts: list[str]) -> list[Fraction]:
    """1.10 comes before 1.9 as a decimal, and after it as two counters. Where the two differ, even steps decide.

    If nothing does, all get one value, which places no file.
    """
    pairs = [tuple(map(int, re.findall(r"\d+", text))) for text in texts]
    steps = sorted(set(decimals))
    by_size = [pair for _, pair in sorted(zip(map(abs, decimals), pairs, strict=True))]
    distinct = len(steps) >= len(set(pairs))
    if distinct and (by_size == sorted(pairs) or len({b - a for a, b in itertools.pairwise(steps)}) == 1):
        return decimals
    ordered = sorted(set(pairs))
    if all(len(b) == 2 and b[1] in (0, 1, a[-1] + 1) for a, b in itertools.pairwise(ordered)) and steps[0] >= 0:
        ranks = {pair: Fraction(rank) for rank, pair in enumerate(ordered)}
        return [ranks[pair] for pair in pairs]
    return [Fraction()] * len(texts)


def _placing(counters: list[_Counter], count: int) -> list[_Counter] | None:
    """The counters that place the files. Any other is a date, a serial number or the like."""

    def places(chosen: Iterable[_Counter]) -> list[tuple[Fraction, ...]]:
        return list(zip(*(counter.values for counter in chosen), strict=True))

    labelled, others = [c for c in counters if c.letter], [c for c in counters if not c.letter]
    if len(set(places(labelled))) == count:
        return labelled
    enough = [one for one in others if len(set(places([*labelled, one]))) == count]
    serial = [one for one in enough if one.is_unbroken or one.padded]
    for rivals in (serial, enough if enough == others else []):
        if len({tuple(sorted(range(count), key=places([*labelled, one]).__getitem__)) for one in rivals}) == 1:
            return sorted([*labelled, min(rivals, key=lambda one: len(one.steps))], key=lambda one: one.place)
    is_grid = not enough and all(one.is_unbroken and one.steps[0] <= 1 for one in others)
    return counters if is_grid and len(set(places(counters))) == count else None


def _unlike_names(path: Path, files: Sequence[Path], names: Sequence[_Name]) -> list[Path]:
    """The order of names that differ in their words."""
    if not any(len(name.numbers) != len(names[0].numbers) for name in names) and not _counters(names):
        return list(files)  # a, b, c
    first = min(range(len(files)), key=lambda index: len(names[index].numbers))
    rest = [file for index, file in enumerate(files) if index != first]
    copy = re.escape(files[first].name.partition(".")[0]) + r"[-_ ]?\(?\d+\)?"
    if all(re.fullmatch(copy, file.name.partition(".")[0]) for file in rest):  # img, img-1, img (2)
        return [files[first], *(layout_of(path, rest).files if len(rest) > 1 else rest)]
    odd = next(file for file, name in zip(files, names, strict=True) if name.texts != names[0].texts)
    raise _ambiguous(path, f"{files[0].name} and {odd.name} are not named as frames of one series")


def _spelt(counter: _Counter, number: Fraction) -> str:
    return f"{counter.word}{float(number):.15g}"


def _gaps(counter: _Counter) -> list[str]:
    steps = counter.steps
    if counter.letter == "C" or len(steps) < 2:  # channels go by detector or wavelength
        return []
    parts = math.lcm(*(step.denominator for step in steps))
    numbers = [int(step * parts) for step in steps]
    stride = math.gcd(*(later - earlier for earlier, later in itertools.pairwise(numbers)))
    if not (count := (numbers[-1] - numbers[0]) // stride + 1 - len(numbers)):
        return []
    if count > 2 * len(numbers):  # a clock, say
        return ["The numbers in the names are not evenly spaced, so the planes may not be."]
    missing = sorted(set(range(numbers[0], numbers[-1], stride)) - set(numbers))
    listed = ", ".join(_spelt(counter, Fraction(number, parts)) for number in missing[:_LISTED])
    listed += f" and {count - _LISTED:,} more" * (count > _LISTED)
    return [f"The numbering has gaps (missing: {listed}), so the planes are not evenly spaced."]
