"""`msdenoise run`."""

import argparse
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from ..core import parallel
from ..core.method import create
from ..core.stored import choices
from ..io import Image, Written, can_read, open_image
from ..noise.model import NoiseModel
from ..recipe import Recipe, overridden
from ..run.to_file import denoise_to_file
from . import batch, console, inputs, parameters
from .console import FAILED, MISTAKES, Parser, UsageError


def main(parser: Parser, words: list[str]) -> int:
    options, recipe = _parse(parser, words)
    pairs = batch.pairs(options.inputs, options.output, options.format)
    failures = 0
    covered: set[Path] = set()
    with _cluster(options) as cluster, console.working(options.quiet):
        for pair in pairs:
            if pair.source.absolute() in covered:
                continue  # another file of a multi-file OME-TIFF that is done
            try:
                if pair.fault:
                    raise ValueError(pair.fault)
                image = open_image(pair.source, series=options.series, axes=recipe.axes)
                covered.update(image.sources)
                _denoise(image, recipe, pair, options, cluster)
            except Exception as error:
                if console.current.signal or (len(pairs) == 1 and not isinstance(error, MISTAKES)):
                    raise
                console.complain(error, pair.source)
                failures += 1
    if failures and len(pairs) > 1:
        console.say(f"{failures} of {len(pairs)} inputs failed.")
    return FAILED if failures else 0


def _denoise(image: Image, recipe: Recipe, pair: batch.Pair, options: argparse.Namespace, cluster: Any) -> None:
    for note in image.notes:
        console.say(f"{pair.source}: {note}")
    with console.progress_bar(image.name, options.quiet) as progress:
        written = denoise_to_file(
            image,
            recipe,
            pair.target,
            same_dtype=options.dtype == "same",
            overwrite=options.overwrite,
            progress=progress,
            cancel=console.current.cancel,
            threads=options.threads,
            cluster=cluster,
            resumable=True,
            resume=options.resume,
        )
    report(written, options.quiet)


def report(written: Written, quiet: bool = False) -> None:
    for note in written.notes:
        console.say(f"{written.path}: {note}")
    if not quiet:
        console.emit(console.printable(f"Wrote {written.path}"))


def _cluster(options: argparse.Namespace) -> AbstractContextManager[Any]:
    if options.scheduler is None and options.workers is None:
        return nullcontext()
    from ..run import cluster

    if options.scheduler is None:
        return cluster.local(options.workers, options.threads)
    return cluster.joined(options.scheduler, options.threads)


def _parse(parser: Parser, words: list[str]) -> tuple[argparse.Namespace, Recipe]:
    """The method decides which further options there are, so it is read first."""
    early = Parser(prog=parser.prog, add_help=False)
    early.add_argument("--method")
    early.add_argument("--recipe", type=Path)
    chosen = early.parse_known_args(words)[0]
    base = _load(chosen.recipe) if chosen.recipe else None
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
        close = choices(option, [*own, *parser._option_string_actions]).partition("Choose")[0]
        parser.error(f"unknown option {option}; {close}{method.name} takes {', '.join(own)}")

    fields: dict[str, Any] = {} if base and chosen.method is None else {"method": method}
    if options.sigma is not None or options.noise:
        fields |= {"sigma": options.sigma, "noise": options.noise and NoiseModel.load(options.noise)}
    names = ("axes", "spacing", "temporal", "remove_hot_pixels")
    fields |= {name: value for name in names if (value := getattr(options, name)) is not None}
    try:
        with parallel.session(options.threads):  # which checks the number
            return options, overridden(base or Recipe(), fields, lambda own: parameters.configure(own, Parser(), words))
    except ValueError as error:
        raise UsageError(str(error)) from None


def _load(path: Path) -> Recipe:
    """A recipe file, or the recipe inside an earlier result."""
    if not can_read(path):
        return Recipe.load(path)
    if (stored := open_image(path).recipe) is None:
        raise ValueError(f"{path} holds no recipe; give a recipe's JSON file, or an image that msdenoise wrote")
    return Recipe.checked(stored, f"the recipe in {path}")


def _spacing(text: str) -> dict[str, str]:
    steps = [part.partition("=") for part in text.split(",")]
    if not all(step for _, _, step in steps):
        raise argparse.ArgumentTypeError(f"write it as Z=0.5,Y=0.1,X=0.1; got {text!r}")
    return {axis.strip().upper(): step for axis, _, step in steps}


def _add_options(parser: Parser) -> None:
    parser.usage = "%(prog)s IN [IN ...] OUT [options]"
    parser.epilog = "`msdenoise run --method M --help` shows another method's parameters."
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="An image file, a Zarr store, or a folder of images.")
    add("output", metavar="OUT", help="A .tif, .ome.tif or .ome.zarr; or a folder, to denoise each image by itself.")
    add("--quiet", action="store_true", help="Print only errors and what was assumed.")
    inputs.add_options(parser)

    add = parser.add_argument_group("denoising").add_argument
    switch = argparse.BooleanOptionalAction
    add("--method", metavar="M", help="One of `msdenoise methods`. Default: auto.")
    add("--recipe", metavar="FILE", help="A saved recipe, or an earlier result. Other options override it.")
    add("--sigma", metavar="S", help="The standard deviation of white noise, in image units. Default: measured.")
    add("--noise", metavar="FILE", help="A noise model from `msdenoise noise --json`, to use instead of measuring.")
    add("--spacing", type=_spacing, metavar="Z=0.5,Y=0.1,X=0.1", help="The steps, in one unit. Default: the file's.")
    add("--temporal", action=switch, help="Use neighbouring time points.")
    add("--remove-hot-pixels", action=switch, help="Replace lone pixels far brighter than their neighbours.")

    add = parser.add_argument_group("output").add_argument
    add("--dtype", choices=("float", "same"), default="float", help="`same` rounds and clips to the input's type.")
    add("--format", choices=batch.FORMATS, help="For a folder's files. Default: the input's if it is one, or tif.")
    add("--overwrite", action="store_true", help="Replace an existing output. An input is never replaced.")
    add("--resume", action="store_true", help="Go on with an unfinished run into a Zarr store.")

    group = parser.add_argument_group("computing")
    group.add_argument("--threads", type=int, metavar="N", help="Default: all cores. On a cluster: for each task.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="Start a local dask cluster of this many processes.")
    add("--scheduler", metavar="ADDRESS", help="Join a running dask cluster that sees the same files.")
