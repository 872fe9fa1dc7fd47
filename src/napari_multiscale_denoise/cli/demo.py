"""`msdenoise demo`."""

from pathlib import Path

from ..io import open_image, write_image
from ..io.formats import output_format, stem
from ..io.writing.output import check_output
from ..recipe import Recipe
from ..run.to_file import denoise_to_file
from ..sample import cells
from . import console, view
from .console import Parser
from .run import report

_DEFAULT = Path("msdenoise-demo.tif")


def main(parser: Parser, words: list[str]) -> int:
    meaning = f"A .tif, .ome.tif or .ome.zarr. The noisy stack is written beside it. Default: {_DEFAULT}."
    parser.add_argument("output", nargs="?", type=Path, metavar="OUT", help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="Replace the files if they exist.")
    parser.add_argument("--no-view", action="store_true", help="Only write the files.")
    options = parser.parse_args(words)
    target = (options.output or (_DEFAULT if options.overwrite else _free_name())).absolute()
    sample = cells()
    check_output(sample, target, overwrite=options.overwrite)
    noisy = write_image(sample, _noisy_name(target), overwrite=options.overwrite).path
    console.emit(console.printable(f"Wrote {noisy}"))
    with console.working(), console.progress_bar("Denoising the sample") as progress:
        result = denoise_to_file(
            open_image(noisy),
            Recipe(),
            target,
            overwrite=options.overwrite,
            progress=progress,
            cancel=console.current.cancel,
        )
    report(result)
    if options.no_view:
        return 0
    if obstacle := view.why_no_viewer():
        console.say(f"Not opening napari: {obstacle}.")
    else:
        view.show([noisy, target])
    return 0


def _noisy_name(target: Path) -> Path:
    return target.with_name(f"{stem(target)}-noisy.{output_format(target)}")


def _free_name() -> Path:
    """The default name, numbered if it is taken, so that the demo can be run again and replaces nothing."""
    path, number = _DEFAULT, 1
    while path.exists() or _noisy_name(path).exists():
        number += 1
        path = _DEFAULT.with_stem(f"{_DEFAULT.stem}-{number}")
    return path
