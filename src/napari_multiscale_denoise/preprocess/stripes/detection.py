"""Whether planes have stripes, and at what angles."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from .direction import Plane
from .filaments import without_filaments
from .lines import STEP, Lines, bands, smoothed
from .significance import band_evidence

AXES = (90.0, 0.0)
"""The angles of a camera's columns and rows."""

_CONTRAST = 9  # pixels over which contrast is evened out, so that a few bright objects do not choose the angle
_FREQUENCIES = np.linspace(0.04, 0.3, 64)  # cycles a pixel, along which each angle's power is added up
_FINE_GRID = 256  # a smaller plane's spectrum is interpolated to this side
_ANGLE_STEP = 0.1  # degrees
_SURROUNDINGS = 12.0  # degrees, over which the specimen's own power is taken as constant
_PEAK = 1.5  # times that power; an oblique direction with less is not worth testing
_PEAKS = 5  # tested at most; a few filaments may each be more prominent than the stripes
_NEAR_AXIS = 1.5  # degrees, within which a camera's axis is the likelier direction,
_CLEARLY_BETTER = 1.1  # unless the peak's own angle has this many times its evidence
_NARROW_BANDS = 4  # the octaves tested at an oblique angle; only a camera makes wide bands without narrow ones
_AMONG_FILAMENTS = 0.6  # what the evidence is worth between parallel filaments, whose flanks look like stripes
_RELIEF = 41  # pixels across, against whose mean a line is bright or dark
_LOPSIDED = 2.0  # bright over dark relief, from which lines are a dense array of filaments


def likely_angles(planes: Sequence[Plane]) -> list[float]:
    """The angles worth testing: the most prominent ones, then the camera's axes."""
    angles = np.arange(0, 180, _ANGLE_STEP)
    power = _polar_power(planes, angles).mean(axis=0)
    surroundings = scipy.ndimage.median_filter(power, round(_SURROUNDINGS / _ANGLE_STEP), mode="wrap")
    excess = power / np.maximum(surroundings, 1e-12) - 1
    found = []
    for _ in range(_PEAKS):
        top = int(excess.argmax())
        if excess[top] < _PEAK - 1:
            break
        offsets = (angles - angles[top] + 90) % 180 - 90
        near = np.abs(offsets) < _SURROUNDINGS / 4
        angle = float(angles[top] + np.average(offsets, weights=near * np.maximum(excess - excess[top] / 2, 0)))
        found.append(_preferring_axes(planes[:6], round(angle, 2) % 180))
        excess[near] = 0
    return list(dict.fromkeys([*found, *AXES]))


def _preferring_axes(planes: Sequence[Plane], angle: float) -> float:
    axis = 90.0 * round(angle / 90)
    if abs(angle - axis) < _NEAR_AXIS and evidence(planes, angle) <= _CLEARLY_BETTER * evidence(planes, axis % 180):
        return axis % 180
    return angle


def _polar_power(planes: Sequence[Plane], angles: np.ndarray) -> np.ndarray:
    """The planes' mean power by frequency and angle, over each frequency's mean."""
    height, width = (max(side, _FINE_GRID) for side in planes[0].values.shape)
    window, power = np.outer(*map(np.hanning, planes[0].values.shape)).astype(np.float32), np.zeros((height, width))
    for plane in planes:
        values = plane.standardised()[0]
        detail = values - smoothed(values, _CONTRAST, _CONTRAST)
        detail *= plane.usable / np.sqrt(np.maximum(smoothed(detail**2, _CONTRAST, _CONTRAST), 1e-12))
        power += np.abs(scipy.fft.fft2(detail * window, (height, width))) ** 2
    radians = np.radians(angles)
    places = [np.outer(_FREQUENCIES, np.cos(radians)) * height, np.outer(_FREQUENCIES, np.sin(radians)) * width]
    rings = scipy.ndimage.map_coordinates(power, places, order=1, mode="grid-wrap")
    return np.asarray(rings / np.maximum(rings.mean(axis=1, keepdims=True), 1e-12))


def evidence(planes: Sequence[Plane], angle: float) -> float:
    """Above 1 if stripes at this angle cover enough of a plane to be no part of the specimen, and are not filaments."""
    found = sorted(_evidence(plane, angle) for plane in planes)
    return found[-1 - (len(found) + 3) // 6]  # one plane among several may pass by chance


def _evidence(plane: Plane, angle: float) -> float:
    lines = Lines(plane.values.shape, angle)
    whole = lines.gather(plane.standardised()[0]), lines.coverage(plane.usable)
    gathered, coverage = without_filaments(*whole)
    tested = itertools.islice(bands(gathered, coverage), None if angle in AXES else _NARROW_BANDS)
    found = max((band_evidence(band, len(gathered) * STEP) for band in tested), default=0.0)
    if _only_bright(gathered, coverage):
        return 0.0
    return found * (_AMONG_FILAMENTS if _only_bright(*whole) else 1)


def _only_bright(gathered: np.ndarray, coverage: np.ndarray) -> bool:
    """Whether the lines rise from a common background, as filaments too dense or too faint to be picked out do."""
    profile = np.median(gathered, axis=0)
    relief = (profile - smoothed(profile[None], 1, _RELIEF)[0])[coverage.mean(axis=0) >= coverage.mean() / 2]
    low, middle, high = np.percentile(relief, [5, 50, 95])
    return bool(high - middle > _LOPSIDED * (middle - low))
