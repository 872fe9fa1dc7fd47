"""A result's recipe as a paragraph for a paper's methods section."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..core.method import Method
from ..noise.model import ChannelNoise
from ..recipe import Recipe, of_channel
from .references import METHODS, Reference

_SOFTWARE = "napari-multiscale-denoise"
_TOGETHER = {
    "": "Each plane was denoised by itself.",
    "Z": "Neighbouring slices were denoised together.",
    "T": "Time points were denoised together.",
    "TZ": "Time points and neighbouring slices were denoised together.",
}
_MOVIE = (
    "The recording was modelled as a still image that moves and dims, plus activity in a few patterns at each place; "
    "the mixtures served where that did not hold."
)


def describe(recipe: Recipe) -> str:
    """The paragraph, an empty line, and a line for each reference."""
    record, cited = recipe.record, list[Reference]()
    software = f"{_SOFTWARE} {record.release}" if record else _SOFTWARE
    sentences = [f"Images were denoised with {software}, which needs no training data."]
    if recipe.channels:
        for index in range(len(recipe.channels)):
            sentences += _settings(of_channel(recipe, index), f"Channel {index}", cited)
    else:
        sentences += _settings(recipe, "The data", cited)
    if record and record.holds == "uncertainty":
        sentences.append(
            "Each pixel's expected error was estimated from the residual, and from how the result follows simulated "
            "noise that is added to the data."
        )
    if record and record.holds == "lost structure":
        sentences.append("Places where the residual exceeds the noise were sought at several scales, and mapped.")
    return "\n".join([" ".join(sentences), "", *sorted({reference.full for reference in cited})]).strip()


def _settings(recipe: Recipe, subject: str, cited: list[Reference]) -> Iterator[str]:
    verb, chosen = "was" if subject[-1].isdigit() else "were", recipe.record.chosen if recipe.record else ()
    if not recipe.method.strength:
        yield f"{subject} {verb} left unchanged."
        return
    yield f"{subject} {verb} processed by {_method(recipe.method, chosen, cited)}."
    along = {fit.get("along", "") for fit in chosen} or {"T"} if recipe.temporal or chosen else set()
    if set(recipe.axes or "") & set("TZ"):
        yield from (_TOGETHER[one] for one in sorted(along) if len(along) == 1 and one in _TOGETHER)
    if recipe.method.name == "auto" and any("T" in one for one in along):
        yield _MOVIE
    if recipe.remove_hot_pixels:
        yield "Hot pixels were replaced first."
    if recipe.remove_stripes is not False:
        yield "Stripes were removed first."
    yield _noise(recipe)


def _method(method: Method, chosen: Sequence[Mapping[str, Any]], cited: list[Reference]) -> str:
    wording = METHODS.get(method.name)
    name, references = wording or (f"the function {method.name}", ())
    cited += references
    values, inner = [], ""
    for parameter, value in method:
        words = parameter.replace("_", " ")
        if isinstance(value, Method):
            inner = f", applied to {_method(value, [fit.get(parameter, {}) for fit in chosen], cited)}"
        elif value is None:
            found = dict.fromkeys(in_words(fit[parameter]) for fit in chosen if parameter in fit)
            values.append(f"{words} {' or '.join(found)} [automatic]" if found else f"{words} automatic")
        elif isinstance(value, bool):
            values += [words] * value
        elif not callable(value) and not (parameter.endswith("_strength") and value == 1):
            values.append(f"{words} {in_words(value)}")
    return f"{name} ({'; '.join([*(one.short for one in references), ', '.join(values)])}){inner}"


def in_words(value: Any) -> str:
    """A parameter's value. A list is one for each band, and is told by its range."""
    if isinstance(value, list | tuple):
        return " to ".join(dict.fromkeys(map(in_words, (min(value), max(value))))) if value else "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _noise(recipe: Recipe) -> str:
    if recipe.sigma is not None:
        return f"The noise was taken to be white, with a standard deviation of {recipe.sigma:.4g}."
    if not recipe.noise:
        return "The noise was measured from the data, by intensity and spatial frequency."
    sigmas = "; ".join(map(_sigmas, recipe.noise.channels))
    if any(noise.sensor for noise in recipe.noise.channels):
        return f"The noise was taken from a calibration of each of the camera's pixels (standard deviation {sigmas})."
    return f"The noise was modelled by intensity and spatial frequency (standard deviation {sigmas})."


def _sigmas(noise: ChannelNoise) -> str:
    ends = " to ".join(dict.fromkeys(f"{noise.sigmas[end]:.3g}" for end in (0, -1)))
    if len(noise.sigmas) == 1 and noise.slope:
        return f"{ends} in the dark, with a gain of {noise.slope:.3g}"
    return ends + " from dark to bright" * (" to " in ends)
