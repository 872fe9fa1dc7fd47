"""The contract: a method is its parameters, and fitting it to a recording gives a frozen object that denoises blocks.

Axes, dtypes, units, missing pixels and tiles are dealt with before a method is called. The fit holds whatever depends
on the whole recording, so a block's result depends on its own pixels alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from . import parallel
from .block import Block, Footprint, planar
from .explanation import Explanation
from .recording import Recording
from .registry import lookup, name_of
from .spectrum import Spectrum
from .stored import Value

Quality = Literal["fast", "balanced", "best"]
SMALL_PLANE = 1 << 13  # pixels, up to which a plane's bookkeeping would outweigh its work
_NEGLIGIBLE = 1e-6  # of the stabilised noise; its square times a small weight must stay a normal float32


def parameter(
    default: Any, description: str, *, advanced: bool = False, slider: tuple[float, float] | None = None, **limits: Any
) -> Any:
    """Declare a parameter. Numbers need `ge` and `le`; `slider` is the useful part of that range.

    A default of None means "chosen for the image". Intensities are given in sigmas, so that they suit any units.
    """
    extra: dict[str, Any] = {"advanced": advanced, "slider": slider and list(slider)}
    return Field(default, description=description, json_schema_extra=extra, validate_default=True, **limits)


class Method(Value):
    """A denoiser or procedure with its parameters. The first line of a subclass's docstring describes it to users.

    Subclasses override `fit`, or derive from `Filter`. A procedure uses another method by `prepare`, then `run`.
    """

    requires: ClassVar[str | None] = None
    """A package that must be installed, from the extra of the same name."""
    explains: ClassVar[bool] = False
    """Whether it has levels or maps to show."""
    joins_bins: ClassVar[bool] = False
    """Whether it is given the components of a spectrum or a decay, in place of each plane along E or H."""
    smallest: ClassVar[int] = 1
    """Images with a shorter side in Y or X are mirrored up to this size."""
    fit_ignores: ClassVar[tuple[str, ...]] = ()
    """Parameters that only `apply` reads, so that one fit serves all their values. With "strength" among them, `fit`
    gets the noise as it is."""

    strength: float = parameter(
        1.0, "Treat the noise as this many times its level: more is smoother.", ge=0, le=10, slider=(0, 3)
    )

    @property
    def name(self) -> str:
        return name_of(type(self))

    @property
    def stabilised(self) -> bool:
        """Whether measured noise is first made the same at every intensity. If not, the image is only rescaled."""
        return True

    def stabilises(self, photons: bool) -> bool:
        """`stabilised`, for a detector's own noise, or for any other."""
        return self.stabilised

    def stack_axes(self, offered: str) -> str:
        """Which of the offered axes ("", "T", "Z" or "TZ") the method looks along."""
        return ""

    def fit(self, recording: Recording) -> "Fitted[Any]":
        """Settle whatever depends on the whole recording."""
        raise NotImplementedError

    def prepare(self, recording: Recording) -> "Fitted[Any]":
        """`fit`, for a recording of any size and any axes."""
        noise = self.assumed(recording.noise)
        if not noise.sigma:
            return _Unchanged(self)
        if self.smallest > 1:
            padded = recording.derived(partial(_padded, self.smallest), recording.noise)
            roomy = recording.frames and min(recording.frames.shape[-2:]) >= self.smallest
            recording = replace(padded, frames=recording.frames if roomy else None)
        if "strength" not in self.fit_ignores:
            recording = recording.with_noise(noise)
        return self.fit(recording.along(self.stack_axes(recording.axes[:-2])))

    def assumed(self, noise: Spectrum) -> Spectrum:
        """The noise that the method is to remove. Strength is applied here and nowhere else."""
        return noise.scaled(self.strength)

    def __call__(self, plane: np.ndarray, sigma: float) -> np.ndarray:
        """Denoise one finite plane with white noise, so that a method serves wherever `f(plane, sigma)` does."""
        origin, unit = float(np.median(plane)), float(sigma) or 1.0
        image, axes = ((np.asarray(plane, float) - origin) / unit).astype(np.float32), "ZYX"[-np.ndim(plane) :]
        noise = replace(Spectrum.of_white(sigma / unit), unit=unit, origin=origin)
        with parallel.session():
            result = self.prepare(Recording(noise, lambda: [image], axes)).run(Block(image, noise, axes))
        return origin + unit * result.astype(float)


M = TypeVar("M", bound=Method)


