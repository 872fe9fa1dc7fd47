"""`msdenoise recovery`."""

from pathlib import Path

from ..assess.describing import describe, recovery_sentence
from ..assess.recovery import recovery
from ..core import parallel
from ..run.labelling import recipe_for
from . import console, denoising, inputs
from .console import Parser


def main(parser: Parser, words: list[str]) -> int:
    parser.usage = "%(prog)s IN [options]"
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="The raw image.")
    add("--methods-text", action="store_true", help="End with the whole paragraph for a paper, and its references.")
    add("--threads", type=int, metavar="N", help="Default: all cores.")
    inputs.add_options(parser)
    options, recipe = denoising.parse(parser, words)

    image = inputs.opened(options)
    recipe = recipe_for(image, recipe, dict((recipe.spacing or {}).items()) if options.spacing else None)
    with console.counting("planting") as progress, parallel.session(options.threads, console.current.cancel):
        table = recovery(image.data, recipe, progress)
    words_for_a_paper = (
        describe(table.recipe, image, table) if options.methods_text else recovery_sentence(table, image)
    )
    console.emit("\n".join(map(console.printable, [*table.text.splitlines(), "", *words_for_a_paper.splitlines()])))
    return 0
