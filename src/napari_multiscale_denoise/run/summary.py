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
from pathlib import Path
from typing import Any

from ..core.notes import to_act_on
from ..io import Written
from ..noise.model import NoiseModel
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
    hints: tuple[str, ...] = ()
    """Settings that would do better."""


@dataclass(frozen=True)
class Outcome:
    """One image of a batch. It has either `written` or `error`."""

    source: Path
    series: int | None = None
    axes: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    written: Written | None = None
    error: Exception | None = None
    review: Review | None = None

    def row(self) -> dict[str, str]:
        """Its text under each of the `COLUMNS`. The noise is each channel's sigma, from dark to bright."""
        sigmas, cautions = [], [*self.notes, *(self.written.notes if self.written else ())]
        if self.review:
            cautions += [self.review.verdict] * self.review.lost_structure + list(self.review.hints)
        for noise in _noise_in(self.written.recipe or {} if self.written else {}):
            if not isinstance(noise, NoiseModel):
                sigmas.append(f"{noise:.4g}")
                continue
            for channel in noise.channels:
                cautions += [note.about(f"Channel {len(sigmas)}") for note in channel.warnings()]
                sigmas.append(" to ".join(dict.fromkeys(f"{channel.sigmas[end]:.4g}" for end in (0, -1))))
        cells = (
            self.source,
            "" if self.series is None else self.series,
            self.written.path if self.written else "",
            self.axes,
            "; ".join(sigmas),
            " ".join(to_act_on(cautions, "command", self.written.recipe if self.written else None)),
            f"{self.seconds:.1f}",
            f"failed: {explain(self.error)}" if self.error else "written",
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
    outcomes: list[Outcome] = field(default_factory=list)
    _saved: int = 0

    @classmethod
    def in_folder(cls, folder: Path, *, overwrite: bool) -> Summary:
        """`summary.csv`, numbered if that is taken. With `overwrite`, an earlier table gives way, and nothing else."""
        paths = (folder / f"summary{f'-{number}' * (number > 1)}.csv" for number in itertools.count(1))
        return cls(next(path for path in paths if not os.path.lexists(path) or (overwrite and _is_table(path))))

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
        for row in (outcome.row() for outcome in self.outcomes[self._saved :]):
            table.writerow(row | {name: _as_text(row[name]) for name in ("file", "output", "warnings")})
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


def _is_table(path: Path) -> bool:
    header = (",".join(COLUMNS) + "\r\n").encode(_ENCODING)
    return path.is_file() and path.read_bytes().startswith(header)
