"""`msdenoise noise`."""

import json
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from ..api import estimate_noise, noise_curves
from ..core import parallel
from ..core.ownership import SIGNATURE
from ..io import Image
from ..io.writing.staging import check_target, write_whole
from ..methods.noise_clinic import curves as clinic
from ..noise.plot import draw
from . import console, inputs
from .console import Parser, UsageError

_PLOT_FORMATS = ("png", "pdf", "svg")
_COLUMNS = 4


def main(parser: Parser, words: list[str]) -> int:
    parser.add_argument("input", type=Path, metavar="IN", help="An image file, a Zarr store, or a folder of frames.")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="Draw sigma against intensity (.png, .pdf or .svg).")
    parser.add_argument("--json", type=Path, metavar="FILE", help="Save the model, for `msdenoise run --noise`.")
    parser.add_argument(
        "--estimator",
        choices=("model", "clinic"),
        default="model",
        help="With clinic, also measure each scale and band as the Noise Clinic's paper does, and plot those curves.",
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace those files if they exist.")
    inputs.add_options(parser)
    options = parser.parse_args(words)
    kind = options.plot and options.plot.suffix[1:].lower()
    if options.plot and kind not in _PLOT_FORMATS:
        raise UsageError(f"Cannot draw {options.plot}: its name must end in .png, .pdf or .svg")
    if options.plot and options.plot == options.json:
        raise UsageError("--plot and --json need different files")

    image = inputs.opened(options)
    if options.json:
        check_target(options.json, image.sources, overwrite=options.overwrite, kind="noise model")
    if options.plot:
        check_target(options.plot, image.sources, overwrite=options.overwrite, kind="plot")
    with console.working(), parallel.session(cancel=console.current.cancel):
        model = estimate_noise(image.data, axes=image.axes)
        measured = noise_curves(image.data, axes=image.axes) if options.estimator == "clinic" else None
    console.emit(model.describe())
    if measured:
        console.emit(clinic.describe(measured))

    def draw_channel(panel: Any, index: int, name: str) -> None:
        if measured:
            clinic.draw(panel, measured, index, name)
        else:
            draw(panel, model, index, name)

    if options.json:
        text = json.dumps(model.model_dump(mode="json")) + "\n"
        write_whole(options.json, text.encode(), overwrite=options.overwrite)
    if options.plot:
        write_whole(options.plot, _plot(draw_channel, len(model.channels), image, kind), overwrite=options.overwrite)
    return 0


def _plot(draw_channel: Callable[[Any, int, str], None], count: int, image: Image, kind: str) -> bytes:
    """A panel for each channel, with a curve for each scale."""
    from matplotlib.figure import Figure

    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    names = image.channel_names if len(image.channel_names) == count else ("",) * count
    figure = Figure((4.4 * columns, 3.6 * rows), dpi=120, layout="constrained")
    figure.suptitle(console.printable(image.name), parse_math=False)
    for index, name in enumerate(names):
        draw_channel(figure.add_subplot(rows, columns, index + 1), index, console.printable(name) or f"Channel {index}")
    drawn = BytesIO()
    figure.savefig(drawn, format=kind, metadata={"Creator": SIGNATURE})
    return drawn.getvalue()
