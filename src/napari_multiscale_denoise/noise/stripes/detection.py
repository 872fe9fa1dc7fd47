"""Whether planes have stripes, and at what angles."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, special

from .direction import Plane
from .filaments import without_filaments
from .lines import STEP, Band, Lines, bands, binned, smoothed
from .separation import roughness, weights_for

AXES = (90.0, 0.0)
"""The angles of a camera's columns and rows."""

_CONTRAST = 9  # pixels over which contrast is evened out, so that a few bright objects do not choose the angle
_FREQUENCIES = np.linspace(0.04, 0.3, 64)  # cycles a pixel, along which each angle's power is added up
_ANGLE_STEP = 0.1  # degrees
_SURROUNDINGS = 12.0  # degrees, over which the specimen's own power is taken as constant
_PEAK = 1.5  # times that power; an oblique direction with less is not worth testing
_ON_AXIS = 0.6  # pixels over a line's length; an angle that strays less from a camera's axis is that axis
_SEGMENT, _BLOCK = 256, 20  # pixels along a line that are tested together, and in each of the blocks compared
_FEWEST_BLOCKS = 4
_CHANCE = 0.05  # that a line without a stripe passes
_SHARE = 0.17  # of the lines, that must pass. A specimen's edges and fibres make a few do so
_SHARE_DOUBT = 1.7  # more, over the root of the number of independent lines
_NARROW_BANDS = 4  # the octaves tested at an oblique angle; only a camera makes wide bands without narrow ones
_LOPSIDED = 2.0  # bright over dark relief, from which lines are a dense array of filaments


def likely_angles(planes: Sequence[Plane]) -> list[float]:
    """The angles worth testing: the most prominent one if it is oblique, and the camera's axes."""
    angles = np.arange(0, 180, _ANGLE_STEP)
    power = np.mean([_power_by_angle(plane, angles) for plane in planes], axis=0)
    surroundings = ndimage.median_filter(power, round(_SURROUNDINGS / _ANGLE_STEP), mode="wrap")
    excess = power / np.maximum(surroundings, 1e-12) - 1
    pixel = math.degrees(1 / min(planes[0].values.shape))
    found = []
    for _ in range(len(AXES) + 1):
        top = int(excess.argmax())
        if excess[top] < _PEAK - 1:
            break
        offsets = (angles - angles[top] + 90) % 180 - 90
        near = np.abs(offsets) < _SURROUNDINGS / 4
        angle = float(angles[top] + np.average(offsets, weights=near * np.maximum(excess - excess[top] / 2, 0)))
        off_axis = (angle + 45) % 90 - 45
        found.append(round(angle - off_axis * (abs(off_axis) < _ON_AXIS * pixel), 2) % 180)
        excess[near] = 0
        if found[-1] not in AXES:
            break
    return list(dict.fromkeys([*found, *AXES]))


def _power_by_angle(plane: Plane, angles: np.ndarray) -> np.ndarray:
    values = plane.standardised()[0]
    detail = values - smoothed(values, _CONTRAST, _CONTRAST)
    detail *= plane.usable / np.sqrt(np.maximum(smoothed(detail**2, _CONTRAST, _CONTRAST), 1e-12))
    height, width = detail.shape
    window = np.outer(np.hanning(height), np.hanning(width)).astype(np.float32)
    power = np.abs(fft.fft2(detail * window)) ** 2
    radians = np.radians(angles)
    places = [np.outer(_FREQUENCIES, np.cos(radians)) * height, np.outer(_FREQUENCIES, np.sin(radians)) * width]
    rings = ndimage.map_coordinates(power, places, order=1, mode="grid-wrap")
    return (rings / np.maximum(rings.mean(axis=1, keepdims=True), 1e-12)).mean(axis=0)


def evidence(planes: Sequence[Plane], angle: float) -> float:
    """Above 1 if stripes at this angle cover enough of a plane to be no part of the specimen, and are not filaments."""
    found = sorted(_evidence(plane, angle) for plane in planes)
    return found[-2] if len(found) > 2 else found[-1]  # one plane among several may pass by chance


def _evidence(plane: Plane, angle: float) -> float:
    lines = Lines(plane.values.shape, angle)
    gathered, coverage = without_filaments(lines.gather(plane.standardised()[0]), lines.coverage(plane.usable))
    tested = itertools.islice(bands(gathered, coverage), None if angle in AXES else _NARROW_BANDS)
    found = max((_share_of_lines(band, len(gathered) * STEP) for band in tested), default=0.0)
    return 0.0 if found and _only_bright(gathered, coverage) else found


def _share_of_lines(band: Band, length: int) -> float:
    """The share of the lines whose blocks agree by Student's t test, over the share that is asked for."""
    segments = max(round(length / _SEGMENT), 1)
    blocks = min(length // max(_BLOCK, band.wavelength), len(band.values)) // segments
    if blocks < _FEWEST_BLOCKS:
        return 0.0
    scaled = band.values * np.sqrt(weights_for(roughness(band.values), band.coverage))
    means, covered = (binned(one, segments * blocks).reshape(segments, blocks, -1) for one in (scaled, band.coverage))
    if not (inside := covered.mean(axis=1) > 0.5).any():
        return 0.0
    limit = special.stdtrit(blocks - 1, 1 - _CHANCE / 2)
    passed = blocks * means.mean(axis=1) ** 2 > limit**2 * means.var(axis=1, ddof=1)
    return float(passed[inside].mean() / (_SHARE + _SHARE_DOUBT * math.sqrt(band.oversampling / inside.sum())))


def _only_bright(gathered: np.ndarray, coverage: np.ndarray) -> bool:
    """Whether the lines rise from a common background, as filaments too dense or too faint to be picked out do."""
    profile = np.median(gathered, axis=0)
    relief = (profile - smoothed(profile[None], 1, 2 * _BLOCK)[0])[coverage.mean(axis=0) >= coverage.mean() / 2]
    low, middle, high = np.percentile(relief, [5, 50, 95])
    return bool(high - middle > _LOPSIDED * (middle - low))
