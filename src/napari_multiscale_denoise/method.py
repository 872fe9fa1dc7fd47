"""What a method is, and how one is found by name.

A method is one class in one file of `denoisers/` or `procedures/`, named after the method. It declares its parameters
as fields and implements `apply`. Axes, dtypes, units, missing pixels and tiles are dealt with before it is called: it
gets a finite, C-contiguous float32 plane (or ZYX volume) with uniform noise, which it must not change.
"""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from . import parallel
from .noise.spectrum import Spectrum
from .stored import Value, choices

Kind = Literal["procedures", "denoisers"]
Quality = Literal["fast", "balanced", "best"]


def parameter(
    default: Any, description: str, *, advanced: bool = False, slider: tuple[float, float] | None = None, **limits: Any
) -> Any:
    """Declare a parameter. Numbers need `ge` and `le`; `slider` is the useful part of that range.

    A default of None means "chosen for the image". Intensities are given in sigmas, so that they suit any units.
    """
    extra: dict[str, Any] = {"advanced": advanced, "slider": slider and list(slider)}
    return Field(default, description=description, json_schema_extra=extra, validate_default=True, **limits)


@dataclass(frozen=True)
class Scene:
    """What a method may learn about the whole image before it sees any tile."""

    noise: Spectrum
    read: Callable[[], list[np.ndarray]]
    volume: bool = False
    """Whether `apply` will get volumes."""
    temporal: bool = False
    """Whether their first axis is time."""
    aspect: float | None = None
    """The step between slices, in pixels, if known."""
    cost: Callable[[np.ndarray], np.ndarray] | None = None
    """For a level in the samples, what a squared error there comes to in the camera's units, if not always the same."""
    memo: dict[Any, Any] = field(default_factory=dict)
    """Room for costly findings about these samples. A preview keeps it while the user moves a slider."""

    @cached_property
    def samples(self) -> list[np.ndarray]:
        """One or more crops like those that `apply` gets, about a million pixels at most. They may be tiny."""
        return self.read()

    def derived(self, change: Callable[[np.ndarray], np.ndarray], noise: Spectrum) -> "Scene":
        """The scene that a procedure's denoiser will meet: each sample changed, and the noise that then remains."""
        return replace(self, noise=noise, read=lambda: [change(sample) for sample in self.samples], memo={})

    def in_planes(self) -> "Scene":
        def read() -> list[np.ndarray]:
            return [plane for sample in self.samples for plane in sample]

        return replace(self, read=read, volume=False, temporal=False) if self.volume else self


