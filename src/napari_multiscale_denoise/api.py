"""The public functions."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .assess import checking, describing, ranking
from .assess.batches import describe_folder
from .assess.ranking import Ranked
from .assess.recovery import Recovery
from .assess.recovery import recovery as recovery_of
from .assess.report import Report
from .assess.uncertainty import plan_uncertainty
from .core import parallel
from .core.axis_names import letters_for
from .core.explanation import Explanation
from .core.method import create
from .core.registry import names
from .core.resources import require_result_fits
from .core.stack import UNNAMED, Layout, as_array
from .io import can_read, open_image
from .io.formats import is_folder
from .methods.noise_clinic.curves import Estimator, NoiseCurve, curves
from .noise.estimation import estimate
from .noise.model import NoiseModel
from .recipe import Recipe, overridden
from .run.labelling import stored_recipe
from .run.limits import require_tiles_fit
from .run.planning import Planner, motion_of, plan
from .run.progress import Overall

_Spacing = Mapping[str, float] | Sequence[float]


def methods() -> list[str]:
    """The names of the methods that `denoise` can run here."""
    return names()


def denoise(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    temporal: bool | None = None,
    align: bool = False,
    remove_hot_pixels: bool = False,
    remove_stripes: bool | float = False,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
    **parameters: Any,
) -> Any:
    """Denoise an image or stack, in its own units.

    Parameters
    ----------
    image
        Any array of integers or floats. It is never changed. NaN and infinity stay where they are.
    method
        A name from `methods()`, a function `f(plane, sigma)`, or a `Recipe`, which supplies whatever is not given here.
    axes
        A letter for each axis: T, Z, C, Y, X, S (RGB samples), E (a spectrum) or H (a lifetime histogram). Without it,
        the last two axes are Y and X, and the others hold independent planes. An xarray supplies its own.
    sigma
        The standard deviation of white noise, in the image's units. Without it the noise is measured.
    noise
        A model from `estimate_noise`, to use instead of measuring.
    spacing
        The step along each axis, in one unit: `{"Z": 0.5, "Y": 0.1, "X": 0.1}`, or a number for each axis or for
        each of Z, Y and X. Slices that are far apart are denoised one by one.
    temporal
        Let the whole recording inform each frame, with its motion followed and spikes kept; in a TZYX stack, together
        with the neighbouring slices. By default it is on if `axes` has a T and the method can use it.
        False keeps frames apart.
    align
        Take the shifts of `motion` out of the result, in all channels alike, so that the specimen stands still. What
        a frame did not see is NaN. Without it, each frame lies on its input.
    remove_hot_pixels
        Replace lone pixels that are far brighter than all their neighbours.
    remove_stripes
        First take out row and column offsets, bands, shadows and curtains. True finds their direction; a number gives
        it, in degrees anticlockwise from the X axis (0 along the rows, 90 along the columns).
    threads
        How many threads to use; all cores by default. The result does not depend on it.
    progress
        Called with the pixels done and the pixels in all.
    cancel
        Setting this event ends the call with `Cancelled`.
    **parameters
        The method's own, such as `strength` and `quality`.

    Returns
    -------
    An array of the same shape: float32, or float64 for float64. A dask array stays lazy; an xarray keeps its labels.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (128, 128))
    >>> bool(denoise(noisy).std() < 1)
    True
    """
    array, axes = _unwrap(image, axes)
    recipe = _recipe(
        array, method, parameters, axes, sigma, noise, spacing, temporal, remove_hot_pixels, remove_stripes
    )
    if align is not False:
        recipe = overridden(recipe, {"align": align}, lambda own: own)
    return _run(plan, image, array, recipe, threads, progress, cancel)


def motion(
    image: Any,
    *,
    axes: str | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
) -> np.ndarray:
    """How far the content of each frame of a movie lies from its median place, in pixels and slices.

    It is measured on the channel that shows it most clearly. What noise alone would explain comes out as 0.

    Returns
    -------
    An array with a row for each frame, and a column for each of Z, Y and X that is among the axes, in that order.
    Content that lies at higher indices has a positive shift.

    Examples
    --------
    >>> import numpy as np
    >>> light = np.full((3, 64, 64), 5.0)
    >>> for frame, left in zip(light, (24, 26, 31)):
    ...     frame[20:30, left : left + 10] = 50
    >>> motion(np.random.default_rng(0).poisson(light), axes="TYX")[:, 1].round().tolist()
    [-2.0, 0.0, 5.0]
    """
    array, axes = _unwrap(image, axes)
    pixels = math.prod(array.shape)

    def report(share: float) -> None:
        if progress:
            progress(int(share * pixels), pixels)

    with parallel.session(threads, cancel):
        return motion_of(array, Recipe.checked({"axes": axes}), progress=report).shifts


def explain(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    temporal: bool | None = None,
    remove_hot_pixels: bool = False,
    remove_stripes: bool | float = False,
    threads: int | None = None,
    **parameters: Any,
) -> Explanation:
    """Denoise one plane or volume as `denoise` does, and also return each scale or branch and the method's maps."""
    array, axes = _unwrap(image, axes)
    recipe = _recipe(
        array, method, parameters, axes, sigma, noise, spacing, temporal, remove_hot_pixels, remove_stripes
    )
    with parallel.session(threads):
        return plan(array, recipe).explain(array)


