"""A denoiser made from the noisy image itself: a mixture of Gaussians over its small patches.

Each component has a mean, a usual brightness and a few axes along which patches vary by more than the noise. A patch
is replaced by its posterior mean.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.padded_plane import scratch
from ....ops.smooth import smooth
from . import _kernel as kernels
from . import components
from ._sparse_matmul import Panels, panels
from .components import Component
from .lattice import Triple, averaged

_CHUNK = 1024  # patches; a task has a few times as many
EARLY_EXAMPLES = 0.35  # of the examples, for all rounds but the last
EARLY_FAINTEST = 0.1  # in noise variances, the least signal that those rounds follow: more is quicker
_OUTLYING = 0.002  # the share of patches at either end that does not stretch the range of brightness


@dataclass(frozen=True)
class MixtureSize:
    """The size of a mixture."""

    patch: Triple
    components: int
    examples: int
    rounds: int
    faintest: float = 0.02
    """In noise variances, the least signal for which a component uses a coordinate. More is quicker."""


class Tables:
    """Components as the kernels want them, for noise `strength` times that of the fit."""

    def __init__(self, parts: list[Component], strength: float) -> None:
        starts = np.cumsum([0, *(len(part.axes) + 1 for part in parts)])
        first, owners = starts[:-1], np.repeat(np.arange(len(parts)), np.diff(starts))
        terms = np.concatenate([rows for part in parts for rows in (part.mean[None], part.axes)])
        terms[first] /= strength
        none = np.zeros((1, kernels.SCALES))
        ratios = np.concatenate([rows for part in parts for rows in (none, part.variances)]) / strength**2
        share, level, spread = np.transpose([(part.share, *part.level) for part in parts])

        # Three more columns meet level², level and 1.
        extra = np.zeros((len(terms), 3))
        extra[:, 2] = -np.einsum("rd,rd->r", terms, terms[first][owners])
        extra[first] = np.transpose([-1 / spread, 2 * level / spread, extra[first, 2] - level**2 / spread]) / 2
        gains = ratios / (1 + ratios)
        biases = np.log((share / np.sqrt(spread))[:, None] * components.CONTRAST_SHARES)
        biases -= np.add.reduceat(np.log1p(ratios), first) / 2
        risks = 1 + np.add.reduceat(gains, first).ravel()
        project = panels(np.hstack([terms / strength, extra]), _likeness(terms))
        gains, biases, risks = (part.astype(np.float32) for part in (gains, biases, risks))
        self.model: kernels.Model = (project, starts.astype(np.uint32), gains, biases, risks)
        self._terms = strength * terms

    @functools.cached_property
    def rebuild(self) -> Panels:
        return panels(self._terms.T, np.arange(self._terms.shape[1]))


def _likeness(terms: np.ndarray) -> np.ndarray:
    """An order for the rows in which neighbours use nearly the same coordinates: by parity, then by the last one."""
    used = terms != 0
    last = used.shape[1] - used[:, ::-1].argmax(axis=1)
    return np.where(used.any(axis=1), last, 0) + used.shape[1] * (np.count_nonzero(used, axis=1) == 1)


def fit_mixture(
    samples: list[np.ndarray], interest: list[np.ndarray], noise: Spectrum, size: MixtureSize, by_level: bool
) -> "Mixture":
    """Fit to volumes (planes have depth 1), most closely where their maps of `interest`, of any size, are high.

    With `by_level`, a patch's brightness helps to choose its component.
    """
    brightness = (0.0, 0.0)
    if by_level:
        levels = np.concatenate([smooth(sample[:, ::4, ::4], 1).ravel() for sample in samples])
        low, high = np.quantile(levels, [_OUTLYING, 1 - _OUTLYING])
        brightness = float(low), 1 / float(high - low + noise.sigma)
    space = components.space(size.patch, noise)
    basis, rng = _basis(size.patch, space.whiten, space.colour), np.random.default_rng(0)
    blocks, independent = _examples(samples, interest, size, basis, brightness, rng)
    rows = blocks.reshape(len(blocks), -1, 16)
    white, levels = rows[:, :-4].swapaxes(1, 2).reshape(16 * len(blocks), -1), rows[:, -3].ravel()
    # Expectation-maximisation, with drawn labels. The early rounds only sort patches roughly, so they take fewer.
    counts = [max(int(len(blocks) * EARLY_EXAMPLES), 1)] * size.rounds + [len(blocks)]
    labels = components.first_guess(white[: 16 * counts[0]], levels[: 16 * counts[0]], space, size.components)
    for count, following in zip(counts, [*counts[1:], 0], strict=True):
        parallel.checkpoint()
        evidence = 1 / (1 + count / len(blocks) * (1 / independent - 1))
        faintest = max(size.faintest, EARLY_FAINTEST) if following else size.faintest
        found = components.fitted(white[: 16 * count], levels[: 16 * count], labels, space, evidence, faintest)
        tables = Tables(parts := [*found, components.generic(space.variances, by_level)], 1.0)
        labels = _drawn_labels(tables, blocks[:following], rng) if found else np.zeros(16 * following, int)
    return Mixture(size.patch, brightness, basis, parts, tables)


def _drawn_labels(tables: Tables, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each patch one of the fitted components, by its probability."""
    chances, labels = rng.random((len(blocks), 16), np.float32), np.empty((len(blocks), 16), np.float32)
    parts = [slice(*band) for band in parallel.bands(len(blocks), _CHUNK // 4)]

    def draw(part: slice) -> None:
        work = kernels.work_space(len(tables.model[1]), tables.model)  # with a running sum for each component
        kernels.draw(tables.model, blocks[part], chances[part], labels[part], work)

    parallel.each(draw, parts)
    return labels.ravel().astype(int)


@dataclass(frozen=True, eq=False)
class Mixture:
    patch: Triple
    brightness: tuple[float, float]
    """The `low` and `scale` that take a patch's mean to a level from 0 to 1."""
    basis: kernels.Basis
    components: list[Component]
    tables: Tables
    """For a strength of 1."""

    def tables_for(self, strength: float) -> Tables:
        return self.tables if abs(strength - 1) < 1e-6 else Tables(self.components, strength)

    def denoise(self, volume: np.ndarray, steps: Triple, tables: Tables) -> np.ndarray:
        """Average the estimates of patches `steps` apart."""
        model = (self.basis, tables.model, tables.rebuild, self.brightness)
        work = functools.partial(kernels.work_space, math.prod(self.patch), tables.model)
        return averaged(functools.partial(kernels.add_layer, *model), work, volume, self.patch, steps)


def _basis(patch: Triple, whiten: np.ndarray, colour: np.ndarray) -> kernels.Basis:
    """Noise is the same in a mirror, so a coordinate needs only the sums, or only the differences, along each axis."""
    pairs, fold = _folding(patch)
    unfold = fold.T / np.sum(fold**2, axis=1)
    whiten, colour = (m * (np.abs(m) > 1e-7 * np.abs(m).max()) for m in (whiten @ unfold, unfold.T @ colour))
    forward, backward = (panels(matrix, (matrix != 0).argmax(axis=1)) for matrix in (whiten, colour))
    return pairs, forward, backward


@functools.cache
def _folding(patch: Triple) -> tuple[np.ndarray, np.ndarray]:
    """The places of the pixels that mirror each other, axis by axis, and the matrix of their sums and differences."""
    index = np.arange(math.prod(patch)).reshape(patch)
    pairs = np.concatenate([np.stack([index, np.flip(index, axis)], axis=-1).reshape(-1, 2) for axis in range(3)])
    pairs, fold = pairs[pairs[:, 0] < pairs[:, 1]], np.eye(index.size)
    for a, b in pairs:
        fold[a], fold[b] = fold[a] + fold[b], fold[a] - fold[b]
    return (16 * pairs).astype(np.uint32), fold


def _examples(
    samples: list[np.ndarray],
    interest: list[np.ndarray],
    size: MixtureSize,
    basis: kernels.Basis,
    levels: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Blocks of patches from all over the samples, turned and mirrored, and the share that counts as independent."""
    order = np.arange(math.prod(size.patch)).reshape(size.patch)
    turns = [order[::dz, ::dy, ::dx] for dz, dy, dx in [(1, 1, 1), (-1, 1, -1), (-1, -1, 1), (1, -1, -1)]]
    turns += [turn[::-1].transpose(0, 2, 1) for turn in turns]
    pixels, totals = sum(sample.size for sample in samples), np.array([float(weights.sum()) for weights in interest])
    counts = min(size.examples, len(turns) * pixels) * totals / totals.sum()
    found = []
    for sample, weights, count in zip(samples, interest, counts, strict=True):
        missing = [(0, max(side - n, 0)) for side, n in zip(size.patch, sample.shape, strict=True)]
        padded = np.pad(sample, missing, "symmetric") if np.any(missing) else np.ascontiguousarray(sample)
        offsets = np.ravel_multi_index(tuple(np.indices(size.patch)), padded.shape).ravel()[
            np.reshape(turns, (len(turns), -1))
        ]
        centres = _drawn(weights, 16 * len(turns) * math.ceil(count / (16 * len(turns))), rng) * sample.shape
        places = np.clip(centres - np.subtract(size.patch, 1) / 2, 0, np.subtract(padded.shape, size.patch))
        corners = np.ravel_multi_index(tuple(places.astype(int).T), padded.shape).reshape(16, -1, len(turns))
        found.append((padded.ravel(), corners.transpose(1, 2, 0), offsets))
    blocks = np.empty((sum(corners[..., 0].size for _, corners, _ in found), 16 * (order.size + 3)), np.float32)
    start = 0
    for image, corners, offsets in found:
        own = blocks[start : (start := start + corners[..., 0].size)]
        kernels.gather(
            basis, levels, image, np.ascontiguousarray(corners).reshape(-1, 16), offsets, own, *scratch(16 * order.size)
        )
    blocks = blocks[rng.permutation(len(blocks))]
    evenness = totals.sum() ** 2 / sum(float(np.sum(w**2)) for w in interest) / sum(w.size for w in interest)
    return blocks, 1 / (1 + 16 * len(blocks) / (2 * pixels * evenness))


def _drawn(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in the unit cube, one to a row, as dense as the weights are high."""
    running = np.cumsum(weights, dtype=float)
    cells = np.unravel_index(np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1]), weights.shape)
    return ((np.array(cells) + rng.random((len(cells), count))).T) / weights.shape
