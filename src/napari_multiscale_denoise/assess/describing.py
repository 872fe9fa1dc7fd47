"""A result's recipe as a paragraph for a paper's methods section."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.method import Method
from ..io import Image
from ..io.units import UNITS
from ..noise.model import ChannelNoise
from ..recipe import Recipe, of_channel
from .numbers import plain
from .recovery import VISIBLE, Recovery
from .references import AUTO, AUTO_ALONG, METHODS, Reference

_SOFTWARE = "napari-multiscale-denoise"
_LEVELS = "grey levels"
_COLOURS = ("red", "green", "blue")
_PLANES = {"T": "time points", "Z": "neighbouring slices", "E": "spectral planes", "H": "lifetime bins"}
_PARAMETER_UNITS = dict.fromkeys(
    ("size", "patch_size", "large_patch_size", "search_size", "block_size", "width", "radius", "steps"), " pixels"
) | dict.fromkeys(("threshold", "tolerance", "weight"), " sigma")
_EXTRAS = {
    "uncertainty": "Each pixel's expected error was estimated from the residual, and from how the result follows "
    "simulated noise that is added to the data.",
    "lost structure": "Spots and lines in the residual that exceed the noise, and a fifth of their object's height, "
    "were mapped.",
}


def describe(recipe: Recipe, image: Image | None = None, recovery: Recovery | None = None) -> str:
    """The paragraph, an empty line, and a line for each reference.

    The `image` supplies the channels' names and the calibration; its pixels are not read.
    """
    record, writer = recipe.record, _Writer(image)
    software = f"{_SOFTWARE} {record.release}" if record else _SOFTWARE
    sentences = [f"Images were denoised with {software}, which needs no training data."]
    if recipe.channels or (image and len(image.channel_names) == 1):
        for index in range(len(recipe.channels) or 1):
            name = writer.channel(index)
            sentences += writer.steps(of_channel(recipe, index), f"{name[0].upper()}{name[1:]} was")
    else:
        sentences += writer.steps(recipe, "The data were")
    # The method of that name was another before 0.3, and the first release recorded no number.
    if not (record.release.startswith(("0.1.", "0.2.")) if record else image and image.recipe):
        sentences += dict.fromkeys(writer.explained)
    if recipe.align:
        sentences.append(
            "The denoised frames were then aligned: each was shifted rigidly, in all channels alike and with Lanczos "
            "interpolation, by the offset at which it correlated best with a running mean of the frames before it."
        )
    if record and record.holds in _EXTRAS:
        sentences.append(_EXTRAS[record.holds])
    if recovery:
        sentences.append(recovery_sentence(recovery, image))
    return "\n".join([" ".join(sentences), "", *sorted({reference.full for reference in writer.cited})]).strip()


def recovery_sentence(recovery: Recovery, image: Image | None = None) -> str:
    """What was kept of the faintest objects that anyone would see in the raw image."""
    writer, parts, sizes = _Writer(image), [], ""
    for channel in recovery.channels:
        rows = [row for row in recovery.rows if row.channel == channel and row.clarity == VISIBLE]
        if not (spots := [row for row in rows if row.kind == "spot"][:1]):
            continue
        sizes = f"Gaussian, σ = {spots[0].width:g} pixels{writer.length(spots[0].width)}"
        shares = [f"{spots[0].kept:.0%} of their height ({plain(spots[0].height, 2)} {_LEVELS})"]
        shares += [
            f"{'brief ' * (row.kind == 'event')}{row.kind}s {row.kept:.0%}" for row in rows if row.kind != "spot"
        ]
        parts.append(f"in {writer.channel(channel)}, " * (recovery.channels != [0]) + f"spots kept {_listed(shares)}")
    return (
        f"When spots ({sizes}) and other objects were added to the raw data with their photon noise, at a "
        f"matched-filter signal-to-noise ratio of {VISIBLE:g}, and the data were denoised again, {'; '.join(parts)}."
    )


def in_words(value: Any) -> str:
    """A parameter's value. A list is one for each band, and is told by its range."""
    if isinstance(value, list | tuple):
        return " to ".join(dict.fromkeys(map(in_words, (min(value), max(value))))) if value else "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return plain(value) if isinstance(value, float) else str(value)


