"""`msdenoise run`."""

import argparse
import os
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from ..assess.batches import describe_results
from ..assess.files import review
from ..core.notes import to_act_on
from ..io import Image, Written
from ..io.formats import ENDINGS, READERS, is_folder, output_format
from ..recipe import Recipe
from ..run.batch import FORMATS, Batch, Status
from ..run.planning import Planner, plan
from ..run.summary import Outcome
from . import console, denoising, inputs
from .console import FAILED, MISTAKES, Parser, UsageError

_NAMED = 3  # of the files that were passed over


def main(parser: Parser, words: list[str], planner: Planner = plan) -> int:
    """Another `planner` writes something else than the result, which is then neither rounded nor checked."""
    options, recipe = _parse(parser, words, of_result=planner is plan)
    target, into_folder = Path(options.output), _goes_into_folder(options)
    with _cluster(options) as cluster, console.working(options.quiet), _Reporter(options.quiet) as reporter:
        batch = Batch(
            recipe,
            axes=options.axes,
            spacing=dict((recipe.spacing or {}).items()) if options.spacing else None,
            series=options.series,
            recursive=options.recursive,
            format=options.format,
            same_dtype=options.dtype == "same",
            overwrite=options.overwrite,
            resume=options.resume,
            threads=options.threads,
            cluster=cluster,
            planner=planner,
            review=review if options.check else None,
            describe=describe_results,
            cancel=console.current.cancel,
            progress=reporter.progress,
            opened=reporter.opened,
            finished=reporter.finished,
        )
        if not into_folder:
            error = batch.run_one(options.inputs[0], target).error
            if error and not isinstance(error, MISTAKES):
                raise error  # a fault of ours, whose traceback belongs in a report
            return FAILED if error else 0
        summary = batch.run(options.inputs, target)
    for path in (summary.path, summary.report):
        if path.exists() and not options.quiet:
            console.emit(console.printable(f"Wrote {path}"))
    skipped = [outcome.source.name for outcome in summary.outcomes if outcome.skipped]
    if skipped:
        names = ", ".join(skipped[:_NAMED]) + f" and {len(skipped) - _NAMED:,} more" * (len(skipped) > _NAMED)
        console.say(f"Passed over {names}; {summary.path} says why.")
    if summary.failures and (tried := len(summary.outcomes) - len(skipped)) > 1:
        console.say(f"{summary.failures} of {tried} inputs failed.")
    return FAILED if summary.failures else 0


def _goes_into_folder(options: argparse.Namespace) -> bool:
    """Whether OUT is a folder for many results, and not the name of one."""
    target, sources = Path(options.output), options.inputs
    if named := output_format(target):
        many = {f"{len(sources)} inputs": len(sources) > 1, "--recursive": options.recursive}
        many["--series all"] = options.series == "all"
        if cause := next((cause for cause, given in many.items() if given), None):
            raise UsageError(f"For {cause} you need a folder as the output, and {target} names one image")
        if options.format not in (None, named):
            raise UsageError(f"--format {options.format} contradicts the name {target}")
        return False
    said_folder = target.is_dir() or options.output.endswith(("/", os.sep))
    one_file = len(sources) == 1 and not is_folder(sources[0])
    if not said_folder and (target.suffix.lower() in READERS or (one_file and target.suffix)):
        raise UsageError(f"Cannot write {target}: end its name in {ENDINGS}, or in / for a folder")
    return True


class _Reporter(ExitStack):
    """Shows a batch on the console. It holds the progress bar of the image that is being worked on."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet

    def opened(self, source: Path, image: Image) -> None:
        for note in to_act_on(image.notes, "command"):
            console.say(f"{source}: {note}")
        self._show = self.enter_context(console.progress_bar(image.name, self._quiet))

    def progress(self, status: Status) -> None:
        self._show(status.done, status.total)

    def finished(self, outcome: Outcome) -> None:
        self.close()
        if outcome.error:
            console.complain(outcome.error, outcome.source)
        elif outcome.written:
            report(outcome.written, self._quiet)
        if outcome.written and (found := outcome.review):
            for warning in found.warnings:
                console.say(f"{outcome.source}: {warning}")
            if found.lost_structure or not self._quiet:
                console.say(f"{outcome.written.path}: {found.verdict}")


def report(written: Written, quiet: bool = False) -> None:
    for note in written.notes:
        console.say(f"{written.path}: {note}")
    for path in filter(None, () if quiet else (written.path, written.shifts)):
        console.emit(console.printable(f"Wrote {path}"))


def _cluster(options: argparse.Namespace) -> AbstractContextManager[Any]:
    if options.scheduler is None and options.workers is None:
        return nullcontext()
    from ..run import cluster

    if options.scheduler is None:
        return cluster.local(options.workers, options.threads)
    return cluster.joined(options.scheduler, options.threads)


def _parse(parser: Parser, words: list[str], of_result: bool = True) -> tuple[argparse.Namespace, Recipe]:
    _add_options(parser, of_result)
    return denoising.parse(parser, words)


def _add_options(parser: Parser, of_result: bool) -> None:
    parser.usage = "%(prog)s IN [IN ...] OUT [options]"
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="An image file, a Zarr store, or a folder of images.")
    add("output", metavar="OUT", help="A .tif, .ome.tif, .ome.zarr or .mrc; or a folder, for each image by itself.")
    add("--quiet", action="store_true", help="Print only errors, warnings and what was assumed.")
    inputs.add_options(parser, many=True)

    add = parser.add_argument_group("output").add_argument
    parser.set_defaults(dtype="float", check=of_result)
    if of_result:
        add("--dtype", choices=("float", "same"), help="`same` rounds and clips to the input's type.")
        add("--no-check", dest="check", action="store_false", help="Do not test the result for lost structure.")
    add("--format", choices=FORMATS, help="For a folder's files. Default: the input's TIFF or Zarr, or tif.")
    add("--overwrite", action="store_true", help="Replace an earlier result. Nothing else is ever replaced.")
    add("--resume", action="store_true", help="Skip outputs that this very run has finished before.")

    group = parser.add_argument_group("computing")
    group.add_argument("--threads", type=int, metavar="N", help="Default: all cores. On a cluster: for each task.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="Start a local dask cluster of this many processes.")
    add("--scheduler", metavar="ADDRESS", help="Join a running dask cluster that sees the same files.")
