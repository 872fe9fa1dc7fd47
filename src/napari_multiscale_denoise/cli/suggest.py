"""`msdenoise suggest`."""

import argparse
from pathlib import Path

from ..api import suggest
from ..core.method import create
from ..io.writing.staging import check_target
from ..recipe import Recipe
from . import console, inputs, parameters
from .console import Parser, UsageError


def main(parser: Parser, words: list[str]) -> int:
    early = Parser(prog=parser.prog, add_help=False)
    early.add_argument("--method", default="auto")
    try:
        method = create(early.parse_known_args(words)[0].method)
    except ValueError as error:
        raise UsageError(str(error)) from None
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="An image file, a Zarr store, or a folder of frames.")
    add("--method", metavar="M", help="One of `msdenoise methods`. Default: auto.")
    add(
        "--temporal",
        action=argparse.BooleanOptionalAction,
        help="Use the time points together. Default: if there is a T.",
    )
    add("--save", type=Path, metavar="FILE", help="Save the recipe, for `msdenoise run --recipe`.")
    add("--overwrite", action="store_true", help="Replace that file if it exists.")
    inputs.add_noise_options(parser)
    inputs.add_options(parser)
    method = parameters.configure(method, parser, words)
    options = parser.parse_args(words)

    image = inputs.opened(options)
    if options.save:
        check_target(options.save, image.sources, overwrite=options.overwrite, kind="recipe")
    known = {"axes": image.axes, "spacing": image.lengths(), **inputs.noise_fields(options)}
    with console.counting("trying strengths") as progress:
        recipe = Recipe(method=method, temporal=options.temporal)
        best = suggest(image.data, recipe, **known, progress=progress, cancel=console.current.cancel)
    console.emit(f"--strength {best.method.strength:g}")
    if options.save:
        best.save(options.save)
    return 0
