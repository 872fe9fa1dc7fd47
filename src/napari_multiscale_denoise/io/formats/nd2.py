"""Nikon ND2, through the nd2 package. Each stage position is a series."""

from __future__ import annotations

import math
import re
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..arrays import FrameArray, Region
from ..display import Display
from ..image import UNKNOWN, Image
from ..series import choose_series, complete_length
from ..spectra import as_lambda_stack
from ..timing import TIMED_FRAMES, with_frame_times
from ..units import MICRONS_AND_SECONDS

_IN_FRAME = "CYXS"
_INDEX_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"  # the index's offset follows, and ends the file


class _Frames(FrameArray):
    """The frames with these `numbers`, which are laid out along the leading axes."""

    def __init__(self, path: Path, numbers: np.ndarray) -> None:
        self._file, self._numbers, self._lock = nd2.ND2File(path), numbers, threading.Lock()
        weakref.finalize(self, self._file.close)
        frame = [length for axis, length in self._file.sizes.items() if axis in _IN_FRAME]
        super().__init__(path, (*numbers.shape, *frame), self._file.dtype, numbers.ndim)

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        with self._lock:
            frame = self._file.read_frame(int(self._numbers[index])).reshape(self.shape[self.leading :])
            return np.array((frame[..., ::-1] if "S" in self._file.sizes else frame)[region])  # it is stored as BGR

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frames, (self.path, self._numbers)


def read(path: Path, series: int | None) -> Image:
    with nd2.ND2File(path) as file:
        loops = {axis: length for axis, length in file.sizes.items() if axis not in _IN_FRAME}
        position = choose_series(path, [f"position {index}" for index in range(loops.get("P", 1))], series)
        numbers = np.arange(math.prod(loops.values())).reshape(list(loops.values()))
        numbers = numbers[(*(position if axis == "P" else slice(None) for axis in loops), ...)]
        length, notes = complete_length(path, np.isin(numbers, _recorded(path, file)))
        numbers = numbers[:length] if numbers.ndim else numbers
        axes = "".join(file.sizes).replace("P", "").replace("U", UNKNOWN)
        return _annotate(file, numbers, Image(_Frames(path, numbers), axes, notes=notes))


def _recorded(path: Path, file: nd2.ND2File) -> list[int]:
    """The numbers of the frames that the file's own index lists. For any other, the library returns zeros."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - len(_INDEX_END) - 8, 0))
        if stream.read(len(_INDEX_END)) != _INDEX_END:  # the older format
            return list(range(file.attributes.sequenceCount))
        stream.seek(int.from_bytes(stream.read(8), "little"))
        return [int(number) for number in re.findall(rb"ImageDataSeq\|(\d+)!", stream.read())]


def _annotate(file: nd2.ND2File, numbers: np.ndarray, image: Image) -> Image:
    channels = getattr(file.metadata, "channels", None) or ()
    # The library gives 1 for a step that was never calibrated.
    known = channels[0].volume.axesCalibrated if channels else [step != 1 for step in file.voxel_size()]
    spacing = {axis: step for axis, step, stated in zip("XYZ", file.voxel_size(), known, strict=True) if stated}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            spacing["T"] = loop.parameters.periodMs / 1000
        elif loop.type == "ZStackLoop" and "Z" not in spacing:
            spacing["Z"] = loop.parameters.stepUm
    image = replace(
        image,
        spacing=spacing,
        units=MICRONS_AND_SECONDS,
        channel_names=tuple(one.channel.name for one in channels),
        displays=tuple(Display.of(tuple(one.channel.color)[:3]) for one in channels),
        description=file.text_info.get("description", ""),
    )
    if len(channels) > 1 and all("spectral" in one.microscope.modalityFlags for one in channels):
        image = as_lambda_stack(image, [one.channel.emissionLambdaNm or math.nan for one in channels])
    if file.is_legacy or not channels:  # its frames have no records of their own
        return image
    firsts = numbers[tuple(slice(TIMED_FRAMES) if axis == "T" else 0 for axis in image.axes[: numbers.ndim])]
    records = [file.frame_metadata(int(number)).channels[0] for number in np.ravel(firsts)]  # type: ignore[union-attr]
    stage = zip("XYZ", records[0].position.stagePositionUm, strict=True)
    image = replace(image, origin={axis: start for axis, start in stage if start and axis in image.spacing})
    return with_frame_times(image, [record.time.relativeTimeMs / 1000 for record in records])