def estimate_noise(image: Any, *, axes: str | None = None, threads: int | None = None) -> NoiseModel:
    """Measure each channel's noise by intensity and frequency, on a bounded sample of the image.

    With `axes`, neighbouring frames or slices help to tell noise from structure.
    """
    array, axes = _unwrap(image, axes)
    with parallel.session(threads):
        return estimate(array, Layout.of(array.shape, axes))


def noise_curves(
    image: Any, *, axes: str | None = None, estimator: Estimator = "clinic", scales: int = 3, threads: int | None = None
) -> list[NoiseCurve]:
    """Sigma against intensity for each channel and scale, low and high frequencies apart: the Noise Clinic's figure 2.

    It needs no Qt: the command and the viewer plot what it returns.

    Parameters
    ----------
    estimator
        "clinic" is the paper's own, which measures every scale and band by itself, with a point for each 42,000 pixels.
        "model" gives what the model of `estimate_noise` predicts: one curve, times a constant for each scale and band.
    scales
        How many, from 1 to 5. Scale s is the image after s rounds of 2×2 means.

    Returns
    -------
    A list of named tuples with `channel`, `scale`, `band` ("low" or "high"), `intensities`, `sigmas` and a `label`, in
    the image's units. A channel or scale with too little to measure has no curve; if none has one, it is an error.
    """
    array, axes = _unwrap(image, axes)
    with parallel.session(threads):
        return curves(array, Layout.of(array.shape, axes), estimator, scales)


def uncertainty(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    temporal: bool | None = None,
    remove_hot_pixels: bool = False,
    remove_stripes: bool | float = False,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
    **parameters: Any,
) -> Any:
    """Each pixel's expected error in what `denoise` returns for the same arguments, in the image's units.

    It is a root mean square, bias included, and takes five runs. It cannot include a structure that is too faint to
    have shown in the image at all.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (128, 128))
    >>> bool(uncertainty(noisy).mean() < 1)
    True
    """
    array, axes = _unwrap(image, axes)
    recipe = _recipe(
        array, method, parameters, axes, sigma, noise, spacing, temporal, remove_hot_pixels, remove_stripes
    )
    return _run(plan_uncertainty, image, array, recipe, threads, progress, cancel)


def recovery(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    temporal: bool | None = None,
    remove_hot_pixels: bool = False,
    remove_stripes: bool | float = False,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
    **parameters: Any,
) -> Recovery:
    """Measure how much of a faint object `denoise` keeps in this image, with the same arguments.

    Spots, filaments and, in a movie, brief events are planted in a sample, with their own photon noise, and the sample
    is denoised again. An object's clarity is its height in sigmas after the filter that matches it, in its brightest
    plane: noise alone reaches 5 about once in a million pixels, and at 7 anyone sees it in the raw image. `progress`
    is called with the runs done and the runs in all.

    Returns
    -------
    A table that prints. `kept(width, clarity, kind="spot", channel=0)` is the share of an object's height that is
    kept, for a Gaussian sigma of 1.2 to 5 pixels and a clarity of 3 to 20; `kind` may also be "filament" or "event".
    `height`, with the same arguments, is that height in the image's units. `rows` has every measurement with its
    standard error, and `describe` takes the table.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (256, 256))
    >>> table = recovery(noisy, "wiener")
    >>> table.kept(width=1.2, clarity=7) < table.kept(width=5, clarity=7)
    True
    """
    array, axes = _unwrap(image, axes)
    recipe = _recipe(
        array, method, parameters, axes, sigma, noise, spacing, temporal, remove_hot_pixels, remove_stripes
    )
    with parallel.session(threads, cancel):
        return recovery_of(array, recipe, progress)


