"""A batch as one HTML page that needs no other file: pictures before and after, verdicts, and the methods text."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..core.notes import Interface
from ..core.ownership import SIGNATURE
from ..io import Image, open_image
from .errors import explain
from .summary import Outcome

MOST_PICTURED = 60  # images, and as many again of those that lost structure; each takes up to 0.15 MB a channel
_MOST_CHANNELS = 4
_SIDE = 320  # of a picture. It shows the image's own pixels, since shrinking it would hide the noise
_SEARCHED = 2048  # the side of the middle part in which the picture's place is chosen
_PERCENTILES = (0.1, 99.9)
_PLANES = {"T": "frame", "Z": "slice", "E": "band", "H": "bin"}
_HEAD = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="{SIGNATURE}">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width"><title>Denoising report</title><style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 90em; margin: 2em auto; padding: 0 1em; color: #222 }}
p, li {{ max-width: 60em; margin: .4em 0 }} h3, p, li, figcaption {{ overflow-wrap: anywhere }}
section {{ border-top: 1px solid #ccc; margin-top: 1em; break-inside: avoid }} h3 {{ margin: .6em 0 0 }}
figure {{ display: inline-block; margin: .4em 1.2em .4em 0; vertical-align: top; max-width: {2 * _SIDE + 8}px }}
img {{ width: {_SIDE}px; height: auto; max-height: {_SIDE}px; object-fit: contain; image-rendering: pixelated }}
figcaption, .quiet {{ color: #666; font-size: 90% }} .alarm {{ color: #b3261e; font-weight: 600 }}
</style></head><body><h1>Denoising report</h1>
"""


@dataclass
class Report:
    """Gathers each image's part while its input is open."""

    interface: Interface
    results: list[tuple[Path, Image]] = field(default_factory=list)
    """What each result's file says about it, without its pixels."""
    _sections: list[str] = field(default_factory=list)
    _skipped: list[str] = field(default_factory=list)
    _alarms: list[str] = field(default_factory=list)
    _counts: dict[str, int] = field(default_factory=dict)

    def add(self, outcome: Outcome, image: Image | None = None) -> None:
        name = escape(str(outcome.source) + ("" if outcome.series is None else f", series {outcome.series}"))
        lost = bool(outcome.review and outcome.review.lost_structure)
        state = "passed over" if outcome.skipped else "failed" if outcome.error else "written"
        state += " with lost structure" * lost
        self._counts[state] = self._counts.get(state, 0) + 1
        if outcome.skipped:
            self._skipped.append(f"<li>{name}: {escape(outcome.skipped)}</li>")
            return
        anchor = f"image{len(self._sections)}"
        parts = [f'<section id="{anchor}"><h3>{name}</h3>']
        if lost or outcome.error:
            self._alarms.append(f'<li><a href="#{anchor}">{name}</a>: {state}</li>')
        if outcome.error:
            parts.append(_paragraph(f"Failed: {explain(outcome.error)}", "alarm"))
        if outcome.review:
            parts.append(_paragraph(outcome.review.verdict, "alarm" * lost))
        if outcome.written:
            parts.append(_paragraph(f"Axes {outcome.axes}; written to {outcome.written.path}.", "quiet"))
        verdict = outcome.review.verdict if outcome.review else None
        parts += [_paragraph(note, "quiet") for note in outcome.cautions(self.interface) if note != verdict]
        if image and outcome.written:
            blank = np.broadcast_to(np.float32(0), image.data.shape)
            about = replace(image, data=blank, levels=(), sources=(), recipe=outcome.written.recipe)
            self.results.append((outcome.written.path, about))
        if image and outcome.written and self._counts[state] <= MOST_PICTURED:
            try:
                parts += _figures(image, open_image(outcome.written.path))
            except (ValueError, OSError, MemoryError) as error:
                parts.append(_paragraph(f"No pictures: {explain(error)}", "quiet"))
        self._sections.append("\n".join(parts) + "</section>")

    def as_html(self, methods: str, *, complete: bool) -> bytes:
        counts = ", ".join(f"{count:,} {state}" for state, count in self._counts.items())
        parts = [_HEAD, _paragraph(f"{counts}." + " The batch was stopped before its end." * (not complete))]
        parts += [_list(self._alarms)] * bool(self._alarms)
        capped = f" Only the first {MOST_PICTURED} have pictures, and as many of those that lost structure."
        legend = "Raw on the left and denoised on the right, in the same contrast."
        legend += capped * (self._counts.get("written", 0) > MOST_PICTURED)
        parts += ["<h2>Images</h2>", _paragraph(legend, "quiet"), *self._sections]
        parts += ["<h2>Methods</h2>", *map(_paragraph, filter(None, methods.splitlines()))] * bool(methods)
        parts += ["<h2>Passed over</h2>", _list(self._skipped)] * bool(self._skipped)
        return "\n".join([*parts, "</body></html>\n"]).encode(errors="backslashreplace")


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _list(items: Sequence[str]) -> str:
    return "<ul>" + "\n".join(items) + "</ul>"


