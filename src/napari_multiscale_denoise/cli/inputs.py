"""The options of the commands that read an image."""

import argparse
from pathlib import Path
from typing import Any

from ..core.notes import to_act_on
from ..core.stack import check_axes
from ..io import Image, open_image
from ..noise.model import NoiseModel
from .console import Parser, say


def add_options(parser: Parser, *, many: bool = False) -> None:
    group = parser.add_argument_group("input")
    meaning = "A letter for each axis, in stored order: T, Z, C, Y, X, S (RGB), E (spectrum), H (lifetime)."
    meaning += " Default: what the file says."
    group.add_argument("--axes", type=_axes, help=meaning)
    meaning = "Which image of a file that holds several, from 0" + "; or `all`, into a folder" * many + "."
    group.add_argument("--series", type=_series if many else int, metavar="N", help=meaning)
    if many:
        group.add_argument("--recursive", action="store_true", help="Take subfolders too, and keep their tree.")


def add_noise_options(parser: Parser) -> None:
    add = parser.add_argument_group("the true noise", "By default it is measured.").add_mutually_exclusive_group()
    add.add_argument("--sigma", type=float, metavar="S", help="The standard deviation of white noise, in image units.")
    add.add_argument("--noise", type=Path, metavar="FILE", help="A model from `msdenoise noise` or `calibrate`.")


def noise_fields(options: argparse.Namespace) -> dict[str, Any]:
    """A recipe's fields, for what the noise options say."""
    if options.noise:
        return {"noise": NoiseModel.load(options.noise)}
    return {} if options.sigma is None else {"sigma": options.sigma}


def opened(options: argparse.Namespace) -> Image:
    """The one input. What was assumed about it is printed."""
    image = open_image(options.input, series=options.series, axes=options.axes)
    for note in to_act_on(image.notes, "command"):
        say(f"{options.input}: {note}")
    return image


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
