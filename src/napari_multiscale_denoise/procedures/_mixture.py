"""A denoiser made from the noisy image itself: a mixture of Gaussians over its small patches.

Each component has a mean and a few axes along which patches vary by more than the noise, and comes in several
contrasts. A patch is replaced by its posterior mean. One further component is not fitted; it takes whatever the
sample did not show, so that a rare object is kept.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .. import parallel
from .._kernels import mixture as kernels
from .._kernels.smooth import smooth
from ..noise.spectrum import Spectrum

_CHUNK = 1008  # patches to a matrix product: they stay in the cache, and rows do not compete for its sets
T = dict(contrasts=(0.3, 0.9, 2.7, 10), prior=(0.3, 0.5, 0.17, 0.03), gen=0.01, q0=1.2, neff=2.0, beta=3.0, imp=0.0, floor=1e-3, flat=3, tyler=1, hi=.4, wp=1, marg=1.05, dq=2, stag=1, lv=.001, lw=1, nq=.3, eps=.02, rho=.2, least=.2)
_GENERIC_CONTRASTS = np.array([3, 30, 500, 1e5])


@dataclass(frozen=True)
class Design:
    """The size of a mixture."""

    patch: tuple[int, int, int]
    components: int
    examples: int
    rounds: int


@dataclass(frozen=True)
class _Component:
    share: float
    level: tuple[float, float]
    """The mean and variance of the patches' brightness."""
    mean: np.ndarray
    axes: np.ndarray
    """One to a row, in the space where the noise is white."""
    variances: np.ndarray
    """Of the signal along the axes, at each contrast: shaped (axes, contrasts)."""


