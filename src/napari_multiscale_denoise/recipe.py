"""A recipe: everything that decides a run's result, as one versioned value."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .method import Denoiser
from .noise.model import NoiseModel
from .stack import check_axes
from .stored import Value


class Recipe(Value):
    """A method with its parameters, and what is known about the image."""

    version: Literal[1] = 1
    method: Denoiser = Field("auto", validate_default=True)
    axes: Annotated[str, AfterValidator(check_axes)] | None = None
    sigma: float | None = Field(None, ge=0)
    noise: NoiseModel | None = None
    spacing: dict[Literal["T", "Z", "Y", "X"], Annotated[float, Field(gt=0)]] | None = None
    temporal: bool = False
    remove_hot_pixels: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sigma is not None and self.noise is not None:
            raise ValueError("give sigma or a noise model, not both")
        return self
