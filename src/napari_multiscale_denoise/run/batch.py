"""Many files with one recipe, for the command and the viewer alike. One bad file does not stop the rest."""

from __future__ import annotations

import os
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ..core.notes import Interface
from ..core.ownership import is_litter
from ..core.parallel import Cancelled, session
from ..io import Image, SeveralSeriesError, Written, open_image, write_whole
from ..io.formats import is_folder, output_format, reader_of, real, stem
from ..io.formats.numbering import in_natural_order
from ..recipe import Recipe
from .errors import explain
from .labelling import labelled, recipe_for, spacing_notes
from .planning import Planner, plan
from .report import Report
from .summary import Outcome, Review, Summary
from .to_file import denoise_to_file

if TYPE_CHECKING:
    from .cluster import Cluster

FORMATS = ("tif", "ome.tif", "ome.zarr", "mrc")


@dataclass(frozen=True)
class Status:
    """Where a batch is: at `done` of the `total` pixels of the image `name`, and at `share` of all its work."""

    name: str
    done: int
    total: int
    share: float


@dataclass(frozen=True)
class Batch:
    """How each image is denoised. The callbacks may come from any thread, one call at a time."""

    recipe: Recipe
    axes: str | None = None
    spacing: Mapping[str, float] | None = None
    """Deliberate corrections. Unlike the recipe's, they overrule what a file states."""
    series: int | Literal["all"] | None = None
    recursive: bool = False
    format: str | None = None
    """One of `FORMATS`. By default a TIFF or a Zarr store keeps its own, and the rest become ImageJ TIFFs."""
    same_dtype: bool = False
    overwrite: bool = False
    resume: bool = False
    threads: int | None = None
    cluster: Cluster | None = None
    planner: Planner = plan
    review: Callable[[Image, Written], Review] | None = None
    """Looks at each finished result."""
    describe: Callable[[Sequence[tuple[Path, Image]]], str] = lambda results: ""
    """Gives the report its methods text."""
    interface: Interface = "command"
    """Whose controls the table's and the report's advice names."""
    cancel: threading.Event = field(default_factory=threading.Event)
    progress: Callable[[Status], object] = lambda status: None
    opened: Callable[[Path, Image], object] = lambda source, image: None
    """Called before the work on an image, whose `notes` say what was assumed."""
    finished: Callable[[Outcome], object] = lambda outcome: None

    def run(self, sources: Sequence[Path], folder: Path) -> Summary:
        """Denoise each file, and each image in each folder, into `folder`, beside a table and a report of them all.

        Cancelling raises `Cancelled`, and leaves the finished results, with the table and the report so far.
        """
        inputs, passed_over = self._inputs(sources, folder)
        summary, report = Summary.in_folder(folder, self.interface, overwrite=self.overwrite), Report(self.interface)
        if any(map(os.path.exists, inputs)):
            folder.mkdir(parents=True, exist_ok=True)
        complete = False
        try:
            for outcome, image in self._outcomes(inputs, folder, passed_over):
                summary.add(outcome)
                report.add(outcome, image if self.planner is plan else None)
            complete = True
        finally:
            if summary.outcomes and folder.is_dir() and self.planner is plan:
                try:
                    page = report.as_html(self.describe(report.results), complete=complete)
                    write_whole(summary.report, page, overwrite=self.overwrite)
                except (OSError, ValueError) as error:
                    warnings.warn(f"There is no report: {explain(error)}", stacklevel=2)
        return summary

    def _outcomes(
        self, inputs: dict[Path, Path], folder: Path, passed_over: dict[Path, str]
    ) -> Iterator[tuple[Outcome, Image | None]]:
        outputs = _Outputs(folder, {real(file) for file in inputs})
        waiting = set(outputs.inputs)
        for file, place in inputs.items():
            if real(file) not in waiting:
                continue  # it belongs to a set of files that is done
            before = len(inputs) - len(waiting)
            for one in self._images(file):
                if self.cancel.is_set():
                    raise Cancelled
                if not one.index:
                    waiting -= set(map(real, one.files))
                width = (len(inputs) - len(waiting) - before) / len(inputs) / one.count
                start = before / len(inputs) + one.index * width
                name = f"_series{one.series}" * (one.count > 1) + f".{self.format or _default_format(file)}"
                yield self._attempt(one, partial(outputs.claim, one, place, name), start, width)
        for file, reason in passed_over.items():
            self.finished(outcome := Outcome(file, skipped=reason))
            yield outcome, None

    def run_one(self, source: Path, target: Path) -> Outcome:
        """Denoise a file, or a folder as one stack, into `target`."""
        one = _open(source, None if self.series == "all" else self.series, self.axes)
        return self._attempt(one, lambda: target, 0, 1)[0]

    def _inputs(self, sources: Sequence[Path], folder: Path) -> tuple[dict[Path, Path], dict[Path, str]]:
        """Each input once, with the subfolder that its result goes to; and all else in the folders, with a reason."""
        several = self.recursive and sum(map(is_folder, sources)) > 1
        found: dict[Path, tuple[Path, Path]] = {}
        others: dict[Path, str] = {}
        for source in sources:
            entries = dict(_walk(source, {real(folder)}, self.recursive)) if is_folder(source) else {}
            others |= {entry: reason for entry, reason in entries.items() if reason}
            files = [entry for entry, reason in entries.items() if not reason]
            for file in files:
                found.setdefault(real(file), (file, Path(real(source).name * several, file.parent.relative_to(source))))
            if not files:
                found.setdefault(real(source), (source, Path()))
        named = set(map(real, sources))
        return dict(found.values()), {entry: why for entry, why in others.items() if real(entry) not in named}

    def _images(self, file: Path) -> Iterator[_Opened]:
        first = _open(file, None if self.series == "all" else self.series, self.axes)
        if self.series != "all" or not isinstance(first.image, SeveralSeriesError):
            yield first
            return
        count = len(first.image.names)
        for index in range(count):
            one = _open(file, index, self.axes)
            yield replace(one, index=index, count=count, files=(*first.files, *one.files))

    def _attempt(
        self, one: _Opened, target: Callable[[], Path], start: float, width: float
    ) -> tuple[Outcome, Image | None]:
        """What became of an image, and the image as it was taken. `start` and `width` are its part of the batch."""
        outcome, image = Outcome(one.source, one.series), None
        try:
            if isinstance(one.image, Exception):
                raise one.image
            image = labelled(one.image, self.recipe)
            recipe = recipe_for(image, self.recipe, self.spacing)
            image = replace(image, notes=image.notes + (() if self.spacing else spacing_notes(self.recipe, recipe)))
            outcome, path = replace(outcome, axes=image.axes, notes=image.notes), target()
            self.opened(one.source, image)
            name = image.name
            written = denoise_to_file(
                image,
                recipe,
                path,
                spacing=self.spacing,
                same_dtype=self.same_dtype,
                overwrite=self.overwrite,
                progress=lambda done, total: self.progress(
                    Status(name, done, total, start + width * done / max(total, 1))
                ),
                cancel=self.cancel,
                threads=self.threads,
                cluster=self.cluster,
                resume=self.resume,
                planner=self.planner,
            )
            with session(self.threads, self.cancel):
                outcome = replace(outcome, written=written, review=self.review(image, written) if self.review else None)
        except Exception as error:
            if self.cancel.is_set():
                raise
            outcome = replace(outcome, error=error)
        outcome = replace(outcome, seconds=time.monotonic() - one.began)
        self.finished(outcome)
        if outcome.error:
            traceback.clear_frames(outcome.error.__traceback__)  # they hold the image's tiles and open files
        return outcome, image