@dataclass
class _Writer:
    image: Image | None
    cited: list[Reference] = field(default_factory=list)
    explained: list[str] = field(default_factory=list)
    """How the methods work, which is said once for all channels."""

    def channel(self, index: int) -> str:
        names = self.image.channel_names if self.image else ()
        name = " ".join(names[index].split()) if index < len(names) else ""
        return name if "channel" in name.lower() else f"the {name} channel" if name else f"channel {index}"

    def length(self, steps: float, axis: str = "X", words: str = " or {}") -> str:
        """So many steps along an axis in its unit, if it has one."""
        if self.image is None or (unit := UNITS.get(self.image.units.get(axis, ""))) is None:
            return ""
        return words.format(f"{plain(steps * self.image.spacing[axis])} {unit.ome}")

    def steps(self, recipe: Recipe, subject: str) -> Iterator[str]:
        """The method, and then all that was done around it."""
        chosen = recipe.record.chosen if recipe.record else ()
        stripes = _stripes(recipe.remove_stripes)
        if not recipe.method.strength:
            yield f"{subject} {'not denoised' if stripes else 'left unchanged'}."
            yield from stripes
            return
        yield f"{subject} processed by {self._method(recipe.method, chosen)}."
        along = [fit.get("along", "") for fit in chosen] or ["T"] * recipe.uses_time
        if set(recipe.axes or "") & _PLANES.keys():
            yield from _by_channel([[self._together(axes)] for axes in along], self._names(len(along), rgb=False))
        if recipe.method.name == "auto":
            self.explained += [AUTO, *(words for axis, words in AUTO_ALONG.items() if axis in "".join(along))]
        yield from stripes
        yield from self._noise(recipe)
        if recipe.remove_hot_pixels:
            yield "Hot pixels were replaced before denoising."

    def _together(self, axes: str) -> str:
        planes = [_PLANES[axis] + self.length(1, axis, " ({} apart)") for axis in axes]
        return f"{_listed(planes)} were denoised together" if planes else "each plane was denoised by itself"

    def _method(self, method: Method, chosen: Sequence[Mapping[str, Any]]) -> str:
        name, references = METHODS.get(method.name) or (f"the function {method.name}", ())
        self.cited += references
        values, inner = [], ""
        for parameter, value in method:
            words, unit = parameter.replace("_", " "), _PARAMETER_UNITS.get(parameter, "")
            if isinstance(value, Method):
                inner = f", applied to {self._method(value, [fit.get(parameter, {}) for fit in chosen])}"
            elif value is None:
                found = dict.fromkeys(in_words(fit[parameter]) for fit in chosen if parameter in fit)
                values.append(f"{words} {' or '.join(found)}{unit} [automatic]" if found else f"{words} automatic")
            elif isinstance(value, bool):
                values += [words] * value
            elif not callable(value) and not (parameter.endswith("_strength") and value == 1):
                values.append(f"{words} {in_words(value)}{unit}")
        return f"{name} ({'; '.join([*(one.short for one in references), ', '.join(values)])}){inner}"

    def _noise(self, recipe: Recipe) -> Iterator[str]:
        if recipe.sigma is not None:
            yield f"The noise was taken to be white, with a standard deviation of {plain(recipe.sigma, 4)} {_LEVELS}."
            return
        if not recipe.noise:
            yield "The noise was measured from the data, by intensity and spatial frequency."
            return
        noises = recipe.noise.channels
        names = self._names(len(noises), rgb="S" in (recipe.axes or ""))
        sigmas = "; ".join(
            _sigmas(noise) + f" in {name}" * bool(name) for noise, name in zip(noises, names, strict=True)
        )
        curved = any(_varies(noise) and recipe.method.stabilises(noise.of_photons) for noise in noises)
        stabilised = ", and its variance was stabilised" * curved
        yield f"The noise was modelled by intensity and spatial frequency (standard deviation {sigmas}){stabilised}."
        yield from _by_channel([_corrections(noise) for noise in noises], names)

    def _names(self, count: int, *, rgb: bool) -> list[str]:
        """Of each channel of a noise model."""
        if count == 1:
            return [""]
        if not rgb:
            return [self.channel(index) for index in range(count)]
        return [_COLOURS[index % 3] + f" of {self.channel(index // 3)}" * (count > 3) for index in range(count)]


def _by_channel(steps: Sequence[Sequence[str]], names: Sequence[str]) -> Iterator[str]:
    """Each channel's steps as sentences. One that not all channels had says which did."""
    for step in dict.fromkeys(step for own in steps for step in own):
        where = [name for name, own in zip(names, steps, strict=True) if step in own]
        yield f"{step[0].upper()}{step[1:]}." if len(where) == len(names) else f"In {_listed(where)}, {step}."


def _stripes(setting: bool | float) -> list[str]:
    angle = "" if isinstance(setting, bool) else f" at {setting:g}° to the X axis"
    return [] if setting is False else [f"Stripes{angle} were removed first."]


def _corrections(noise: ChannelNoise) -> list[str]:
    """What a run does to the pixels because of this model, besides denoising them."""
    steps = []
    if noise.sensor:
        steps.append("each pixel was corrected, and weighted by its own noise, with a calibration of the camera")
    elif noise.noisy_pixels:
        steps.append("specks from the camera's noisiest pixels were removed before denoising")
    if noise.changes:
        steps.append("changes of gain were evened out for denoising, and then restored")
    return steps


def _varies(noise: ChannelNoise) -> bool:
    return bool(noise.slope) or len(set(noise.sigmas)) > 1


def _sigmas(noise: ChannelNoise) -> str:
    ends = " to ".join(dict.fromkeys(plain(noise.sigmas[end]) for end in (0, -1)))
    if len(noise.sigmas) == 1 and noise.slope:
        return f"{ends} {_LEVELS} in the dark, with a gain of {plain(noise.slope)} {_LEVELS} per photon"
    return f"{ends} {_LEVELS}" + " from dark to bright" * (" to " in ends)


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
