"""Motion that is not rigid: a smooth field of displacements that lays each key frame on their common mean.

Each round linearises the misfit in small cells (Lucas and Kanade 1981), and takes the likeliest field under a Gaussian
prior. How smooth that prior is, and whether there is any deformation at all, is settled on cells that are held out.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._simd.jit import bare_kernel
from ..core import parallel
from ..ops.gaps import bridged
from ..ops.smooth import smooth
from .canvas import Box, Deformation, Motion
from .mean import Mean, brightness

CELL = 8
"""The side of the cells, in the key frames' pixels."""
_SPACE_WIDTHS = (2.0, 4.0, 8.0)  # in cells, and
_TIME_WIDTHS = (0.0, 2.5, 7.0, 18.0)  # in key frames: the prior's correlation lengths that are tried
_SIZE = 2.0  # pixels, the prior's RMS displacement: more follows faint evidence further
_ROUNDS, _SOLVER_STEPS = 7, 12
_SETTLED = 0.04  # pixels, RMS: a round that changes less is the last
_WORTHWHILE = 0.0003  # in noise variances, what a field must explain of each pixel that is held out
_SURE = 30.0  # and in all, so that it is no chance
_MOST_STRAIN = 0.16  # RMS: a field that stretches more is imitating growth or activity, and cannot be undone
_SMOOTHED = 0.14  # of the noise's variance, what a binomial filter of order 1 leaves
_FAINTEST_MODE = 1e-4  # of the prior's strongest variance along an axis; fainter modes only cost time


@dataclass(frozen=True)
class KeyFrames:
    """A reduced copy of the movie: means of a few frames and a few pixels each."""

    planes: np.ndarray
    """Shaped (keys, Z, Y, X)."""
    shifts: np.ndarray
    variance: float
    """Of their noise."""
    pixels: int
    """Of the movie, behind each of theirs."""


