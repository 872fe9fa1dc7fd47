"""Checking a result that is in a file."""

import math

from ..core.notes import to_act_on
from ..core.stack import Layout
from ..io import Image, Written, open_image
from ..recipe import Recipe
from ..run.job import Progress
from ..run.summary import Review
from .checking import PIXELS, as_judge, check
from .report import Report

# After a run, a channel's sample is this share of it, within bounds. More finds more, and lengthens every run.
_SHARE, _FEWEST_PIXELS = 1 / 8, 1 << 20


def check_image(
    image: Image,
    result: Image,
    known: Recipe,
    made_by: Recipe | None,
    progress: Progress | None = None,
    pixels: int = PIXELS,
) -> Report:
    """The report has the image's axes, without those of length 1 if the result's format stores others of them."""
    if set(result.axes) != set(image.axes):
        image, result = image.squeezed(), result.squeezed()
    if set(result.axes) == set(image.axes):
        result = result.transposed(image.axes)
    known = known.model_copy(update={"axes": image.axes})
    return check(image.data, result.data, known, progress, pixels=pixels, made_by=made_by)


def review(image: Image, written: Written) -> Review:
    """What to tell whoever ran a file. A result that cannot be checked is still a result."""
    try:
        recipe = Recipe.checked({**(written.recipe or {}), "axes": image.axes})
        layout, judge = Layout.of(image.data.shape, image.axes), as_judge(recipe)
        pixels = min(max(int(_SHARE * math.prod(layout.shape) / layout.channels), _FEWEST_PIXELS), PIXELS)
        report = check_image(image, open_image(written.path), judge, recipe, pixels=pixels)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        return Review(f"The result could not be checked: {error}")
    warnings = to_act_on(report.warnings, "command", dict(recipe))
    return Review(report.text, report.lost_structure, warnings)