@dataclass(frozen=True)
class Explanation:
    """A result with the images that led to it. Every image has the result's shape, and lies exactly on it."""

    result: np.ndarray
    levels: tuple[str, ...] = ()
    """The names of the method's scales (finest first) or branches, if it has any."""
    noisy: np.ndarray = field(default_factory=lambda: np.empty(0))
    denoised: np.ndarray = field(default_factory=lambda: np.empty(0))
    """What went into and came out of each level, stacked along a new first axis."""
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Images of something other than intensity, by name."""

    @property
    def removed(self) -> np.ndarray:
        """What each level took away."""
        return self.noisy - self.denoised

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Explanation":
        """Apply a change of shape to every image."""
        stacks = [np.stack([change(level) for level in s]) if self.levels else s for s in (self.noisy, self.denoised)]
        maps = {name: change(image) for name, image in self.maps.items()}
        return Explanation(change(self.result), self.levels, stacks[0], stacks[1], maps)


def scale_names(count: int) -> tuple[str, ...]:
    """The `levels` of a pyramid that halves."""
    return tuple(f"1/{2**scale} size" if scale else "full size" for scale in range(count))


class Method(Value):
    """A denoiser or procedure with its parameters. The first line of a subclass's docstring describes it to users.

    Subclasses override `apply`, `reach`, and whichever of the other hooks they need. Procedures use another method
    through `prepare` and `run`.
    """

    requires: ClassVar[str | None] = None
    """A package that must be installed, from the extra of the same name."""

    strength: float = parameter(
        1.0, "Treat the noise as this many times its level: more is smoother.", ge=0, le=10, slider=(0, 3)
    )

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2].replace("_", "-")

    @property
    def volumes(self) -> bool:
        """Whether `apply` takes ZYX volumes as well as planes."""
        return False

    @property
    def reach(self) -> int | None:
        """The margin in Y and X that a tile needs to come within 0.01 sigma of the whole. None: whole planes only."""
        raise NotImplementedError

    @property
    def alignment(self) -> int:
        """Tiles start at multiples of this in Y and X."""
        return 1

    @property
    def depth_reach(self) -> int:
        """Like `reach`, along a volume's first axis."""
        return 0

    @property
    def depth_alignment(self) -> int:
        return 1

    @property
    def smallest(self) -> int:
        """Images with a shorter side in Y or X are mirrored up to this size for `apply`."""
        return 1

    def fit(self, scene: Scene) -> Self:
        """Settle whatever depends on the whole image, as a copy made by `holding`. `reach` is asked after this."""
        return self

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        """Denoise. The noise has any sigma above 0, with `strength` already in it. Adding a constant must commute."""
        raise NotImplementedError

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        """Denoise a chrominance, given the denoised luminance."""
        return self.apply(image, noise)

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        """Like `apply`, keeping the levels and maps."""
        return Explanation(self.apply(image, noise))

    def holding(self, **private: Any) -> Self:
        """A copy with these private attributes set. They must pickle."""
        copy = self.model_copy()
        for name, value in private.items():
            setattr(copy, name, value)
        return copy

    def prepare(self, scene: Scene) -> Self:
        """The method, fitted to the scene and ready to `run`."""
        noise = scene.noise.scaled(self.strength)
        if not noise.sigma:
            return self.fit(replace(scene if self.volumes else scene.in_planes(), noise=Spectrum.of_white()))
        scene = replace(scene.derived(self._padded, noise), memo=scene.memo)
        return self.fit(scene if self.volumes else scene.in_planes())

    def run(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray | None = None) -> np.ndarray:
        """`apply`, for a plane or volume of any size."""
        parallel.checkpoint()
        if image.ndim == 3 and not self.volumes:
            guides = [None] * len(image) if guide is None else guide
            return np.stack(parallel.each(lambda z: self.run(image[z], noise, guides[z]), range(len(image))))
        noise = noise.scaled(self.strength)
        if noise.sigma < _NEGLIGIBLE:
            return image.astype(np.float32)
        padded = self._padded(image)
        result = self.apply(padded, noise) if guide is None else self.apply_guided(padded, noise, self._padded(guide))
        return _cropped(result, image)

    def explain(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        """`apply_explained`, for an image of any size."""
        noise = noise.scaled(self.strength)
        if noise.sigma < _NEGLIGIBLE:
            return Explanation(image.astype(np.float32))
        return self.apply_explained(self._padded(image), noise).changed(lambda result: _cropped(result, image))

    def __call__(self, plane: np.ndarray, sigma: float) -> np.ndarray:
        """Denoise one finite plane with white noise, so that a method serves wherever `f(plane, sigma)` does."""
        origin, unit = float(np.median(plane)), float(sigma) or 1.0
        image = ((np.asarray(plane, float) - origin) / unit).astype(np.float32)
        noise = replace(Spectrum.of_white(sigma / unit), unit=unit, origin=origin)
        with parallel.session():
            result = self.prepare(Scene(noise, lambda: [image], image.ndim == 3)).run(image, noise)
        return origin + unit * result.astype(float)

    def _padded(self, image: np.ndarray) -> np.ndarray:
        missing = [(0, 0)] * (image.ndim - 2) + [(0, max(self.smallest - side, 0)) for side in image.shape[-2:]]
        if np.any(missing):
            image = np.pad(image, missing, mode="symmetric")
        return np.require(image, np.float32, ["C", "W"])


_NEGLIGIBLE = 1e-6  # of the stabilised noise; its square times a small weight must stay a normal float32


def _cropped(result: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(result[..., : like.shape[-2], : like.shape[-1]], np.float32)


class Function(Method):
    """A user's own `f(plane, sigma) -> plane`. It is called in the image's units, possibly from several threads."""

    function: Callable[[np.ndarray, float], Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "function")

    @property
    def reach(self) -> None:
        return None

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        result = np.asarray(self.function(noise.origin + noise.unit * image.astype(float), noise.unit * noise.sigma))
        if result.shape != image.shape:
            raise ValueError(f"the denoiser {self.name} returned shape {result.shape} for a plane of {image.shape}")
        if result.dtype.kind not in "iuf" or not np.isfinite(result).all():
            raise ValueError(f"the denoiser {self.name} returned values that are not finite real numbers")
        return (result.astype(float) - noise.origin) / noise.unit


@cache
def _files() -> dict[str, Kind]:
    kinds: tuple[Kind, ...] = ("procedures", "denoisers")
    found = ((kind, module.name) for kind in kinds for module in pkgutil.iter_modules([Path(__file__).parent / kind]))
    return {name.replace("_", "-"): kind for kind, name in found if not name.startswith("_")}


def _declared(name: str) -> type[Method]:
    module = importlib.import_module(f".{_files()[name]}.{name.replace('-', '_')}", __package__)
    classes = (value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Method))
    return next(c for c in classes if c.__module__ == module.__name__ and not c.__name__.startswith("_"))


def _installed(declared: type[Method]) -> bool:
    return declared.requires is None or importlib.util.find_spec(declared.requires) is not None


def names(kind: Kind | None = None) -> list[str]:
    """The methods that can run here: procedures, then denoisers."""
    return [name for name, its in _files().items() if kind in (None, its) and _installed(_declared(name))]


def lookup(name: str) -> type[Method]:
    """The class of the method with this name. Only its own file is imported."""
    if name not in _files():
        raise ValueError(f"unknown method {name!r}; {choices(name, _files())}")
    declared = _declared(name)
    if not _installed(declared):
        extra = declared.requires
        raise ValueError(f"{name} needs the {extra} package: pip install 'napari-multiscale-denoise[{extra}]'")
    return declared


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
