"""`msdenoise rank`."""

from pathlib import Path

from ..api import rank
from ..assess.ranking import USUAL_METHODS, candidates
from ..io.writing.staging import check_target
from ..recipe import settings_in_words
from ..run.labelling import stored_recipe
from . import console, inputs
from .console import Parser, UsageError


def main(parser: Parser, words: list[str]) -> int:
    parser.usage = "%(prog)s IN [options]"
    add = parser.add_argument
    add("input", type=Path, metavar="IN", help="An image file, a Zarr store, or a folder of frames.")
    add("--methods", nargs="+", metavar="M", help=f"Default, without --recipes: {' '.join(USUAL_METHODS)}.")
    add("--strengths", nargs="+", type=float, default=[1.0], metavar="X", help="Try each method at each of these.")
    add("--temporal", action="store_true", help="Also try each method that uses time with the frames apart.")
    add("--recipes", nargs="+", type=Path, default=[], metavar="FILE", help="Also try these recipes or results.")
    add("--save", type=Path, metavar="FILE", help="Save the first as a recipe, for `msdenoise run --recipe`.")
    add("--overwrite", action="store_true", help="Replace that file if it exists.")
    inputs.add_noise_options(parser)
    inputs.add_options(parser)
    options = parser.parse_args(words)
    try:
        methods = options.methods or (() if options.recipes else USUAL_METHODS)
        recipes = candidates(methods, options.strengths, try_time=options.temporal)
    except ValueError as error:
        raise UsageError(str(error)) from None

    image = inputs.opened(options)
    names = [settings_in_words(one.model_copy(update={"axes": image.axes})) for one in recipes]
    names += map(str, options.recipes)
    recipes += map(stored_recipe, options.recipes)
    if options.save:
        check_target(options.save, image.sources, overwrite=options.overwrite, kind="recipe")
    known = {"axes": image.axes, "spacing": image.lengths(), **inputs.noise_fields(options)}
    with console.counting("ranking") as progress:
        ranking = rank(image.data, recipes, **known, progress=progress, cancel=console.current.cancel)
    name_of = dict(zip(map(id, recipes), names, strict=True))
    for number, entry in enumerate(ranking, 1):
        name = name_of[id(entry.recipe)]
        console.emit(console.printable(f"{number:2}. {name:{max(map(len, names))}}  {entry.standing}"))
    if options.save:
        ranking[0].recipe.save(options.save)
    return 0
