"""The `msdenoise` command. Each subcommand is a module that is imported only when it is chosen."""

import glob
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from .. import __version__
from .console import FAILED, MISTAKES, USAGE, Parser, UsageError, complain, interruptible

__all__ = ["main"]

_COMMANDS = {
    "run": "Denoise files.",
    "view": "Open files in napari, beside the Denoise widget.",
    "noise": "Measure an image's noise.",
    "check": "Test whether a result, from any tool, has lost structure.",
    "recovery": "Measure how much of a faint object denoising keeps, by planting some in an image.",
    "rank": "Order methods and settings by their estimated error on an image.",
    "suggest": "Find the strength with the least estimated error on an image.",
    "uncertainty": "Write each pixel's expected error in what `run` would write.",
    "describe": "Print a paragraph for a paper's methods section, from a result.",
    "calibrate": "Make a camera's noise model from dark and flat frames.",
    "methods": "List the methods and their parameters.",
    "demo": "Denoise the built-in sample, and show it if there is a display.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = [name for word in (sys.argv[1:] if arguments is None else arguments) for name in _expanded(word)]
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # a file that is damaged gets one line, which is ours
    with interruptible() as interruption:
        try:
            return _dispatch(words)
        except BrokenPipeError:  # the reader has had enough, as in `msdenoise methods | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except BaseException as error:
            # Libraries wrap an interrupt in errors of their own, so go by the signal and not by the type.
            if interruption.signal or isinstance(error, KeyboardInterrupt):
                return interruption.report(error)
            if not isinstance(error, MISTAKES):
                raise
            complain(error)
            return USAGE if isinstance(error, UsageError) else FAILED


def _expanded(word: str) -> list[str]:
    """The files that a word with * or ? stands for, which the shells of Windows leave to the program."""
    if word.startswith("-") or not {"*", "?"} & set(word) or os.path.lexists(word):
        return [word]
    names = sorted(glob.glob(word.replace("[", "[[]")))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    return [f".{os.sep}{name}" if name.startswith("-") else name for name in names] or [word]


def _dispatch(words: list[str]) -> int:
    if words and words[0] in _COMMANDS:
        parser = Parser(prog=f"msdenoise {words[0]}", description=_COMMANDS[words[0]])
        return importlib.import_module(f".{words[0]}", __name__).main(parser, words[1:])
    parser = Parser(
        prog="msdenoise",
        description="Blind, training-free denoising of microscopy images and stacks.",
        epilog="`msdenoise COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, description in _COMMANDS.items():
        commands.add_parser(name, help=description)
    parser.parse_args(words)
    parser.print_help()
    return 0
