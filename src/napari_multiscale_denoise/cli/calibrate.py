"""`msdenoise calibrate`."""

import argparse
import json
from pathlib import Path

from ..core import parallel
from ..io import open_image
from ..io.frames import frames_of
from ..io.writing.staging import check_target, write_whole
from ..noise.model import NoiseModel
from . import console
from .console import Parser


def main(parser: Parser, words: list[str]) -> int:
    parser.epilog = (
        "Record the frames with the experiment's camera settings. Use the model with `msdenoise run --noise`."
    )
    add = parser.add_argument
    add("dark", type=Path, metavar="DARK", help="A stack of frames without light; a hundred or more are best.")
    add("output", type=Path, metavar="OUT", help="The noise model to write, a .json file.")
    meaning = "Stacks in even, steady light, one for each level. Without them, the gain is measured on each image."
    add("--flat", type=Path, nargs="+", action="extend", default=[], metavar="FLAT", help=meaning)
    meaning = "Where in these frames the images to denoise start, if they show only a part of the sensor."
    add("--corner", type=_corner, metavar="ROW,COLUMN", help=meaning)
    add("--overwrite", action="store_true", help="Replace OUT if it exists.")
    options = parser.parse_args(words)
    if options.output.suffix.lower() != ".json":
        raise console.UsageError(f"OUT must be a .json file; got {options.output}. Give flat frames with --flat")

    images = [open_image(path) for path in (options.dark, *options.flat)]
    sources = [path for image in images for path in image.sources]
    check_target(options.output, sources, overwrite=options.overwrite, kind="noise model")
    dark, *flats = map(frames_of, images)
    with console.working(), parallel.session(cancel=console.current.cancel):
        model = NoiseModel.from_frames(dark, flats or None, corner=options.corner)
    console.emit(model.describe())
    write_whole(
        options.output, (json.dumps(model.model_dump(mode="json")) + "\n").encode(), overwrite=options.overwrite
    )
    return 0


def _corner(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
        if min(row, column) >= 0:
            return row, column
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a row and a column from 0, as in 512,768; got {text!r}")
