"""What became of each image of a batch, as a table that a spreadsheet opens."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..core.notes import Interface, Note, to_act_on
from ..core.ownership import Kind, check_replaceable
from ..io import Written
from ..noise.model import ChannelNoise, NoiseModel
from ..recipe import Recipe, of_channel
from .errors import explain

COLUMNS = ("file", "series", "output", "axes", "noise", "warnings", "seconds", "outcome")
_ENCODING = "utf-8-sig"  # without the mark, Excel takes the text for the system's code page
_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r\n]|[\d\s.,:/eE%-]+$")  # what a spreadsheet runs, or takes for a number


@dataclass(frozen=True)
class Review:
    """What a look at a finished result and its input found, in plain words."""

    verdict: str
    lost_structure: bool = False
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """One image of a batch. It has `written` or `error`, or says why it was `skipped`."""

    source: Path
    series: int | None = None
    axes: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    written: Written | None = None
    error: Exception | None = None
    review: Review | None = None
    skipped: str = ""

    @cached_property
    def _noises(self) -> list[ChannelNoise | float]:
        found = _noise_in(self.written.recipe) if self.written and self.written.recipe else ()
        return [one for noise in found for one in (noise.channels if isinstance(noise, NoiseModel) else [noise])]

    def cautions(self, interface: Interface = "command") -> tuple[str, ...]:
        """What was assumed, any structure that was lost, and what the noise model and the check warn of."""
        notes = [*self.notes, *(self.written.notes if self.written else ())]
        if self.review:
            notes += [self.review.verdict] * self.review.lost_structure
        for index, noise in enumerate(self._noises):
            if isinstance(noise, ChannelNoise):
                notes += [note.about(f"Channel {index}") for note in noise.warnings()]
        told = {note.kind for note in notes if isinstance(note, Note)}
        seen = self.review.warnings if self.review else ()
        notes += [note for note in seen if not (isinstance(note, Note) and note.kind in told)]
        return to_act_on(notes, interface, self.written.recipe if self.written else None)

    def row(self, interface: Interface = "command") -> dict[str, str]:
        """Its text under each of the `COLUMNS`. The noise is each channel's sigma, from dark to bright."""
        sigmas = (noise.sigmas if isinstance(noise, ChannelNoise) else [noise] for noise in self._noises)
        state = f"skipped: {self.skipped}" if self.skipped else "written"
        cells = (
            self.source,
            "" if self.series is None else self.series,
            self.written.path if self.written else "",
            self.axes,
            "; ".join(" to ".join(dict.fromkeys(f"{own[end]:.4g}" for end in (0, -1))) for own in sigmas),
            " ".join(self.cautions(interface)),
            f"{self.seconds:.1f}",
            f"failed: {explain(self.error)}" if self.error else state,
        )
        return dict(zip(COLUMNS, map(str, cells), strict=True))


def _noise_in(stored: Mapping[str, Any]) -> Iterator[NoiseModel | float]:
    recipe = Recipe.checked({name: value for name, value in stored.items() if name != "method"})
    for own in [of_channel(recipe, index) for index in range(len(recipe.channels))] or [recipe]:
        if (noise := own.noise or own.sigma) is not None:
            yield noise


@dataclass
class Summary:
    """The outcomes so far. Each goes into the file at `path` at once, so that a stopped batch has its table too."""

    path: Path
    report: Path
    """The HTML page, which is written when the batch ends."""
    interface: Interface = "command"
    outcomes: list[Outcome] = field(default_factory=list)
    _saved: int = 0

    @classmethod
    def in_folder(cls, folder: Path, interface: Interface, *, overwrite: bool) -> Summary:
        """`summary.csv` and `report.html`, numbered if either is taken. With `overwrite`, earlier ones give way."""
        endings = (f"-{number}" * (number > 1) for number in itertools.count(1))
        pairs = ((folder / f"summary{ending}.csv", folder / f"report{ending}.html") for ending in endings)
        free = (
            pair for pair in pairs if _is_free(pair[0], "table", overwrite) and _is_free(pair[1], "report", overwrite)
        )
        return cls(*next(free), interface)

    @property
    def results(self) -> list[Path]:
        return [outcome.written.path for outcome in self.outcomes if outcome.written]

    @property
    def failures(self) -> int:
        return sum(outcome.error is not None for outcome in self.outcomes)

    def add(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        if not self.path.parent.is_dir():
            return  # no input existed
        text = io.StringIO()
        table = csv.DictWriter(text, COLUMNS)
        if not self._saved:
            table.writeheader()
        for row in (outcome.row(self.interface) for outcome in self.outcomes[self._saved :]):
            table.writerow(row | {name: _as_text(row[name]) for name in ("file", "output", "warnings", "outcome")})
        mode = "a" if self._saved else "w"
        try:
            with self.path.open(mode, encoding=_ENCODING, errors="backslashreplace", newline="") as file:
                file.write(text.getvalue())
        except OSError as error:  # on Windows, while a spreadsheet shows it; the next image tries again
            warnings.warn(f"The table is not up to date: {explain(error)}", stacklevel=2)
        else:
            self._saved = len(self.outcomes)


def _as_text(cell: str) -> str:
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return re.sub(r";(?=\s*[=+\-@])", ";'", "'" + cell if _NOT_TEXT.match(cell) else cell)


def _is_free(path: Path, kind: Kind, overwrite: bool) -> bool:
    try:
        check_replaceable(path, kind, (",".join(COLUMNS) + "\r\n").encode(_ENCODING))
    except FileExistsError:
        return False
    return overwrite or not os.path.lexists(path)
