"""Choosing the settings of `pyramid`: on the image itself or, for the default denoiser, more quickly from a table."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core import parallel
from ...core.block import Block
from ...core.method import Fitted, Function, Method, create
from ...core.recording import Recording
from ...core.stored import read_json
from ...noise.simulation import coloured
from ...ops.contrast import ByNoisiness, noisiness
from ...ops.risk import squared_error
from .levels import Recombine, Settings, denoise_levels, fitted, recombined, recordings

TABLE = Path(__file__).with_name("table.json")
"""For each denoiser, rows of a `signature` and the settings that suit it. benchmarks/tune_pyramid.py writes it."""
PUBLISHED_TABLE = Path(__file__).with_name("published.json")
"""For each denoiser and noise level, the swap's scales and threshold. The same script writes it."""
MOST_SCALES = 4
PLAIN = Settings(scales=1)
_PUBLISHED_PARAMETERS = {"bilateral": {"width": 3.0}}  # where the paper's differ from our defaults

CHOICES: dict[str, tuple[Any, ...]] = {
    "threshold": (0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0),
    "edges": (0.0, 1.0),
    "overlap": (0.0, 0.4, 0.55, 0.7, 1.0, 1.5),
    "scales": tuple(range(2, MOST_SCALES + 1)),
}
_START = Settings(MOST_SCALES, threshold=0.1, overlap=0.7)  # of the search, near where it mostly ends
_IN_TURN = (("threshold", "edges"), ("overlap",), ("scales",))  # counting edges calls for a higher threshold
_NEARLY_WHITE = 0.1  # the neighbour correlation up to which the table holds
_BEND, _ONE = np.array([1.0, -2, 1]), np.ones(1)
_UNSEEN = 0.03  # of the noise's energy: less detail than this cannot be measured
_SMOOTHNESS_COUNTS = 2.0  # it varies less than the amount of detail does, and matters more
_TRIAL_PIXELS = 1 << 17  # more give a surer estimate, in proportionate time
_TRIAL_SIDE = 192  # of a crop: smaller ones cover more places, and leave the coarsest level too few pixels
_PROBE_SIZE = 0.2  # in sigmas; less would magnify the jumps of a denoiser that thresholds
_CAUTION = 1.5  # standard errors held against each gain, so that a doubtful one yields to the plain denoiser
_BLOCK = 16  # pixels, over which the estimate's errors are taken to be independent


def tabulated(denoiser: Method, recording: Recording) -> Settings | None:
    """The table's settings, if it was made for this denoiser and this kind of noise."""
    rows = _table(TABLE).get(denoiser.name)
    correlation = np.abs(recording.noise.at(np.array([0, 1]), np.array([1, 0]))).max() / recording.noise.sigma**2
    if rows is None or recording.axes != "YX" or correlation > _NEARLY_WHITE:
        return None
    fields = type(denoiser).model_fields
    if any(value != fields[name].default for name, value in denoiser if name != "quality"):
        return None
    own = signature(recording)
    return Settings(**min(rows, key=lambda row: math.dist(row["signature"], own))["settings"])


def published_denoiser(denoiser: Method) -> Method:
    """With the paper's parameters where the user has left them open."""
    own = _PUBLISHED_PARAMETERS.get(denoiser.name, {})
    return create(denoiser, **{name: value for name, value in own.items() if getattr(denoiser, name) is None})


def published(denoiser: Method, recording: Recording) -> Settings | None:
    """The settings for the nearest noise level, if the table was made for this denoiser."""
    rows = None if isinstance(denoiser, Function) else _table(PUBLISHED_TABLE).get(denoiser.name)
    if rows is None or recording.axes != "YX" or denoiser != published_denoiser(create(denoiser.name)):
        return None
    level = noisiness(recording)
    return Settings(int(ByNoisiness(**rows["scales"]).nearest(level)), ByNoisiness(**rows["threshold"]).nearest(level))


def signature(recording: Recording) -> tuple[float, ...]:
    """How far the half-size image's detail stands above its noise, and how that changes at full and quarter size.

    All are logarithms. The changes tell a sharp photograph from the smooth image of a microscope.
    """
    full, half, quarter = (math.log(_detail(one) + _UNSEEN) for one in recordings(recording, 3))
    return half, _SMOOTHNESS_COUNTS * (half - full), _SMOOTHNESS_COUNTS * (quarter - half)


