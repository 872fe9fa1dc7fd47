"""The metadata of a TIFF's own tags, and of those that Zeiss (LSM) and MetaMorph (STK) add."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ...display import Display
from ...image import Image, with_free_text
from ...spectra import as_lambda_stack
from ...timing import with_frame_times
from ...units import MICRONS_AND_SECONDS

# Below this a resolution tag is a printer's default (72 or 300 dots an inch), and no calibration.
LEAST_PIXELS_PER_METRE = 50_000
_METRES = {2: 0.0254, 3: 1e-2, 4: 1e-3, 5: 1e-6}  # by ResolutionUnit


def annotate(tiff: tifffile.TiffFile, page: Any, image: Image) -> Image:
    if tiff.is_lsm and tiff.lsm_metadata:
        return _lsm(tiff.lsm_metadata, image)
    image = with_resolution(page, with_free_text(image, "" if page.is_shaped else page.description.split("\0")[0]))
    return _stk(tiff.stk_metadata, image) if tiff.is_stk and tiff.stk_metadata else image


def with_resolution(page: Any, image: Image) -> Image:
    metres = _METRES.get(page.resolutionunit, math.inf)
    densities = zip("XY", (count / metres for count in page.resolution), strict=True)
    spacing = {axis: 1e6 / density for axis, density in densities if density >= LEAST_PIXELS_PER_METRE}
    return replace(image, spacing=spacing, units=MICRONS_AND_SECONDS)


def _lsm(lsm: dict[str, Any], image: Image) -> Image:
    channels = lsm.get("ChannelColors", {})
    scan = lsm.get("ScanInformation", {})
    image = replace(
        image,
        spacing={axis: lsm.get(f"VoxelSize{axis}", 0) * 1e6 for axis in "ZYX"} | {"T": lsm.get("TimeIntervall", 0)},
        units=MICRONS_AND_SECONDS,
        origin={axis: start * 1e6 for axis in "ZYX" if (start := lsm.get(f"Origin{axis}"))},
        channel_names=tuple(channels.get("ColorNames", ())),
        displays=tuple(Display.of(colour[:3]) for colour in channels.get("Colors", ())),
        description="\n".join(filter(None, (str(scan.get(key, "")).strip() for key in ("Description", "Notes")))),
    )
    if lsm.get("SpectralScan"):
        image = as_lambda_stack(image, np.reshape(lsm.get("ChannelWavelength", ()), (-1, 2)).mean(axis=1) * 1e9)
    times = lsm.get("TimeStamps", ())
    # With several positions there are more stamps than time points, in an order that the file does not give.
    return with_frame_times(image, times) if len(times) == image.sizes.get("T") else image


def _stk(stk: dict[str, Any], image: Image) -> Image:
    spacing, units = dict(image.spacing), dict(MICRONS_AND_SECONDS)
    if stk.get("SpatialCalibration", True) and (unit := stk.get("CalibrationUnits", "pixel")) != "pixel":
        spacing |= {axis: stk.get(f"{axis}Calibration", 0) for axis in "YX"}
        units |= dict.fromkeys("ZYX", unit)
    if "Z" in image.axes:
        spacing["Z"] = float(np.median(stk["ZDistance"]))
    image = replace(image, spacing=spacing, units=units)
    if "T" not in image.axes:
        return image
    if (dates := stk.get("DatetimeCreated")) is None:
        return with_frame_times(image, stk["TimeCreated"] / 1000)  # since midnight
    return with_frame_times(image, (dates - dates[0]) / np.timedelta64(1, "s"))
