"""A colour camera's raw frames. Each site of the 2×2 mosaic is an image of its own, behind its own filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..core.block import Footprint, planar, widest
from ..core.explanation import Explanation
from ..core.stack import Layout, Region
from .channel import Channel, Raw

SITES = ((0, 0), (0, 1), (1, 0), (1, 1))
"""The first row and column of each."""


@dataclass(frozen=True)
class Site:
    """One site's pixels, read from the image as they are sliced."""

    image: Any
    whole: Layout
    start: tuple[int, int]

    @property
    def layout(self) -> Layout:
        starts = dict(zip("YX", self.start, strict=True))
        sides = zip(self.whole.axes, self.whole.shape, strict=True)
        return replace(self.whole, shape=tuple((n + 1 - starts[a]) // 2 if a in starts else n for a, n in sides))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.image.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        starts, parts = dict(zip("YX", self.start, strict=True)), zip(self.whole.axes, region, strict=True)
        wide = (slice(2 * p.start + starts[a], 2 * p.stop + starts[a] - 1) if a in starts else p for a, p in parts)
        steps = (slice(None, None, 1 + (axis in starts)) for axis in self.whole.axes)
        return np.asarray(self.image[tuple(wide)])[tuple(steps)]


@dataclass(frozen=True, kw_only=True)
class Mosaic(Channel):
    """Has a channel for each of the `SITES`, and otherwise the fields of the first."""

    sites: tuple[Channel, ...]

    @classmethod
    def of(cls, sites: Sequence[Channel]) -> Self:
        return cls(**{one.name: getattr(sites[0], one.name) for one in fields(Channel)}, sites=tuple(sites))

    @property
    def footprint(self) -> Footprint:
        needs = widest(*(site.footprint for site in self.sites))
        margin, alignment = needs["X"]
        return needs | planar(None if margin is None else 2 * margin + 1, 2 * alignment)

    @property
    def joined(self) -> str:
        return self.sites[0].joined

    def along(self, depth: str) -> Channel:
        return Mosaic.of([site.along(depth) for site in self.sites])

    def denoise(self, raw: Raw, wanted: Region, dtype: np.dtype) -> np.ndarray:
        parts = [site.denoise(own, region, dtype) for site, own, region in self._split(raw, wanted)]
        return _woven(parts)[..., wanted[-2], wanted[-1]]

    def explain(self, raw: Raw, wanted: Region, dtype: np.dtype) -> Explanation:
        parts = [site.explain(own, region, dtype) for site, own, region in self._split(raw, wanted)]
        result = _woven([part.result for part in parts])
        maps = {
            name: _woven([part.maps[name] for part in parts])
            for name in parts[0].maps
            if all(name in part.maps for part in parts)
        }
        found = Explanation(result, maps=maps)
        if all(part.levels and part.levels == parts[0].levels for part in parts):
            noisy, denoised = _woven([part.noisy for part in parts]), _woven([part.denoised for part in parts])
            found = Explanation(result, parts[0].levels, noisy, denoised, maps)
        return found.changed(lambda image: image[..., wanted[-2], wanted[-1]])

    def _split(self, raw: Raw, wanted: Region) -> Iterator[tuple[Channel, Raw, Region]]:
        corner = {axis: start // 2 if axis in "YX" else start for axis, start in raw.corner.items()}
        for site, (y, x) in zip(self.sites, SITES, strict=True):
            yield site, Raw(raw.values[..., y::2, x::2], corner), (*wanted[:-2], slice(None), slice(None))


def _woven(parts: Sequence[np.ndarray]) -> np.ndarray:
    height, width = parts[0].shape[-2] + parts[3].shape[-2], parts[0].shape[-1] + parts[3].shape[-1]
    whole = np.empty((*parts[0].shape[:-2], height, width), parts[0].dtype)
    for part, (y, x) in zip(parts, SITES, strict=True):
        whole[..., y::2, x::2] = part
    return whole
