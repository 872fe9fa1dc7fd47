"""What can be said in a paper about the layers of one image, each of which is a channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari.layers import Image as ImageLayer

from ...assess.describing import describe
from ...assess.recovery import Recovery
from ...io import Image
from . import results
from .meaning import about, channels_with, image_of
from .recipes import carried, joined
from .source import source_of


def methods_text(result: ImageLayer, layers: Any) -> str | None:
    """For a result and its other channels, with the recovery test if that was run on their settings."""
    channels = channels_with(result, layers)
    if (recipe := joined([carried(about(one)) for one in channels])) is None:
        return None
    return describe(recipe, named(channels), together([_recovery_behind(one, layers) for one in channels]))


def named(channels: Sequence[ImageLayer]) -> Image:
    """The first channel's image, with the names of all."""
    names = [about(layer).get("channel_name", "") for layer in channels]
    if "channel" in about(channels[0]):
        names = [name or f"channel {about(layer)['channel']}" for name, layer in zip(names, channels, strict=True)]
    return replace(image_of(channels[0]), channel_names=tuple(names) if any(names) else ())


def together(tables: Sequence[Recovery | None]) -> Recovery | None:
    """One table from those of each channel's layer."""
    if len(tables) == 1 or (first := next(filter(None, tables), None)) is None:
        return tables[0]
    rows = (row._replace(channel=channel) for channel, table in enumerate(tables) if table for row in table.rows)
    return replace(first, rows=tuple(rows))


def _recovery_behind(result: ImageLayer, layers: Any) -> Recovery | None:
    findings = source_of(results.origin(result, layers)).findings
    asked, _ = findings.results.get(result, (None, None))
    return next((table for recipe, table in findings.recoveries if recipe == asked), None)