def fit_deformation(keys: KeyFrames) -> np.ndarray | None:
    """Displacements on top of the shifts, shaped (keys, 2, rows, columns), if they explain enough."""
    count, _, height, width = keys.planes.shape
    rigid = Motion.around(keys.shifts, (height, width))
    field = np.zeros((count, 2, height // CELL, width // CELL), np.float32)
    if count < 2 or min(field.shape[2:]) < 4:
        return None
    motion, template, prior = rigid, None, None
    for done in range(_ROUNDS):
        template = common_mean(keys.planes, motion, template)
        curvature, pull = _linearised(keys, motion, template[0])
        pull += _times(curvature, field)
        if done in (0, 2):
            prior, explained = _best_prior(curvature, pull)
            if explained < _SURE + _WORTHWHILE * keys.pixels * keys.planes.size / 2 and not done:
                return None
        assert prior
        field, before = _likeliest(curvature, pull, prior), field
        field -= field.mean(axis=0)
        if np.sqrt(np.mean([np.square(np.diff(field, axis=axis)).mean() for axis in (2, 3)])) > _MOST_STRAIN * CELL:
            return None
        motion = rigid.deformed(Deformation.of(field, np.arange(count), CELL))
        if done > 1 and np.sqrt(np.mean(np.square(field - before))) < _SETTLED:
            break
    return field


def stands_still(planes: np.ndarray, shifts: np.ndarray, variance: float) -> bool:
    """Whether frames agree with their mean as well without their shifts. Particles that wander can pass for those."""
    frame, costs = Box(0, 0, *planes.shape[2:]), []
    if min(frame[2:]) < 3 * CELL or np.ptp(shifts, axis=0).max() > 2 * CELL:
        return False
    for motion in (Motion.around(0 * shifts, frame[2:]), Motion.around(shifts, frame[2:])):
        template, cost = smooth(common_mean(planes, motion)[0], 1), 0.0
        for index, plane in enumerate(np.where(np.isnan(planes), np.float32(np.nan), smooth(bridged(planes), 1))):
            expected = motion.to_frame(index, template, motion.canvas, frame, np.nan)
            gain, offset = brightness(plane, expected)
            squares = smooth(np.nan_to_num(np.square(plane - gain * expected - offset)), 4)
            cost += float(np.log(variance * _SMOOTHED + squares[:, 2::4, 2::4]).sum())
        costs.append(cost)
    return costs[0] <= costs[1]


def common_mean(
    planes: np.ndarray, motion: Motion, earlier: tuple[np.ndarray, Motion] | None = None
) -> tuple[np.ndarray, Motion]:
    """The key frames' mean on the canvas. With an earlier one, each is first brought to its brightness."""
    mean, frame = Mean.empty((planes.shape[1], *motion.canvas[2:])), Box(0, 0, *planes.shape[2:])

    def on_canvas(index: int) -> tuple[np.ndarray, float, float]:
        expected = earlier and earlier[1].to_frame(index, earlier[0], earlier[1].canvas, frame, np.nan)
        light = (1.0, 0.0) if expected is None else brightness(planes[index], expected)
        return motion.to_canvas(index, planes[index], frame, motion.canvas, np.nan), *light

    for start, stop in parallel.bands(len(planes), 16):
        for found in parallel.each(on_canvas, range(start, stop)):
            mean.add(*found)
    return mean.filled(), motion


def _linearised(keys: KeyFrames, motion: Motion, template: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the misfit's curvature (YY, YX, XX) and its pull (Y, X) on a further displacement."""
    count, _, height, width = keys.planes.shape
    sums = np.zeros((count, 5, height // CELL, width // CELL), np.float32)

    def one(index: int) -> None:
        expected = motion.to_frame(index, template, motion.canvas, Box(0, 0, height, width), np.nan)
        gain, offset = brightness(keys.planes[index], expected)
        expected = np.float32(gain) * expected + np.float32(offset)
        _add_cells(keys.planes[index] - expected, smooth(expected, 1), keys.variance, sums[index])

    parallel.each(one, range(count))
    return sums[:, :3], sums[:, 3:]


@bare_kernel
def _add_cells(misfit: np.ndarray, expected: np.ndarray, variance: float, sums: np.ndarray) -> None:
    """A cell that misfits by more than the noise counts for less: something other than motion may be at work."""
    height, width = misfit.shape[1:]
    for row in range(sums.shape[1]):
        for column in range(sums.shape[2]):
            yy = yx = xx = by = bx = squares = count = np.float32(0)
            for z in range(len(misfit)):
                for y in range(max(CELL * row, 1), min(CELL * row + CELL, height - 1)):
                    above, here, below, errors = expected[z, y - 1], expected[z, y], expected[z, y + 1], misfit[z, y]
                    for x in range(max(CELL * column, 1), min(CELL * column + CELL, width - 1)):
                        dy, dx, error = below[x] - above[x], here[x + 1] - here[x - 1], errors[x]
                        if dy + dx + error == dy + dx + error:
                            yy, yx, xx = yy + dy * dy, yx + dy * dx, xx + dx * dx
                            by, bx, squares = by + dy * error, bx + dx * error, squares + error * error
                            count += np.float32(1)
            weight = 1 / max(variance, float(squares / (count + np.float32(1e-3))))
            for index, total in enumerate((yy / 4, yx / 4, xx / 4, by / 2, bx / 2)):
                sums[index, row, column] = weight * total


_Prior = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Along time, Y and X: the modes, one to a column, each scaled by its standard deviation."""


def _best_prior(curvature: np.ndarray, pull: np.ndarray) -> tuple[_Prior, float]:
    """The prior whose field, fitted on the black cells of a chessboard, explains most of the white; and how much."""
    count, _, rows, columns = pull.shape
    black = (np.indices((rows, columns)).sum(axis=0) % 2).astype(np.float32)
    fitted, held_out = (black * curvature, black * pull), ((1 - black) * curvature, (1 - black) * pull)

    def tried(widths: tuple[float, float]) -> tuple[_Prior, float]:
        prior = _modes(count, widths[0]), _modes(rows, widths[1]), _SIZE * _modes(columns, widths[1])
        field = _likeliest(*fitted, prior)
        return prior, float(np.sum(field * (2 * held_out[1] - _times(held_out[0], field)), dtype=float))

    return max(parallel.each(tried, itertools.product(_TIME_WIDTHS, _SPACE_WIDTHS)), key=lambda one: one[1])


def _modes(length: int, width: float) -> np.ndarray:
    apart = np.subtract.outer(np.arange(length), np.arange(length)) / max(width, 1e-3)
    variances, modes = np.linalg.eigh(np.exp(-(apart**2) / 4))
    used = variances > _FAINTEST_MODE * variances[-1]
    return (modes[:, used] * np.sqrt(variances[used])).astype(np.float32)


def _times(curvature: np.ndarray, field: np.ndarray) -> np.ndarray:
    return curvature[:, :2] * field[:, :1] + curvature[:, 1:] * field[:, 1:]


def _likeliest(curvature: np.ndarray, pull: np.ndarray, prior: _Prior) -> np.ndarray:
    """The posterior mean of the field, by conjugate gradients on the prior's modes."""
    time, down, across = prior

    def to_field(modes: np.ndarray) -> np.ndarray:
        planes = down @ (modes.reshape(-1, modes.shape[-1]) @ across.T).reshape(*modes.shape[:-1], -1)
        return (time @ planes.reshape(len(planes), -1)).reshape(pull.shape)

    def to_modes(field: np.ndarray, power: int = 1) -> np.ndarray:
        rows = (time.T**power @ field.reshape(len(field), -1)).reshape(-1, len(across)) @ across**power
        return down.T**power @ rows.reshape(time.shape[1], 2, len(down), -1)

    scale, left = 1 / (1 + to_modes(curvature[:, ::2], 2)), to_modes(pull)
    modes, direction = np.zeros_like(left), scale * left
    size = np.vdot(left, direction)
    for _ in range(_SOLVER_STEPS):
        if not size > 0:
            break
        change = direction + to_modes(_times(curvature, to_field(direction)))
        step = size / np.vdot(direction, change)
        modes += step * direction
        left -= step * change
        size, before = np.vdot(left, scale * left), size
        direction = scale * left + size / before * direction
    return to_field(modes)