class _Tables:
    """Components as the kernel and its two matrix products want them, for noise `strength` times that of the fit."""

    def __init__(self, components: list[_Component], whiten: np.ndarray, colour: np.ndarray, strength: float) -> None:
        project, rebuild, gains, biases, risks = [], [], [], [], []
        for part in components:
            mean, ratio = part.mean / strength, part.variances / strength**2
            level, spread = part.level
            prior = [-0.5 / spread, level / spread, -0.5 * (level**2 / spread + np.log(spread) + mean @ mean)]
            project += [np.append(mean, prior)[None], np.column_stack([part.axes, np.zeros((len(part.axes), 2)), -part.axes @ mean])]
            rebuild += [mean[None], part.axes]
            gains += [np.zeros((1, kernels.SCALES)), ratio / (1 + ratio)]
            biases.append(np.log(part.share * np.array(T["prior"])) - 0.5 * np.log1p(ratio).sum(axis=0))
            risks.append((1 + gains[-1].sum(axis=0))**T['wp'])
        rows = np.concatenate(project)
        self.project = np.column_stack([rows[:, :-3] @ whiten / strength, rows[:, -3:]]).astype(np.float32)
        self.rebuild = (strength * colour @ np.concatenate(rebuild).T).astype(np.float32)
        self.starts = np.cumsum([0, *(len(part.axes) + 1 for part in components)])
        self._weights = tuple(np.asarray(t, np.float32) for t in (np.concatenate(gains), biases, np.concatenate(risks)))

    def weigh(self, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that `kernels.weigh` leaves, and each patch's expected error."""
        rows, risk = self.project @ patches, np.empty(patches.shape[1], np.float32)
        kernels.weigh(rows, self.starts, *self._weights, risk)
        return rows, risk


class Mixture:
    """Fitted to volumes (planes have depth 1) whose noise is `noise`."""

    def __init__(self, samples: list[np.ndarray], interest: list[np.ndarray], noise: Spectrum, design: Design, by_level: bool) -> None:
        low, high = np.quantile(np.concatenate([smooth(s[:, ::4, ::4], 1).ravel() for s in samples]), [0.002, 0.998])
        self._levels = float(low), by_level / float(high - low + noise.sigma)
        self.patch = design.patch
        self._whiten, self._colour, generic = _spaces(design.patch, noise)
        self._generic = _Component(T["gen"], (0.5 * by_level, 0.1 if by_level else T["lv"]), 0 * generic, np.eye(len(generic)), np.outer(generic, _GENERIC_CONTRASTS))
        rng = np.random.default_rng(0)
        patches, independent = _examples(samples, interest, design, self._levels, rng)
        whitened = np.ascontiguousarray((self._whiten.astype(np.float32) @ patches[:-3]).T)
        self._components = [*_fitted(whitened, patches[-2], _first_guess(whitened, patches[-2], design.components), independent), self._generic]
        for _ in range(design.rounds):  # expectation-maximisation, with each patch drawn into one class
            parallel.checkpoint()
            tables = self._tables(1.0)
            chunks = (np.ascontiguousarray(patches[:, a:b]) for a, b in parallel.bands(len(whitened), _CHUNK))
            shares = np.concatenate([tables.weigh(chunk)[0][tables.starts[:-2]] for chunk in chunks], axis=1)
            if len(shares):
                shares = np.tri(len(shares), dtype=np.float32) @ shares
                labels = np.sum(shares[:-1] < rng.random(len(whitened), np.float32) * shares[-1], axis=0)
                self._components = [*_fitted(whitened, patches[-2], labels, independent), self._generic]
        self._usual = self._tables(1.0)

    def _tables(self, strength: float) -> _Tables:
        return _Tables(self._components, self._whiten, self._colour, strength)

    def denoise(self, volume: np.ndarray, steps: tuple[int, int, int], strength: float = 1.0) -> np.ndarray:
        """Average the estimates of the patches on a grid of `steps`."""
        tables = self._usual if abs(strength - 1) < 1e-6 else self._tables(strength)
        margins = [max((side - step) // 2, step // 2) for side, step in zip(self.patch, steps, strict=True)]
        counts = [-(-(n + 2 * m - side) // step) + 1 for n, m, side, step in zip(volume.shape, margins, self.patch, steps, strict=True)]
        counts = [max(count, 1) for count in counts]
        shape = [(count - 1) * step + side + step // 2 * (axis > 0) for axis, (count, step, side) in enumerate(zip(counts, steps, self.patch, strict=True))]
        _ = [0 for count, step, side in zip(counts, steps, self.patch, strict=True)]
        padded = np.pad(volume, [(m, p - n - m) for m, p, n in zip(margins, shape, volume.shape, strict=True)], "symmetric")
        image, offsets = padded.ravel(), _flat_indices(self.patch, (1, 1, 1), padded.shape)
        window = functools.reduce(np.multiply.outer, (np.kaiser(side, T["beta"]) for side in self.patch)).ravel().astype(np.float32)
        sums = np.zeros((padded.size, 2), np.float32)
        rows = max(-(-self.patch[1] // steps[1]) + 1, min(8 * _CHUNK // (counts[0] * counts[2]), -(-counts[1] // 8)))

        def work(band: tuple[int, int]) -> None:
            corners = _flat_indices((counts[0], band[1] - band[0], counts[2]), steps, padded.shape)
            corners += np.uint64(band[0] * steps[1] * shape[2])
            grid = corners.reshape(counts[0], -1, counts[2])
            if T['stag']:
                grid[:, 1 - band[0] % 2 :: 2] += np.uint64(steps[2] // 2)
                grid[1::2] += np.uint64(steps[1] // 2 * shape[2])
            for start, stop in parallel.bands(len(corners), _CHUNK):
                parallel.checkpoint()
                patches, means = _gathered(image, corners[start:stop], offsets, self._levels)
                coefficients, risk = tables.weigh(patches)
                kernels.scatter(tables.rebuild @ coefficients, means, risk, corners[start:stop], offsets, window, sums)

        bands = parallel.bands(counts[1], rows)
        for apart in (bands[::2], bands[1::2]):  # neighbouring bands add to the same pixels
            parallel.each(work, apart)
        inside = sums.reshape(*shape, 2)[tuple(slice(m, m + n) for m, n in zip(margins, volume.shape, strict=True))]
        return inside[..., 0] / inside[..., 1]


def _flat_indices(counts: tuple[int, ...], steps: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    strides = (shape[1] * shape[2], shape[2], 1)
    along = (np.arange(n, dtype=np.uint64) * np.uint64(s * stride) for n, s, stride in zip(counts, steps, strides, strict=True))
    return functools.reduce(np.add.outer, along).ravel()


def _gathered(image: np.ndarray, corners: np.ndarray, offsets: np.ndarray, levels: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    if len(corners) % 16:
        corners = np.append(corners, np.zeros(-len(corners) % 16, np.uint64))
    patches, means = np.empty((len(offsets) + 3, len(corners)), np.float32), np.empty(len(corners), np.float32)
    kernels.gather(image, corners, offsets, *levels, patches, means)
    return patches, means


def _spaces(patch: tuple[int, int, int], noise: Spectrum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices to and from the space where a patch without its mean has white noise, and a generic signal's variances.

    That signal's covariance falls off with distance, and is diagonal there, strongest first.
    """
    z, y, x = (index.ravel()[:, None] - index.ravel() for index in np.indices(patch))
    size = len(z)
    levels, axes = np.linalg.eigh((np.eye(size) - 1 / size) @ (noise.at(y, x) * (z == 0)) @ (np.eye(size) - 1 / size) - noise.sigma**2 * np.ones((size, size)))
    levels, axes = np.sqrt(np.maximum(levels[1:], T["floor"] * levels[-1])), axes[:, 1:]
    whiten, colour = (axes / levels).T, axes * levels
    generic, turn = np.linalg.eigh(whiten @ np.exp(-np.sqrt(z**2 + 1.01 * y**2 + 1.02 * x**2 + 1) / 3) @ whiten.T)
    generic, turn = generic[::-1], turn[:, ::-1]
    turn = turn * np.sign(np.cos(np.arange(size) ** 2.0) @ colour @ turn)  # whatever signs the solver chose
    return turn.T @ whiten, colour @ turn, generic / generic[0]


def _examples(samples: list[np.ndarray], interest: list[np.ndarray], design: Design, levels: tuple[float, float], rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Patches from all over the samples, turned and mirrored, and the share of them that count as independent."""
    pixels = sum(sample.size for sample in samples)
    order = np.arange(math.prod(design.patch)).reshape(design.patch)
    turns = [order[::dz, ::dy, ::dx] for dz, dy, dx in [(1, 1, 1), (-1, 1, -1), (-1, -1, 1), (1, -1, -1)]]
    turns += [turn[::-1].transpose(0, 2, 1) for turn in turns]
    totals = np.array([float(weights.sum()) for weights in interest])
    effective = pixels * totals.sum() ** 2 / sum(float(np.sum(w**2)) for w in interest) / sum(w.size for w in interest)
    counts = min(design.examples, 8 * pixels) * totals / totals.sum()
    found = []
    for sample, weights, count in zip(samples, interest, counts, strict=True):
        each = 16 * math.ceil(count / (16 * len(turns)))
        missing = [(0, max(side - n, 0)) for side, n in zip(design.patch, sample.shape, strict=True)]
        padded = np.pad(sample, missing, "symmetric") if np.any(missing) else np.ascontiguousarray(sample)
        offsets = _flat_indices(design.patch, (1, 1, 1), padded.shape)
        running = np.cumsum(weights, dtype=float)
        even = (np.arange(each * len(turns)) + 0.5) / (each * len(turns))
        cells = np.unravel_index(np.searchsorted(running, even * running[-1]), weights.shape)
        places = [
            np.clip((cell + rng.random(len(cell))) * (n / cells_along) - (side - 1) / 2, 0, room - side).astype(int)
            for cell, n, cells_along, side, room in zip(cells, sample.shape, weights.shape, design.patch, padded.shape, strict=True)
        ]
        corners = np.ravel_multi_index(places, padded.shape).astype(np.uint64)
        for i, turn in enumerate(turns):
            found.append(_gathered(padded.ravel(), corners[i :: len(turns)].copy(), offsets[turn.ravel()], levels)[0])
    patches = np.concatenate(found, axis=1)
    return patches, 1 / (1 + patches.shape[1] / (T["neff"] * effective))


def _first_guess(patches: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """Quiet patches in classes by their contrast, and the others by their shape."""
    coarse = patches[:, : patches.shape[1] // 2]
    energy = np.einsum("pd,pd->p", coarse, coarse)
    rank = energy
    quiet = max(int(count * T['nq']), 1)
    order = levels + 1e-6 * energy
    labels = np.digitize(order, np.quantile(order[energy <= np.quantile(energy, T['hi'])], np.arange(1, quiet) / quiet))
    busy = np.flatnonzero(rank >= np.quantile(energy, T["hi"]))
    shapes = coarse[busy] / np.sqrt(energy[busy, None] + 1e-20)
    centres = shapes[:: max(len(busy) // (count - quiet), 1)][: count - quiet]
    for _ in range(3):
        nearest = np.argmax(shapes @ centres.T, axis=1)
        centres = (nearest == np.arange(len(centres))[:, None]).astype(np.float32) @ shapes
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-20
    labels[busy] = quiet + nearest
    return labels


def _fitted(patches: np.ndarray, levels: np.ndarray, labels: np.ndarray, independent: float) -> list[_Component]:
    """A component for each class that has enough patches, without the axes that noise alone would show."""
    size = patches.shape[1]
    components = []
    for label in np.flatnonzero(np.bincount(labels) >= size):
        chosen = np.flatnonzero(labels == label)
        members, level = patches[chosen], levels[chosen]
        mean = np.ones(len(members), np.float32) @ members / len(members)
        members -= mean
        covariance = (members.T @ members).astype(float) / len(members)
        count = len(members) * independent
        totals = np.diag(covariance)
        signal = np.maximum(totals - T["marg"], 0)
        signal *= signal**2 / (signal**2 + T["dq"] * 2 / count)
        share = (signal + T["eps"]) / np.maximum(totals, 1)
        expected = T["rho"] * np.outer(share, share)
        covariance *= expected / (expected + 1 / count)
        np.fill_diagonal(covariance, signal)
        values, axes = np.linalg.eigh(covariance)
        real = values > T["least"]
        variances = values[real]
        components.append(_Component(len(members) / len(labels), (float(level.mean()), float(level.var()) * T['lw'] + T['lv']), mean.astype(float), axes.T[real], np.outer(variances, T["contrasts"])))
    return components