def _detail(recording: Recording) -> float:
    """The energy of the signal's second differences, over that of the noise's."""
    energy = expected = 0.0
    for axis, filters in [(-2, (_BEND, _ONE)), (-1, (_ONE, _BEND))]:
        for sample in recording.samples:
            bends = np.diff(sample, 2, axis)
            energy += np.square(bends).sum(dtype=float)
            expected += bends.size * recording.noise.variances(*filters).item()
    return max(energy / expected - 1, 0) if expected else 0.0


@cache
def _table(path: Path) -> dict[str, Any]:
    return read_json(path)


def search(error: Callable[[Settings], float], given: Mapping[str, Any]) -> Settings:
    """The settings of least error among those that keep what is `given`, found by changing a few at a time."""
    error = cache(error)
    best, previous = _START._replace(**given), None
    while best != previous:
        previous = best
        for group in _IN_TURN:
            free = [[(name, value) for value in CHOICES[name]] for name in group if name not in given]
            best = min([best, *(best._replace(**dict(change)) for change in itertools.product(*free))], key=error)
    insisted = "scales" in given or given.get("threshold")
    return best if insisted or error(best) < error(PLAIN) else PLAIN


def estimated_error(
    denoiser: Method, ready: Sequence[Fitted[Method]], recording: Recording, recombine: Recombine, as_published: bool
) -> Callable[[Settings], float]:
    """A function that estimates how much squared error some settings add to that of the plain denoiser.

    The denoiser, `ready` for each level, runs twice on a few crops, however many settings are then tried.
    """
    faint = recording.noise.scaled(_PROBE_SIZE)
    rng = np.random.default_rng(0x5EED)
    whole_probes = [coloured(rng.standard_normal(sample.shape, np.float32), faint) for sample in recording.samples]
    moved = [sample + probe for sample, probe in zip(recording.samples, whole_probes, strict=True)]
    # What a denoiser learns from an image follows its noise too, so the probed image gets a fit of its own.
    # The fit and the run must both know of the added noise. Taking it for signal would inflate the divergence.
    noisier = recording.noise.scaled(math.hypot(1, _PROBE_SIZE))
    refitted = fitted(denoiser, replace(recording, noise=noisier, read_samples=lambda: moved), len(ready), as_published)
    crops, probes = _crops(recording.samples), _crops(whole_probes)
    runs = [*((ready, crop, recording.noise) for crop in crops), *((refitted, crop, noisier) for crop in _crops(moved))]
    pyramids = parallel.each(
        lambda run: denoise_levels(run[0], Block(run[1], run[2], recording.axes), as_published), runs
    )

    def risks(settings: Settings) -> np.ndarray:
        def of_crop(i: int) -> np.ndarray:
            result, probed = (recombined(pyramids[j], settings, recombine) for j in (i, i + len(crops)))
            return _block_sums(squared_error(crops[i], result, probed, probes[i], _PROBE_SIZE))

        return np.concatenate(parallel.each(of_crop, range(len(crops))))

    plain = risks(PLAIN)

    def error(settings: Settings) -> float:
        added = risks(settings) - plain
        doubt = added.std() * math.sqrt(added.size) if added.size > 1 else abs(added.sum())
        return float(added.sum() + _CAUTION * doubt)

    return error


def _crops(samples: list[np.ndarray]) -> list[np.ndarray]:
    """About `_TRIAL_PIXELS` of the samples, evenly spread."""
    if sum(sample.size for sample in samples) <= _TRIAL_PIXELS:
        return samples
    pieces = []
    for sample in samples:
        cuts = [parallel.bands(side, math.ceil(side / math.ceil(side / _TRIAL_SIDE))) for side in sample.shape[-2:]]
        pieces += [sample[..., slice(*rows), slice(*columns)] for rows, columns in itertools.product(*cuts)]
    count = min(math.ceil(_TRIAL_PIXELS / pieces[0].size), len(pieces))
    return [np.ascontiguousarray(pieces[(2 * i + 1) * len(pieces) // (2 * count)]) for i in range(count)]


def _block_sums(image: np.ndarray) -> np.ndarray:
    for axis in (-1, -2):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], _BLOCK), axis)
    return image.ravel().astype(float)
