"""A denoiser made from the noisy image itself: a mixture of Gaussians over its small patches.

Each component has a mean, a usual brightness and a few axes along which patches vary by more than the noise. A patch
is replaced by its posterior mean.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops.smooth import smooth
from . import _mixture_kernel as kernels
from . import components
from ._sparse_matmul import Panels, panels
from .components import Component

_CHUNK = 1024  # patches; a task has a few times as many
_SHALLOW = 4  # in patches no deeper, a mirrored slice's repeated noise would pass for signal, so none is added
_TAPER = 3  # of the Kaiser window over a patch: more hides the patches' edges, and averages fewer of them
_OUTLYING = 0.002  # the share of patches at either end that does not stretch the range of brightness
Triple = tuple[int, int, int]


@dataclass(frozen=True)
class MixtureSize:
    """The size of a mixture."""

    patch: Triple
    components: int
    examples: int
    rounds: int


class _Tables:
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
        project = panels(np.hstack([terms / strength, extra]))
        self.model = (project, starts.astype(np.uint32), *(part.astype(np.float32) for part in (gains, biases, risks)))
        self._terms = strength * terms

    @functools.cached_property
    def rebuild(self) -> Panels:
        return panels(self._terms.T)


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
    whiten, colour, variances = components.spaces(size.patch, noise)
    basis, rng = _basis(size.patch, whiten, colour), np.random.default_rng(0)
    blocks, independent = _examples(samples, interest, size, basis, brightness, rng)
    rows = blocks.reshape(len(blocks), -1, 16)
    white, levels = rows[:, :-4].swapaxes(1, 2).reshape(16 * len(blocks), -1), rows[:, -3].ravel()
    labels = components.first_guess(white, levels, size.components)
    for remaining in reversed(range(size.rounds + 1)):  # expectation-maximisation, with drawn labels
        parallel.checkpoint()
        parts = [*components.fitted(white, levels, labels, independent), components.generic(variances, by_level)]
        tables = _Tables(parts, 1.0)
        if remaining and len(parts) > 1:
            labels = _drawn_labels(tables, blocks, rng)
    return Mixture(size.patch, brightness, basis, parts, tables)


def _drawn_labels(tables: _Tables, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each patch one of the fitted components, by its probability."""
    chances, labels = rng.random((len(blocks), 16), np.float32), np.empty((len(blocks), 16), np.float32)
    parts = [slice(*band) for band in parallel.bands(len(blocks), _CHUNK // 4)]
    parallel.each(lambda part: kernels.draw(tables.model, blocks[part], chances[part], labels[part]), parts)
    return labels.ravel().astype(int)


@dataclass(frozen=True, eq=False)
class Mixture:
    patch: Triple
    brightness: tuple[float, float]
    """The `low` and `scale` that take a patch's mean to a level from 0 to 1."""
    basis: kernels.Basis
    components: list[Component]
    tables: _Tables
    """For a strength of 1."""

    def denoise(self, volume: np.ndarray, steps: Triple, strength: float = 1.0) -> np.ndarray:
        """Average the estimates of patches `steps` apart. Every other row and layer is shifted by half a step."""
        tables = self.tables if abs(strength - 1) < 1e-6 else _Tables(self.components, strength)
        size, patch, step = np.array(volume.shape), np.array(self.patch), np.array(steps)
        margins = np.maximum((patch - step) // 2, step // 2)
        if patch[0] <= _SHALLOW:
            margins[0] = 0
        counts = np.maximum(-(-(size + 2 * margins - patch) // step) + 1, 1)
        shape = (counts - 1) * step + patch + step // 2 * (0, 1, 1)
        overhang = shape[0] - max(size[0] + 2 * margins[0], patch[0])  # the last layer is moved back by this
        shape[0] -= overhang
        padded = np.pad(volume, np.column_stack([margins, shape - size - margins]), "symmetric")
        source = (padded.ravel(), _flat_indices(self.patch, (1, 1, 1), padded.shape), *self.brightness)
        window = _window(self.patch)
        sums = np.zeros((padded.size, 2))  # float64, so that the order of adding, which a tile changes, does not show

        def work(band: tuple[int, int]) -> None:
            corners = _flat_indices((counts[0], band[1] - band[0], counts[2]), steps, padded.shape)
            corners += np.uint64(band[0] * steps[1] * shape[2])
            grid = corners.reshape(counts[0], -1, counts[2])
            grid[:, 1 - band[0] % 2 :: 2] += np.uint64(steps[2] // 2)
            grid[1::2] += np.uint64(steps[1] // 2 * shape[2])
            grid[-1] -= np.uint64(overhang * shape[1] * shape[2])
            for start, stop in parallel.bands(len(corners), 16 * _CHUNK):
                parallel.checkpoint()
                kernels.add_means(self.basis, tables.model, tables.rebuild, source, corners[start:stop], window, sums)

        across = counts[0] * counts[2]
        rows = max(min(8 * _CHUNK // across, -(-counts[1] // 8)), 2 * _CHUNK // across)
        bands = parallel.bands(counts[1], max(rows, -(-patch[1] // steps[1]) + 1))
        for apart in (bands[::2], bands[1::2]):  # neighbouring bands add to the same pixels
            parallel.each(work, apart)
        inside = sums.reshape(*shape, 2)[tuple(map(slice, margins, margins + size))]
        out = np.empty(volume.shape, np.float32)
        parts = [np.s_[:, rows] for rows in parallel.strips(out.shape)]
        parallel.each(lambda part: np.divide(inside[part][..., 0], inside[part][..., 1], out=out[part]), parts)
        return out


@functools.cache
def _window(patch: Triple) -> np.ndarray:
    return functools.reduce(np.multiply.outer, (np.kaiser(side, _TAPER) for side in patch)).astype(np.float32).ravel()


def _basis(patch: Triple, whiten: np.ndarray, colour: np.ndarray) -> kernels.Basis:
    """Noise is the same in a mirror, so a coordinate needs only the sums, or only the differences, along each axis."""
    pairs, fold = _folding(patch)
    unfold = fold.T / np.sum(fold**2, axis=1)
    whiten, colour = (m * (np.abs(m) > 1e-7 * np.abs(m).max()) for m in (whiten @ unfold, unfold.T @ colour))
    return pairs, panels(whiten, regroup=True), panels(colour, regroup=True)


@functools.cache
def _folding(patch: Triple) -> tuple[np.ndarray, np.ndarray]:
    """The places of the pixels that mirror each other, axis by axis, and the matrix of their sums and differences."""
    index = np.arange(math.prod(patch)).reshape(patch)
    pairs = np.concatenate([np.stack([index, np.flip(index, axis)], axis=-1).reshape(-1, 2) for axis in range(3)])
    pairs, fold = pairs[pairs[:, 0] < pairs[:, 1]], np.eye(index.size)
    for a, b in pairs:
        fold[a], fold[b] = fold[a] + fold[b], fold[a] - fold[b]
    return (16 * pairs).astype(np.uint32), fold


def _flat_indices(counts: Triple, steps: Triple, shape: tuple[int, ...]) -> np.ndarray:
    strides = np.multiply(steps, (shape[1] * shape[2], shape[2], 1))
    along = (np.arange(count) * stride for count, stride in zip(counts, strides, strict=True))
    return functools.reduce(np.add.outer, along).ravel().view(np.uint64)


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
        offsets = _flat_indices(size.patch, (1, 1, 1), padded.shape)
        centres = _drawn(weights, 16 * len(turns) * math.ceil(count / (16 * len(turns))), rng) * sample.shape
        places = np.clip(centres - np.subtract(size.patch, 1) / 2, 0, np.subtract(padded.shape, size.patch))
        corners = np.ravel_multi_index(tuple(places.astype(int).T), padded.shape).astype(np.uint64)
        for i, turn in enumerate(turns):
            some = corners[i :: len(turns)].copy()
            found.append(kernels.gather(basis, (padded.ravel(), offsets[turn.ravel()], *levels), some))
    blocks = np.concatenate(found)
    evenness = totals.sum() ** 2 / sum(float(np.sum(w**2)) for w in interest) / sum(w.size for w in interest)
    return blocks, 1 / (1 + 16 * len(blocks) / (2 * pixels * evenness))


def _drawn(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Points in the unit cube, one to a row, as dense as the weights are high."""
    running = np.cumsum(weights, dtype=float)
    cells = np.unravel_index(np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1]), weights.shape)
    return ((np.array(cells) + rng.random((len(cells), count))).T) / weights.shape
