"""ScanImage's recordings: planes or volumes over time, in one file or split over many.

Pages run through the saved channels, then a slice's repeats, then the slices. A fast volume ends in flyback frames,
which were taken while the focus returned and belong to no slice.
"""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import UnreadableError
from ...image import Image
from ...timing import TIMED_FRAMES, with_frame_times
from ...units import MICRONS_AND_SECONDS
from . import plain
from .stack import Stack, from_pages, page_array, tag_of

_PART = re.compile(r"(.*_\d{5}_)(\d{5})(\.tiff?)", re.IGNORECASE)  # the acquisition's number, then the file's


class _Settings:
    """The header's values, found by the end of their names, which differ between releases."""

    def __init__(self, tiff: tifffile.TiffFile) -> None:
        page = tiff.pages.first
        lines = re.findall(r"^\s*((?:SI|scanimage|state)\.\S+) ?= ?(.*?)\s*$", _text(page), re.MULTILINE)
        self._values = (tiff.scanimage_metadata or {}).get("FrameData") or {
            name: tifffile.matlabstr2py(value) for name, value in lines if value
        }

    def get(self, *endings: str, default: Any = None) -> Any:
        found = (value for end in endings for name, value in self._values.items() if name.endswith("." + end))
        return next((value for value in found if value != []), default)

    def count(self, *endings: str) -> int:
        """A whole number, or 0 where it is absent or infinite."""
        value = self.get(*endings)
        return int(value) if isinstance(value, int | float) and math.isfinite(value) else 0


