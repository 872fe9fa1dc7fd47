"""The options of the commands that read an image."""

import argparse

from ..core.stack import check_axes
from .console import Parser


def add_options(parser: Parser) -> None:
    group = parser.add_argument_group("input")
    meaning = "A letter for each axis, in stored order: T, Z, C, Y, X, S (RGB). Default: what the file says."
    group.add_argument("--axes", type=_axes, help=meaning)
    group.add_argument("--series", type=int, metavar="N", help="Which image of a file that holds several, from 0.")


def _axes(text: str) -> str:
    try:
        return check_axes(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