@dataclass(frozen=True)
class _Opened:
    """An image, or why it did not open."""

    source: Path
    series: int | None
    image: Image | Exception
    files: tuple[Path, ...]  # all of its set
    began: float
    index: int = 0
    count: int = 1  # of the file's series that the batch does


def _open(source: Path, series: int | None, axes: str | None) -> _Opened:
    began = time.monotonic()
    try:
        image = open_image(source, series=series, axes=axes)
    except Exception as error:
        return _Opened(source, series, error, (source, *getattr(error, "files", ())), began)
    # In a set, a series goes by the name of its own first file, and not by that of the file that led to it.
    named = source if image.sources[0].name == source.absolute().name else source.with_name(image.sources[0].name)
    return _Opened(source if source.is_dir() else named, series, image, (source, *image.sources), began)


@dataclass
class _Outputs:
    """Gives each image a place that is no input's, and no other image's."""

    folder: Path
    inputs: set[Path]
    _taken: dict[str, Path] = field(default_factory=dict)

    def claim(self, one: _Opened, subfolder: Path, ending: str) -> Path:
        path = self.folder / subfolder / (stem(one.source.absolute()) + ending)
        if real(path) in self.inputs:
            raise ValueError(f"Writing {path} would replace an input. Choose another folder.")
        if (first := self._taken.setdefault(str(path).casefold(), one.source)) != one.source:  # many disks ignore case
            raise ValueError(f"{path} is also the output of {first}. Rename one.")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def _default_format(file: Path) -> str:
    kind = output_format(file)
    return "tif" if kind in (None, "mrc") else str(kind)


def _walk(folder: Path, seen: set[Path], recursive: bool) -> Iterator[tuple[Path, str]]:
    """What a folder holds, each with the reason for passing it over, if there is one.

    No subfolder is entered twice, so links cannot loop, and results are not taken in.
    """
    seen.add(real(folder))
    try:
        entries = [entry for entry in in_natural_order(folder.iterdir()) if not is_litter(entry.name)]
        inner = dict.fromkeys(filter(is_folder, entries))
    except OSError:
        yield folder, ""  # opening it fails likewise, which gives it its line in the table
        return
    for entry in (entry for entry in entries if entry not in inner):
        hidden = "it is hidden" * entry.name.startswith(".")
        yield entry, hidden or "its name does not end as an image's does" * (not reader_of(entry))
    for entry in inner:
        hidden_or_ours = entry.name.startswith(".") or entry.suffix == ".partial"
        if not hidden_or_ours and real(entry) not in seen and real(entry) not in real(folder).parents:
            yield from _walk(entry, seen, True) if recursive else [(entry, "subfolders were not asked for")]
