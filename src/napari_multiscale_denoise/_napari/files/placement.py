"""A layer's flip, rotation, shear or affine transform. No format has a place for them, so they go in our extras."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from ...io import Image


def to_store(meta: Mapping[str, Any], image: Image) -> dict[str, Any] | None:
    """What moves an image from where its spacing and origin put it to where the layer lies; None if nothing need."""
    axes = image.axes.removesuffix("S")
    given = {name: meta[name] for name in ("scale", "translate", "rotate", "shear") if name in meta}
    identity = np.eye(len(axes) + 1)
    whole = np.asarray(meta.get("affine", identity)) @ CompositeAffine(ndim=len(axes), **given).affine_matrix
    plain = np.diag([*(image.spacing.get(axis, 1.0) for axis in axes), 1.0])
    plain[:-1, -1] = [image.origin.get(axis, 0.0) for axis in axes]
    affine = whole @ np.linalg.inv(plain)
    return None if np.allclose(affine, identity) else {"axes": axes, "affine": affine.tolist()}


def affine_of(image: Image) -> np.ndarray | None:
    """A layer's `affine`, if the file has a usable one for these axes."""
    try:
        stored = image.extras["placement"]
        kept = [*map(stored["axes"].index, image.axes.removesuffix("S")), len(stored["axes"])]
        affine = np.array(stored["affine"], float)[np.ix_(kept, kept)]
    except (LookupError, TypeError, ValueError, AttributeError):
        return None
    return affine if np.isfinite(affine).all() and np.linalg.det(affine) else None
