"""Images in files.

`Image`
    Lazy `data`, `axes` over TZCEHYXS in stored order, `spacing`, `units` and `origin` by axis letter, `channel_names`,
    `displays`, `description`, `notes` on what was assumed (show them), coarser `levels`, the stored `recipe`, and the
    `sources` it came from.
    `image.channel(i)` and `image.transposed()` split and reorder it without reading (slicing `data` reads).
    Make one from any array: ``Image(array, "ZYX", spacing={"Z": 0.4, "Y": 0.1, "X": 0.1}, units={"Z": "µm", ...})``.
`open_image(path, series=None, axes=None)`
    A file, a Zarr store, or a folder or list of frames. `can_read(path)` tells by name; `READERS` has the endings.
    A file of several images raises `SeveralSeriesError`, whose `names` are in the order that `series` counts.
`write_image(image, path, overwrite=False, dtype=None)`
    ImageJ TIFF (.tif), OME-TIFF (.ome.tif), multiscale OME-Zarr (.zarr) or MRC (.mrc), streamed, whole or not at all.
    Set ``recipe=recipe.as_json(...)`` on the image to store the recipe with it. A `dtype` rounds and clips, as
    `in_type(array, dtype)` does in memory.
`write_whole(path, content, overwrite=...)`
    A table, plot or other small file. Like an image, it replaces only what `core.ownership` proves to be ours.

`write_image` returns `Written`. Bad content raises `ValueError`, a bad place or too small a disk
`OSError`, and what cannot fit in memory `MemoryError`, each with a message for the user.

`formats/` has a module for each format that is read, and `writing/` one for each that is written.

Elsewhere: `sample.cells()` is the built-in sample, an `Image`; `recipe` has `Recipe.save`, `Recipe.load`, `as_json`,
`as_python` and `as_command`.
"""

from .formats import READERS, can_read
from .image import Image
from .opening import open_image
from .series import SeveralSeriesError
from .writing.output import Written, in_type, write_image
from .writing.staging import write_whole

__all__ = [
    "READERS",
    "Image",
    "SeveralSeriesError",
    "Written",
    "can_read",
    "in_type",
    "open_image",
    "write_image",
    "write_whole",
]
