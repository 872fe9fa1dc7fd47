"""One methods text for the many results of a batch."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..io import Image, open_image
from ..io.formats import is_folder, output_format
from ..io.formats.numbering import in_natural_order
from ..recipe import Recipe, as_json
from .describing import describe

_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)")
_NAMED = 3  # results in the heading of a paragraph


def describe_folder(folder: Path) -> str:
    """For every result in a folder and its subfolders."""
    if not (text := describe_results(_results_in(folder))):
        raise ValueError(f"{folder} holds no image that msdenoise wrote")
    return text


def describe_results(results: Iterable[tuple[Path, Image]]) -> str:
    """A paragraph for each way in which they were made, and the references. Figures that differ become ranges."""
    alike: dict[str, dict[Path, list[str]]] = defaultdict(dict)
    references: set[str] = set()
    for path, image in results:
        recipe = Recipe.checked(image.recipe, f"the recipe in {path}")
        paragraph, *cited = describe(recipe, image).splitlines()
        references.update(filter(None, cited))
        pieces = _NUMBER.split(paragraph)
        settings = as_json(recipe)["method"], recipe.record and recipe.record.release, image.channel_names
        alike[json.dumps([pieces[::2], settings])][path] = pieces
    paragraphs = [
        f"For {_some(list(group))}: " * (len(alike) > 1) + "".join(map(_spanning, zip(*group.values(), strict=True)))
        for group in alike.values()
    ]
    return "\n\n".join([*paragraphs, "\n".join(sorted(references))]).strip()


def _spanning(pieces: tuple[str, ...]) -> str:
    """The words that all share, or the range of their numbers."""
    if len(set(pieces)) == 1:
        return pieces[0]
    ordered = sorted(pieces, key=lambda number: float(number.replace(",", "")))
    return f"{ordered[0]}–{ordered[-1]}"


def _some(paths: list[Path]) -> str:
    more = len(paths) - _NAMED
    return ", ".join(path.name for path in paths[:_NAMED]) + f" and {more:,} more" * (more > 0)


def _results_in(folder: Path) -> Iterator[tuple[Path, Image]]:
    for entry in in_natural_order(folder.iterdir()):
        if entry.name.startswith(".") or entry.suffix == ".partial":
            continue
        if is_folder(entry) and not entry.is_symlink():
            yield from _results_in(entry)
        elif output_format(entry) and entry.exists():
            with suppress(ValueError):  # raw data may lie among the results
                if (image := open_image(entry)).recipe is not None:
                    yield entry, image
