"""Checking a result that is in a file."""

from ..io import Image, Written, open_image
from ..recipe import Recipe
from ..run.job import Progress
from ..run.summary import Verdict
from .checking import as_judge, check
from .report import Report


def check_image(image: Image, result: Image, known: Recipe, progress: Progress | None = None) -> Report:
    """The report has the image's axes, without those of length 1 if the result's format stores others of them."""
    if set(result.axes) != set(image.axes):
        image, result = image.squeezed(), result.squeezed()
    if set(result.axes) == set(image.axes):
        result = result.transposed(image.axes)
    return check(image.data, result.data, known.model_copy(update={"axes": image.axes}), progress)


def verdict(image: Image, written: Written) -> Verdict:
    """For a batch. A result that cannot be checked is still a result."""
    try:
        report = check_image(image, open_image(written.path), as_judge(Recipe.checked(written.recipe)))
    except (ValueError, OSError, MemoryError) as error:
        return Verdict(f"The result could not be checked: {error}", all_clear=False)
    return Verdict(report.text, not report.lost_structure, report.warnings)
