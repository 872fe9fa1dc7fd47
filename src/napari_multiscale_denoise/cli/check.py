"""`msdenoise check`."""

from dataclasses import replace
from pathlib import Path

from ..assess.checking import as_judge
from ..assess.files import check_image
from ..core import parallel
from ..core.notes import to_act_on
from ..io import open_image, write_image
from ..io.writing.output import check_output
from ..recipe import Recipe, as_json, overridden
from ..run.planning import holding
from . import console, inputs
from .console import Parser

LOST = 3


def main(parser: Parser, words: list[str]) -> int:
    parser.epilog = f"The exit status is {LOST} if structure was lost."
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="The raw image.")
    add("result", type=Path, metavar="RESULT", help="What any tool made of it, in the same shape and units.")
    add("--places", action="store_true", help="List every place, and not only the clearest.")
    add("--map", type=Path, metavar="FILE", help="Write an image that marks the places, in a format of `run`.")
    add("--overwrite", action="store_true", help="Replace an earlier map.")
    inputs.add_noise_options(parser)
    inputs.add_options(parser)
    options = parser.parse_args(words)

    image, result = inputs.opened(options), open_image(options.result)
    own = Recipe.checked(result.recipe, f"the recipe in {options.result}") if result.recipe else Recipe()
    known = overridden(as_judge(own), inputs.noise_fields(options), lambda method: method)
    if own.align:  # its record has the shifts
        known = known.model_copy(update={"record": own.record})
    sources = (*image.sources, *result.sources)
    if options.map:
        check_output(replace(image, sources=sources), options.map, overwrite=options.overwrite)
    with console.counting("checking") as progress, parallel.session(cancel=console.current.cancel):
        report = check_image(image, result, known, own if result.recipe else None, progress)
    for warning in to_act_on(report.warnings, "command", dict(own)):
        console.say(f"{options.input}: {warning}")
    console.emit("\n".join([report.text, *map(report.where, report.places if options.places else ())]))
    if options.map:
        stored = as_json(holding(own, "lost structure"))
        marks = replace(
            image, data=report.map, axes=report.axes, levels=(), displays=(), sources=sources, recipe=stored
        )
        console.emit(console.printable(f"Wrote {write_image(marks, options.map, overwrite=options.overwrite).path}"))
    return LOST if report.lost_structure else 0
