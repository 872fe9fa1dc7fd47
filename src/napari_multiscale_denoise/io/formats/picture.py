"""PNG and JPEG. They cannot be read in parts, so the first slice decodes the whole picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from ...core.resources import require_memory
from ..arrays import Cache, LazyArray, Region, UnreadableError
from ..image import Image, describe_shape
from ..series import choose_series
from .palette import apply_palette

PNG_MAGIC = b"\x89PNG"
PNG_DEPTH_AT, PNG_COLOUR_TYPE_AT = 24, 25
PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}


def _open(path: Path) -> PngImageFile | JpegImageFile:
    # Not `PIL.Image.open`, whose fixed limit on pixels would refuse a large mosaic that fits in memory.
    with path.open("rb") as file:
        return (PngImageFile if file.read(4) == PNG_MAGIC else JpegImageFile)(path)


class _Picture(LazyArray):
    def __init__(self, path: Path, shape: tuple[int, ...], dtype: type) -> None:
        super().__init__(path, shape, dtype)
        self._cache = Cache()

    def read(self, region: Region) -> np.ndarray:
        return self._cache.get(None, self._decode)[region].copy()

    def _decode(self) -> np.ndarray:
        if self.dtype == np.uint16 and self.ndim == 3:  # Pillow would keep only the upper 8 bits
            import imagecodecs

            return imagecodecs.png_decode(self.path.read_bytes())
        with _open(self.path) as picture:
            return np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)


def read(path: Path, series: int | None) -> Image:
    choose_series(path, [path.name], series)
    with _open(path) as picture:
        samples, depth = min(len(picture.getbands()), 3), 8
        if picture.format == "PNG":
            if getattr(picture, "n_frames", 1) > 1:
                raise UnreadableError(path, "it is an animated PNG; save its frames as a TIFF or one to a file")
            with path.open("rb") as file:
                header = file.read(32)
            samples, depth = PNG_SAMPLES[header[PNG_COLOUR_TYPE_AT]], header[PNG_DEPTH_AT]
        shape = (picture.height, picture.width) + (samples,) * (samples > 1)
        data = _Picture(path, shape, bool if picture.mode == "1" else np.uint16 if depth == 16 else np.uint8)
        require_memory(2 * data.nbytes, f"Decoding the {describe_shape(shape)} picture {path}")
        image = Image(data, {1: "YX", 2: "YXC"}.get(samples, "YXS"))
        if picture.mode == "P":
            return apply_palette(image, np.array(picture.getpalette(), np.uint8).reshape(-1, 3))
        return image