@dataclass(frozen=True)
class _Layout:
    channels: list[int]
    averaged: int  # scanned frames in each saved one
    slices: int
    repeats: int
    cycle: int  # saved frames from one volume to the next

    @classmethod
    def of(cls, settings: _Settings) -> _Layout:
        by_switch = [channel for channel in range(1, 5) if settings.count(f"savingChannel{channel}")]
        channels = np.ravel(settings.get("channelSave", "channelsSave", default=by_switch or 1)).tolist()
        averaged = settings.count("hScan2D.logAverageFactor") or 1
        slices = settings.count("actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices")
        is_fast = settings.get("hFastZ.enable", "fastZEnable", default=False)
        if slices < 2 or not (is_fast or settings.get("hStackManager.enable", default=True)):
            return cls(channels, averaged, 1, 1, 1)
        repeats = max(settings.count("framesPerSlice", "acqNumFrames", "numberOfFrames") // averaged, 1)
        if settings.count("numFramesPerVolumeWithFlyback"):
            flyback = settings.count("numFramesPerVolumeWithFlyback") - (
                settings.count("numFramesPerVolume") or slices * repeats * averaged
            )
        else:
            flyback = settings.count("numDiscardFlybackFrames", "fastZNumDiscardFrames") if is_fast else 0
        return cls(channels, averaged, slices, repeats, slices * repeats + max(flyback, 0) // averaged)


def stacks(path: Path, tiff: tifffile.TiffFile) -> list[Stack]:
    if not tiff.is_scanimage or tiff.is_imagej or tiff.is_shaped:  # other programs may copy its tags
        return []
    settings = _Settings(tiff)
    layout = _Layout.of(settings)
    pages = _recording(path, tiff, layout)
    channels, used = len(layout.channels), layout.slices * layout.repeats
    frames = pages[: len(pages) - len(pages) % channels].reshape(-1, channels)
    skipped = -(_frame_index(pages[0], layout) or 0) % layout.cycle  # a file may begin inside a volume
    volumes = (len(frames) - skipped + layout.cycle - used) // layout.cycle
    if volumes < 1 and not skipped and len(frames) >= layout.repeats:  # one volume that was stopped early
        layout, volumes = replace(layout, slices=len(frames) // layout.repeats), 1
    if volumes < 1:
        raise UnreadableError(path, f"its {len(pages):,} pages hold no whole volume of {layout.slices} slices")
    time, repeat, depth = np.ogrid[:volumes, : layout.repeats, : layout.slices]
    chosen = frames[skipped + time * layout.cycle + depth * layout.repeats + repeat].reshape(
        -1, layout.slices, channels
    )
    notes = []
    if layout.cycle > used:
        notes.append(f"Left out the flyback frames, {layout.cycle - used} to a volume.")
    if partial := max(len(frames) - skipped - volumes * layout.cycle, 0) + skipped:
        notes.append(f"Left out {partial} frames whose volume is incomplete: the rest of it is missing.")
    if layout.repeats > 1:
        notes.append(f"The {layout.repeats} repeats of each slice are counted along T.")
    annotate = functools.partial(_annotate, settings, layout, chosen[:, 0, 0], tuple(notes))
    return [Stack("", [from_pages(tiff, chosen, "TZC")], annotate)]


def _recording(path: Path, tiff: tifffile.TiffFile, layout: _Layout) -> np.ndarray:
    """The pages of this file, and of the files before and after it whose frame numbers join up."""
    pages = _pages(tiff)
    if not (name := _PART.fullmatch(path.name)):
        return page_array(pages)
    for step in (-1, 1):
        number = int(name[2]) + step
        while (neighbour := path.with_name(f"{name[1]}{number:05}{name[3]}")).is_file():
            with tifffile.TiffFile(neighbour) as other:
                more = _pages(other)
            earlier, later = (more, pages) if step < 0 else (pages, more)
            last, first = _frame_index(earlier[-1], layout), _frame_index(later[0], layout)
            if last is None or first != last + 1 or more[0].shape != pages[0].shape:
                break
            pages, number = earlier + later, number + step
    return page_array(pages)


def _pages(tiff: tifffile.TiffFile) -> list[Any]:
    tiff.pages.useframes = True
    return list(tiff.pages)


def _text(page: Any) -> str:
    return f"{page.software}\n{page.description}".replace("\r", "\n")


def _noted(page: Any, name: str) -> float | None:
    """A number from one frame's own description."""
    found = re.search(rf"^{name} ?= ?([-+.\deE]+)", str(tag_of(page, "ImageDescription")), re.MULTILINE)
    return float(found[1]) if found else None


def _frame_index(page: Any, layout: _Layout) -> int | None:
    number = _noted(page, "frameNumberAcquisition") or _noted(page, "frameNumbers")
    return None if number is None else (int(number) - 1) // layout.averaged


def _annotate(settings: _Settings, layout: _Layout, frames: np.ndarray, notes: tuple[str, ...], image: Image) -> Image:
    key = frames[0].keyframe
    spacing = dict(plain.with_resolution(key, image).spacing)
    if layout.slices > 1:
        steps = np.diff(np.unique(settings.get("hStackManager.zs", default=[])))
        if not steps.size:
            spacing["Z"] = settings.get("actualStackZStepSize", "stackZStepSize", "zStepSize")
        elif np.allclose(steps, steps[0], rtol=1e-2):
            spacing["Z"] = steps.mean()
    by_volume = layout.slices > 1 and layout.repeats == 1
    is_even = layout.slices == 1 or by_volume or len(frames) == layout.repeats  # not repeats and volumes in turn
    if is_even and (rate := settings.get("scanVolumeRate" if by_volume else "scanFrameRate")):
        spacing["T"] = (1 if by_volume else layout.averaged) / rate
    names = settings.get("hChannels.channelName", default=[])
    image = replace(
        image,
        spacing=spacing,
        units=MICRONS_AND_SECONDS,
        channel_names=tuple(str(names[channel - 1]) for channel in layout.channels if 0 < channel <= len(names)),
        description=key.software,
        notes=notes,
    )
    times = [_noted(page, "frameTimestamps_sec") for page in frames[:TIMED_FRAMES]] if is_even else []
    return with_frame_times(image, np.array(times, float))
