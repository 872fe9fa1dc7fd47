"""A gain that changes from plane to plane or across the field, as it is stored."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.stored import Value

_Factor = Annotated[float, Field(gt=0)]


class Profile(Value):
    """The gain along one axis: its logarithm is linear between the places."""

    length: int = Field(gt=0)
    """Of the axis that was measured. The profile is not applied to an axis of another length."""
    places: tuple[int, ...] = Field(min_length=1)
    factors: tuple[_Factor, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.places) != len(self.factors) or np.any(np.diff(self.places) <= 0):
            raise ValueError("a gain's places must rise, with one factor for each")
        return self

    def at(self, place: int | np.ndarray) -> np.ndarray:
        return np.exp(np.interp(place, self.places, np.log(self.factors)))


class FieldMap(Value):
    """The gain across the field, at the centres of a grid of equal cells, and linear between them."""

    shape: tuple[int, int]
    """Of the planes that were measured. The map is not applied to planes of another shape."""
    factors: tuple[tuple[_Factor, ...], ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({len(row) for row in self.factors}) > 1 or not self.factors[0]:
            raise ValueError("a gain's map must have rows of one length")
        return self

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """On the grid of these rows and columns."""
        grid = np.array(self.factors)
        for places, side in zip((rows, columns), self.shape, strict=True):
            position = np.clip((places + 0.5) * len(grid) / side - 0.5, 0, len(grid) - 1)
            before = position.astype(int)
            after = np.minimum(before + 1, len(grid) - 1)
            grid = (grid[before] + (position - before)[:, None] * (grid[after] - grid[before])).T
        return grid


class GainChanges(Value):
    """A pixel's value is `pivot + factor * (typical - pivot)`, and the channel's curve is that of `typical`.

    The pivot is the camera's offset where the detector's gain changed, and 0 where recorded values were multiplied.
    """

    pivot: float
    along: dict[Literal["T", "Z", "."], Profile] = Field(default_factory=dict)
    """By axis; "." is the last one without a name."""
    field: FieldMap | None = None

    def evened(self, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """The plane, which starts at `corner`, at the typical gain."""
        return self.pivot + np.subtract(plane, self.pivot, dtype=float) / self._factor(corner, plane.shape)

    def restored(self, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """Undo `evened`."""
        return self.pivot + (plane - self.pivot) * self._factor(corner, plane.shape)

    def _factor(self, corner: Mapping[str, int], shape: tuple[int, ...]) -> np.ndarray:
        """For a plane of this shape and place: a number, or one for each pixel."""
        factor = np.prod([profile.at(corner.get(axis, 0)) for axis, profile in self.along.items()])
        if not self.field:
            return np.asarray(factor)
        return factor * self.field.at(*(corner[axis] + np.arange(side) for axis, side in zip("YX", shape, strict=True)))

    def fitting(self, sizes: Mapping[str, int]) -> Self | None:
        """What applies to an image with these lengths by axis."""
        along = {axis: profile for axis, profile in self.along.items() if profile.length == sizes.get(axis)}
        field = self.field if self.field and self.field.shape == (sizes["Y"], sizes["X"]) else None
        return self.model_copy(update={"along": along, "field": field}) if along or field else None

    def notes(self) -> list[str]:
        where = {"T": "over time", "Z": "with depth", ".": "from plane to plane"}
        spans = {where[axis]: np.array(profile.factors) for axis, profile in self.along.items()}
        spans |= {"across the field": np.array(self.field.factors)} if self.field else {}
        return [
            f"The noise changes {place}, as a gain of up to {factors.max() / factors.min():.2g} times would make it."
            for place, factors in spans.items()
        ]