@dataclass(frozen=True, eq=False)
class Fitted(Generic[M]):
    """A method with what it has learnt of a recording. It pickles. Subclasses override `footprint` and `apply`."""

    method: M

    @property
    def footprint(self) -> Footprint:
        raise NotImplementedError

    @property
    def takes_stacks(self) -> bool:
        """Whether `apply` also takes many small planes that are to stay apart, and gives each what it gets alone."""
        return False

    @property
    def settled(self) -> dict[str, Any]:
        """The values in use for parameters that may be None. By default, the fit's attributes of the same names."""
        return {name: getattr(self, name) for name, _ in self.method if hasattr(self, name)}

    @property
    def chosen(self) -> dict[str, Any]:
        """What the parameters left at None came to, as JSON values. A denoiser's own are nested under its parameter."""
        settled = self.settled
        open_names = [name for name, value in self.method if value is None or isinstance(value, Method)]
        found = {name: settled[name] for name in open_names if settled.get(name, {}) != {}}
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in found.items()}

    def apply(self, block: Block) -> np.ndarray:
        """Denoise a block that has the footprint's axes, and noise above 0. Adding a constant must commute."""
        raise NotImplementedError

    def apply_explained(self, block: Block) -> Explanation:
        """Like `apply`, keeping the levels and maps."""
        return Explanation(self.apply(block))

    def run(self, block: Block) -> np.ndarray:
        """`apply`, for a block of any size and any axes."""
        parallel.checkpoint()
        if block.axes[0] not in self.footprint and not self._takes_at_once(block):
            return np.stack(parallel.each(lambda index: self.run(block[index]), range(len(block.pixels))))
        ready = self._ready(block)
        return _cropped(block, self.apply(ready)) if ready else block.pixels.astype(np.float32)

    def explain(self, block: Block) -> Explanation:
        """`apply_explained`, for a block of any size and any axes."""
        if block.axes[0] not in self.footprint:
            return Explanation.stacked([self.explain(block[index]) for index in range(len(block.pixels))])
        if not (ready := self._ready(block)):
            return Explanation(block.pixels.astype(np.float32))
        return self.apply_explained(ready).changed(partial(_cropped, block))

    def _takes_at_once(self, block: Block) -> bool:
        return self.takes_stacks and block.axes in ("ZYX", "TYX") and block.pixels[0].size <= SMALL_PLANE

    def _ready(self, block: Block) -> Block | None:
        """The block as `apply` wants it, or None if it has no noise to remove."""
        noise, pad = self.method.assumed(block.noise), partial(_padded, self.method.smallest)
        if noise.sigma < _NEGLIGIBLE:
            return None
        guide = None if block.guide is None else pad(block.guide)
        missing = block.missing
        if missing is not None and min(missing.shape[-2:]) < self.method.smallest:
            missing = pad(missing) > 0
        padded = replace(block, pixels=pad(block.pixels), guide=guide, missing=missing)
        return replace(padded, noise=noise, strength=self.method.strength, unscaled=block.noise)


def _padded(smallest: int, image: np.ndarray) -> np.ndarray:
    missing = [(0, 0)] * (image.ndim - 2) + [(0, max(smallest - side, 0)) for side in image.shape[-2:]]
    if np.any(missing):
        image = np.pad(image, missing, mode="symmetric")
    return np.require(image, np.float32, ["C", "W"])


def _cropped(block: Block, result: np.ndarray) -> np.ndarray:
    height, width = block.pixels.shape[-2:]
    return np.ascontiguousarray(result[..., :height, :width], np.float32)


class _Unchanged(Fitted[Method]):
    """For no noise, or no strength."""

    @property
    def footprint(self) -> Footprint:
        return planar(0)

    def apply(self, block: Block) -> np.ndarray:
        return block.pixels


class Filter(Method):
    """A method with nothing to fit. Subclasses override `footprint` and `apply`, which are as in `Fitted`."""

    fit_ignores = ("strength",)

    @property
    def footprint(self) -> Footprint:
        raise NotImplementedError

    @property
    def settled(self) -> dict[str, Any]:
        return {}

    def apply(self, block: Block) -> np.ndarray:
        raise NotImplementedError

    def apply_explained(self, block: Block) -> Explanation:
        return Explanation(self.apply(block))

    def fit(self, recording: Recording) -> Fitted["Filter"]:
        return _AsDeclared(self)


class _AsDeclared(Fitted[Filter]):
    @property
    def footprint(self) -> Footprint:
        return self.method.footprint

    @property
    def settled(self) -> dict[str, Any]:
        return self.method.settled

    def apply(self, block: Block) -> np.ndarray:
        return self.method.apply(block)

    def apply_explained(self, block: Block) -> Explanation:
        return self.method.apply_explained(block)


class Function(Filter):
    """A user's own `f(plane, sigma) -> plane`. It is called in the image's units, possibly from several threads."""

    function: Callable[[np.ndarray, float], Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "function")

    @property
    def footprint(self) -> Footprint:
        return planar(None)

    def apply(self, block: Block) -> np.ndarray:
        image, noise = block.pixels, block.noise
        result = np.asarray(self.function(noise.origin + noise.unit * image.astype(float), noise.unit * noise.sigma))
        if result.shape != image.shape:
            raise ValueError(f"the denoiser {self.name} returned shape {result.shape} for a plane of {image.shape}")
        if result.dtype.kind not in "iuf" or not np.isfinite(result).all():
            raise ValueError(f"the denoiser {self.name} returned values that are not finite real numbers")
        return (result.astype(float) - noise.origin) / noise.unit


def create(method: Any, /, **parameters: Any) -> Method:
    """Make a method from a name, a mapping of "name" and parameters, a function, or another method."""
    if isinstance(method, Method):
        return method.checked({**dict(method), **parameters}, method.name) if parameters else method
    if isinstance(method, str):
        return lookup(method).checked(parameters, method)
    if isinstance(method, Mapping) and "name" in method:
        return create(method["name"], **{**{k: v for k, v in method.items() if k != "name"}, **parameters})
    if callable(method):
        return Function.checked({"function": method, **parameters})
    raise ValueError(f"a method is a name, a mapping with a 'name', or a function f(plane, sigma); got {method!r:.60}")


def as_mapping(method: Method) -> dict[str, Any]:
    """What `create` needs to make the method again, as plain JSON values."""
    if isinstance(method, Function):
        raise ValueError(f"the function {method.name} cannot be stored; only methods with a name can")
    return {"name": method.name, **method.model_dump(mode="json")}


Denoiser = Annotated[Method, PlainValidator(lambda value: create(value)), PlainSerializer(as_mapping)]
"""The type of a field that holds a method. It accepts whatever `create` does."""