def rank(
    image: Any,
    recipes: Iterable[Any],
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
) -> list[Ranked]:
    """Order methods and settings by their estimated error on a bounded sample of the image, with no clean reference.

    Parameters
    ----------
    recipes
        Each is a `Recipe`, a method's name, a mapping of "name" and parameters, or a function `f(plane, sigma)`.
    axes, spacing
        As for `denoise`. Without them, the first recipe that has them supplies them.
    sigma, noise
        The true noise, by which all are judged. Without either it is measured, unless all recipes have one noise model.
        A recipe's own sigma is only one of its settings.
    progress
        Called with the recipes done and the recipes in all.

    Returns
    -------
    A list, best first. Each entry has its `recipe`; `excess`, its squared error less the first's, as a share of the
    noise's variance; and `tied`, which is true if the sample cannot tell it from the first.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).poisson(20, (128, 128))
    >>> rank(noisy, [{"name": "tv", "strength": 0.3}, "tv"])[0].recipe.method.strength
    1.0
    """
    if isinstance(recipes, str | Mapping | Recipe):
        raise TypeError("recipes must be a list, such as ['bm3d', 'nl-means']")
    if not (given := [one if isinstance(one, Recipe) else Recipe(method=one) for one in recipes]):
        raise ValueError("there are no recipes to rank")
    array, axes = _unwrap(image, axes)
    shared = {name: next(filter(None, (getattr(one, name) for one in given)), None) for name in ("axes", "spacing")}
    shared["noise"] = given[0].noise if all(one.noise == given[0].noise for one in given) else None
    known = _about_image(array, Recipe(**shared), axes, sigma, noise, spacing)
    with parallel.session(threads, cancel):
        return ranking.rank(array, given, known, progress)


def suggest(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    spacing: _Spacing | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
) -> Recipe:
    """A method or `Recipe` at the strength that `rank` puts first, of seven from about 0.4 to 2.4."""
    array, axes = _unwrap(image, axes)
    base = method if isinstance(method, Recipe) else Recipe(method=method)
    with parallel.session(threads, cancel):
        return ranking.suggest(array, _about_image(array, base, axes, sigma, noise, spacing), progress)


def check(
    image: Any,
    result: Any,
    *,
    axes: str | None = None,
    sigma: float | None = None,
    noise: NoiseModel | None = None,
    recipe: Recipe | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    cancel: threading.Event | None = None,
) -> Report:
    """Test whether a result, from any tool, has lost structure: whether it differs from the image by more than noise.

    Parameters
    ----------
    result
        In the image's shape and units. Of a large stack, a sample of 4 million pixels in each channel is examined.
    axes, sigma, noise
        As for `denoise`. With T or Z among the axes, averages along them are tested too.
    recipe
        The one that made the result, if it is ours. It supplies the axes and a noise model, and stripes that it was
        to remove do not count as lost. The advice is then about its settings.
        An aligned result needs it, if only as `Recipe(align=True)`.

    Returns
    -------
    A report with `lost_structure`, `text` in plain words, the `places`, and a `map` of them in the image's shape.
    Each place has its `loss`, as a share of the object's height; only one over 20% counts. So does NaN where the image
    has none. `faintest` says by channel how faint a lost spot could have been found. The `warnings` are about
    the image itself, such as saturation.

    Examples
    --------
    >>> import numpy as np
    >>> light = np.full((128, 128), 20.0)
    >>> light[60:64, 60:64] = 50
    >>> noisy = np.random.default_rng(0).poisson(light)
    >>> check(noisy, light).lost_structure, check(noisy, np.full(light.shape, 20)).lost_structure
    (False, True)
    """
    array, axes = _unwrap(image, axes)
    known = _about_image(array, checking.as_judge(recipe or Recipe()), axes, sigma, noise, None)
    with parallel.session(threads, cancel):
        return checking.check(array, _unwrap(result, axes)[0], known, progress, made_by=recipe)


