"""The options that spell a recipe, for the commands that denoise."""

import argparse
import re
from pathlib import Path
from typing import Any

from ..core import parallel
from ..core.method import create
from ..core.stored import choices
from ..noise.model import NoiseModel
from ..recipe import Recipe, overridden
from ..run.labelling import stored_recipe
from . import parameters
from .console import Parser, UsageError


def parse(parser: Parser, words: list[str]) -> tuple[argparse.Namespace, Recipe]:
    """Add these options to the parser's own, `--axes` and `--threads` among them, and read them all.

    The method decides which further options there are, so it is read first.
    """
    early = Parser(prog=parser.prog, add_help=False)
    early.add_argument("--method")
    early.add_argument("--recipe", type=Path)
    chosen = early.parse_known_args(words)[0]
    base = stored_recipe(chosen.recipe) if chosen.recipe else None
    try:
        method = base.method if base and chosen.method in (None, base.method.name) else create(chosen.method or "auto")
    except ValueError as error:
        raise UsageError(str(error)) from None
    _add_options(parser)
    method = parameters.configure(method, parser, words)
    options, unknown = parser.parse_known_intermixed_args(words)
    if unknown:
        option = unknown[0].partition("=")[0]
        own = [parameters.flag(name) for name in type(method).model_fields]
        close = choices(option, [*own, *re.findall(r"--[\w.-]+", parser.format_help())]).partition("Choose")[0]
        parser.error(f"unknown option {option}; {close}{method.name} takes {', '.join(own)}")

    fields: dict[str, Any] = {} if base and chosen.method is None else {"method": method}
    if options.sigma is not None or options.noise:
        fields |= {"sigma": options.sigma, "noise": options.noise and NoiseModel.load(options.noise)}
    names = ("axes", "spacing", "temporal", "align", "remove_hot_pixels", "remove_stripes")
    fields |= {name: value for name in names if (value := getattr(options, name)) is not None}
    try:
        with parallel.session(options.threads):  # which checks the number
            return options, overridden(base or Recipe(), fields, lambda own: parameters.configure(own, Parser(), words))
    except ValueError as error:
        raise UsageError(str(error)) from None


def _spacing(text: str) -> dict[str, str]:
    steps = [part.partition("=") for part in text.split(",")]
    if not all(step for _, _, step in steps):
        raise argparse.ArgumentTypeError(f"write it as Z=0.5,Y=0.1,X=0.1; got {text!r}")
    return {axis.strip().upper(): step for axis, _, step in steps}


def _add_options(parser: Parser) -> None:
    parser.epilog = f"`{parser.prog} --method M --help` shows another method's parameters."
    add = parser.add_argument_group("denoising").add_argument
    switch = argparse.BooleanOptionalAction
    add("--method", metavar="M", help="One of `msdenoise methods`. Default: auto.")
    add("--recipe", metavar="FILE", help="A saved recipe, or an earlier result. Other options override it.")
    add("--sigma", metavar="S", help="The standard deviation of white noise, in image units. Default: measured.")
    add("--noise", metavar="FILE", help="A noise model from `msdenoise noise --json`, to use instead of measuring.")
    add("--spacing", type=_spacing, metavar="Z=0.5,Y=0.1,X=0.1", help="The steps, in one unit. Default: the file's.")
    add("--temporal", action=switch, help="Let the whole movie inform each frame. Default: if the axes have a T.")
    add("--align", action=switch, help="Take the motion out of a movie, and write its shifts to NAME_shifts.csv.")
    add("--remove-hot-pixels", action=switch, help="Replace lone pixels far brighter than their neighbours.")
    add("--remove-stripes", action=switch, help="Take out row and column offsets, bands, shadows and curtains.")
    add("--stripe-angle", dest="remove_stripes", type=float, metavar="DEGREES", help="The same, at this angle only.")