def _figures(image: Image, result: Image) -> Iterator[str]:
    """For each channel, the liveliest part of its middle plane."""
    sizes = image.sizes
    for channel in range(min(sizes.get("C", 1), _MOST_CHANNELS)):
        place: dict[str, Any] = {axis: side // 2 for axis, side in sizes.items() if axis in _PLANES}
        caption = ["".join(image.channel_names[channel : channel + 1]) or f"channel {channel}" * ("C" in sizes)]
        caption += [f"{_PLANES[axis]} {index}" for axis, index in place.items() if sizes[axis] > 1]
        middle = {axis: max(sizes[axis] - _SEARCHED, 0) // 2 for axis in "YX"}
        place |= {"C": channel, "S": slice(3)} | {a: slice(start, start + _SEARCHED) for a, start in middle.items()}
        before, after = _plane(image, place), _plane(result, place)
        crop = _liveliest(after)
        before, after = before[crop], after[crop]
        for axis, part in zip("YX", crop, strict=True):
            if sizes[axis] > _SIDE:
                caption.append(f"{axis} {middle[axis] + part.start} to {middle[axis] + part.stop - 1}")
        low, high = np.percentile(finite, _PERCENTILES) if (finite := before[np.isfinite(before)]).size else (0, 1)
        caption.append(f"values {low:,.5g} to {high:,.5g}")
        pictures = f"{_picture(before, low, high, 'raw')} {_picture(after, low, high, 'denoised')}"
        yield f"<figure>{pictures}<figcaption>{escape(', '.join(filter(None, caption)))}</figcaption></figure>"


def _plane(image: Image, place: dict[str, Any]) -> np.ndarray:
    """With the axes YX, or YXS."""
    image = image.transposed()
    return np.asarray(image.data[tuple(place.get(axis, 0) for axis in image.axes)], float)


def _liveliest(plane: np.ndarray) -> tuple[slice, slice]:
    rows, columns = (
        [slice(start, start + _SIDE) for start in np.linspace(0, spare, 1 + -(-2 * spare // _SIDE)).astype(int)]
        for spare in (max(side - _SIDE, 0) for side in plane.shape[:2])
    )
    values = np.where(np.isfinite(plane), plane, 0)
    return max(((row, column) for row in rows for column in columns), key=lambda crop: values[crop][::4, ::4].std())


def _picture(plane: np.ndarray, low: float, high: float, name: str) -> str:
    from PIL import Image as Picture

    grey = np.nan_to_num(np.clip((plane - low) / (high - low or 1), 0, 1))
    Picture.fromarray(np.rint(255 * grey).astype(np.uint8)).save(drawn := io.BytesIO(), "PNG")
    return f'<img alt="{name}" src="data:image/png;base64,{base64.b64encode(drawn.getvalue()).decode()}">'