def describe(result: Recipe | Recovery | str | os.PathLike[str], *, recovery: Recovery | None = None) -> str:
    """A paragraph for a paper's methods section, with references, from a result's file, a batch's folder or a recipe.

    With a table from `recovery`, beside the result or in its place, a sentence says what was kept of faint objects.
    """
    if isinstance(result, Recovery):
        return describing.describe(result.recipe, recovery=result)
    if isinstance(result, Recipe):
        return describing.describe(result, recovery=recovery)
    if is_folder(Path(result)):
        return describe_folder(Path(result))
    image = open_image(result) if can_read(result) else None
    return describing.describe(stored_recipe(Path(result)), image, recovery)


def _run(
    planner: Planner,
    image: Any,
    array: Any,
    recipe: Recipe,
    threads: int | None,
    progress: Callable[[int, int], object] | None,
    cancel: threading.Event | None,
) -> Any:
    """A job's result, as the same kind of array as `image`."""
    lazy = hasattr(array, "__dask_graph__")
    if not lazy:
        require_result_fits(array.shape, array.dtype)
    with parallel.session(threads, cancel):
        overall = Overall(progress, math.prod(array.shape))
        job = planner(array, recipe, progress=overall.fitting)
        require_tiles_fit(job)
        if lazy:
            from .run.lazy import denoise_lazily

            result = denoise_lazily(array, job)
        else:
            result = job.run(array, progress=overall.running)
    if not _is_labelled(image):
        return result
    labelled = image.copy(deep=False, data=result)
    labelled.encoding = {}  # it describes the stored input, and would round the result when saved
    return labelled


def _about_image(
    array: Any, base: Recipe, axes: str | None, sigma: float | None, noise: NoiseModel | None, spacing: _Spacing | None
) -> Recipe:
    return _recipe(array, base, {}, axes, sigma, noise, spacing, None, False)


def _is_labelled(image: Any) -> bool:
    return hasattr(image, "dims") and hasattr(image, "coords")


def _unwrap(image: Any, axes: str | None) -> tuple[Any, str | None]:
    """The bare array, and the axes that an xarray's dimensions spell if none were given."""
    if not _is_labelled(image):
        return as_array(image), axes
    if axes is None:
        spelt = "".join(letter or UNNAMED for letter in letters_for(image.dims))
        if "Y" not in spelt and "X" not in spelt and spelt.endswith(2 * UNNAMED):
            spelt = spelt[:-2] + "YX"
        axes = spelt if any(letters_for(image.dims)) else None
    return as_array(image.data), axes


def _recipe(
    array: Any,
    method: Any,
    parameters: dict[str, Any],
    axes: str | None,
    sigma: float | None,
    noise: NoiseModel | None,
    spacing: _Spacing | None,
    temporal: bool | None,
    remove_hot_pixels: bool,
    remove_stripes: bool | float = False,
) -> Recipe:
    base = method if isinstance(method, Recipe) else Recipe(method=create(method, **parameters))
    fields: dict[str, Any] = {}
    if axes is not None:
        fields["axes"] = axes
    if sigma is not None or noise is not None:
        fields.update(sigma=sigma, noise=noise)
    if spacing is not None:
        fields["spacing"] = _by_axis(spacing, Layout.of(array.shape, fields.get("axes", base.axes)).axes)
    if temporal is not None:
        fields["temporal"] = temporal
    switches = {"remove_hot_pixels": remove_hot_pixels}
    fields |= {name: value for name, value in switches.items() if value}
    if remove_stripes is not False:  # 0 is an angle
        fields["remove_stripes"] = remove_stripes
    return overridden(base, fields, lambda own: create(own, **parameters))


def _by_axis(spacing: Any, axes: str) -> dict[str, float]:
    if isinstance(spacing, Mapping):
        return {str(axis).upper(): step for axis, step in spacing.items()}
    spatial = [axis for axis in axes if axis in "ZYX"]
    for letters in (axes, spatial):
        if hasattr(spacing, "__len__") and len(spacing) == len(letters):
            return {axis: step for axis, step in zip(letters, spacing, strict=True) if axis in "TZYX"}
    raise ValueError(f"spacing needs a step for each of {''.join(spatial)}, or a mapping by axis; got {spacing!r}")
