"""`msdenoise methods`."""

import shutil
import textwrap

from ..core.method import create
from ..core.registry import names
from .console import Parser, emit
from .parameters import describe, summary

_COLUMN = 24


def main(parser: Parser, words: list[str]) -> int:
    parser.add_argument("names", nargs="*", metavar="METHOD", help="Show only these.")
    width = max(min(shutil.get_terminal_size().columns, 120), 40)
    for method in [create(name) for name in parser.parse_args(words).names or names()]:
        emit(textwrap.fill(f"{method.name}: {summary(method)}", width, subsequent_indent="  "))
        for usage, meaning in describe(method):
            lead = f"  {usage}".ljust(_COLUMN - 2) + "  "
            if len(lead) > _COLUMN:
                emit(lead.rstrip())
                lead = " " * _COLUMN
            emit(textwrap.fill(meaning, width, initial_indent=lead, subsequent_indent=" " * _COLUMN))
        emit("")
    return 0
