"""The options of the commands that read an image."""

import argparse

from ..core.stack import check_axes
from .console import Parser


def add_options(parser: Parser, *, many: bool = False) -> None:
    group = parser.add_argument_group("input")
    meaning = "A letter for each axis, in stored order: T, Z, C, Y, X, S (RGB). Default: what the file says."
    group.add_argument("--axes", type=_axes, help=meaning)
    meaning = "Which image of a file that holds several, from 0" + "; or `all`, into a folder" * many + "."
    group.add_argument("--series", type=_series if many else int, metavar="N", help=meaning)
    if many:
        group.add_argument("--recursive", action="store_true", help="Take subfolders too, and keep their tree.")


def _series(text: str) -> int | str:
    try:
        return "all" if text.lower() == "all" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number or `all`; got {text!r}") from None


def _axes(text: str) -> str:
    try:
        return check_axes(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
