"""`msdenoise describe`."""

from pathlib import Path

from ..api import describe
from . import console
from .console import Parser


def main(parser: Parser, words: list[str]) -> int:
    parser.add_argument(
        "result", type=Path, metavar="RESULT", help="An image that msdenoise wrote, a batch's folder, or a recipe."
    )
    console.emit("\n".join(map(console.printable, describe(parser.parse_args(words).result).splitlines())))
    return 0
