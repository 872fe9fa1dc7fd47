"""From a recipe and an image to a job: measure the noise, and fit the method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np

from ..core import parallel
from ..core.method import Fitted, Method
from ..core.recording import Frames, Recording
from ..core.stack import Layout, Region, as_array, result_dtype
from ..noise.estimation import estimate
from ..noise.model import ChannelNoise
from ..noise.readout import Readout
from ..noise.stored import completed, lacks_gain, misfit, with_noisy_pixels
from ..preprocess.corrections import Correction, corrections_for
from ..preprocess.stripes.destriper import Destriper
from ..recipe import Content, Recipe, Record
from .aligning import aligned
from .bins.depth import with_bins
from .bins.survey import survey_bins
from .by_channel import plan_by_channel
from .channel import Channel, Raw
from .job import Job
from .mosaic import SITES, Mosaic, Site
from .tracking import Track, require_movie, track
from .unstabilised import unstabilised
from .without_stripes import plan_without_stripes

T = TypeVar("T")
FitProgress = Callable[[float], object]
"""Called with the share of the fit that is done, but only by a fit that passes over the whole recording."""
Planner = Callable[..., Job]
"""Like `plan`: takes an image, a recipe and the keyword `progress`."""

_RELEASE = version("napari-multiscale-denoise")
_FAR_APART = 12.0  # pixels between slices; beyond it even a wide-field spot, well sampled, lies in one slice
_FIT_SHARE = 0.75  # of the passes over a movie that is to be aligned; the rest measures its motion
_SAMPLE_PIXELS, _SAMPLE_DEPTH = 1 << 20, 8


@dataclass
class FitCache:
    """What `plan` has found out about one image. Each entry is kept until what it depends on changes."""

    _entries: dict[Any, tuple[Any, Any]] = field(default_factory=dict)

    def get(self, name: Any, valid_for: Any, make: Callable[[], T]) -> T:
        if name not in self._entries or self._entries[name][0] != valid_for:
            self._entries[name] = valid_for, make()
        return self._entries[name][1]


def plan(image: Any, recipe: Recipe, cache: FitCache | None = None, progress: FitProgress | None = None) -> Job:
    """Fit the noise model (unless the recipe has one, or a sigma) and the method.

    To plan for one image many times, pass the same `cache`: the noise model, the samples and the fits are then reused.
    """
    image, cache = as_array(image), cache or FitCache()
    if recipe.align:
        require_movie(Layout.of(image.shape, recipe.axes))
        fitting = progress and (lambda share: progress(_FIT_SHARE * share))
        tracking = progress and (lambda share: progress(_FIT_SHARE + (1 - _FIT_SHARE) * share))
        job = plan(image, recipe.model_copy(update={"align": False}), cache, fitting)
        return aligned(job, motion_of(image, job.recipe, cache, tracking).shifts)
    if recipe.channels:

        def plan_channel(index: int, pixels: Any, own: Recipe) -> Job:
            report = progress and (lambda share: progress((index + share) / len(recipe.channels)))
            return plan(pixels, own, cache.get(("channel", index), recipe.axes, FitCache), report)

        return plan_by_channel(image, recipe, plan_channel)
    layout = layout_for(image.shape, recipe)
    if recipe.remove_stripes is not False:
        angle = None if recipe.remove_stripes is True else recipe.remove_stripes
        colours = [noise for index in range(layout.channels) for noise in colours_of(recipe, layout, index)]
        key = (layout.axes, angle, [noise and noise.sensor for noise in colours])
        with parallel.session():
            destriper, own = cache.get(
                "stripes", key, lambda: (Destriper.of(image, layout, angle, colours), FitCache())
            )
            return plan_without_stripes(image, recipe, destriper, partial(plan, cache=own, progress=progress))
    count = math.prod(layout.shape[axis] for axis in layout.recording_axes)
    shares = np.zeros((count, layout.colours))

    def report(index: int, component: int, share: float) -> None:
        shares[index, component] = share
        if progress:
            progress(float(shares.mean()))

    def fit(index: int) -> Channel:
        return _fit_recording(image, layout, recipe, index, cache, partial(report, index))

    with parallel.session():
        recipe = with_noise(image, layout, recipe, cache)
        # A movie's passes use every thread themselves, and hold much memory.
        channels = parallel.each(fit, range(count), at_once=1 if "T" in layout.depth else count)
        recipe = recipe.model_copy(update={"record": _record(layout, channels)})
        return Job(recipe, layout, result_dtype(image.dtype), tuple(channels))


def motion_of(image: Any, recipe: Recipe, cache: FitCache | None = None, progress: FitProgress | None = None) -> Track:
    """The shifts that aligning takes out."""
    key = (recipe.axes, recipe.noise, recipe.remove_hot_pixels, recipe.remove_stripes)
    return (cache or FitCache()).get("motion", key, lambda: track(image, recipe, partial(plan, progress=progress)))


def with_noise(image: Any, layout: Layout, recipe: Recipe, cache: FitCache | None = None) -> Recipe:
    """The recipe, with whatever it leaves open about the noise measured.

    If its model does not fit the image, a result's recipe measures again, and any other is refused.
    """
    if recipe.sigma is not None:
        return recipe
    cache, noise, inherited = cache or FitCache(), recipe.noise, recipe.record is not None
    readout_of = partial(_readout, image, layout, cache)
    measured = partial(cache.get, "noise", layout.axes, partial(estimate, image, layout, readout_of))
    if noise and lacks_gain(noise):
        noise = completed(noise, measured())
    elif noise:
        colours = [colours_of(recipe, layout, index) for index in range(layout.channels)]
        compare = partial(misfit, image, layout, colours, readout_of, measured, closely=inherited)
        if (found := cache.get("misfit", (layout.axes, noise, inherited), compare)) and not inherited:
            raise ValueError(f"{found}; measure it again, by leaving the model out, or give sigma")
        specks = partial(with_noisy_pixels, image, layout, noise, readout_of)
        noise = None if found else noise if inherited else cache.get("noisy pixels", (layout.axes, noise), specks)
    return recipe.model_copy(update={"noise": noise or measured()})


def _readout(image: Any, layout: Layout, cache: FitCache, channel: int) -> Readout:
    return cache.get(("readout", channel), layout.axes, partial(Readout.of, image, layout, channel))


def holding(recipe: Recipe, content: Content) -> Recipe:
    """A result's recipe, for an image that tells something about that result."""
    record = recipe.record or Record(release=_RELEASE)
    return recipe.model_copy(update={"record": record.model_copy(update={"holds": content})})


def _record(layout: Layout, channels: Sequence[Channel]) -> Record:
    """A channel of several movies is recorded by its first, and RGB by its luminance."""
    chosen: dict[int, dict[str, Any]] = {}
    for index, channel in enumerate(channels):
        along = "".join(axis for axis in layout.depth if axis in channel.joined)
        number = layout.channel_of(layout.whole(layout.recording_axes, index))
        chosen.setdefault(number, channel.methods[0].chosen | ({"along": along} if along else {}))
    return Record(release=_RELEASE, chosen=tuple(chosen.values()))


def layout_for(shape: tuple[int, ...], recipe: Recipe) -> Layout:
    """The image's layout, with the axes along which the recipe takes planes together."""
    layout, method = Layout.of(shape, recipe.axes), recipe.method
    if recipe.temporal and "T" not in layout.axes:
        raise ValueError("temporal=True needs a T in the axes, as in axes='TYX'")
    if recipe.temporal and not method.stack_axes("T"):
        raise ValueError(f"{method.name} works on single planes; for temporal=True choose auto")
    time = "T" if recipe.uses_time and layout.size("T") > 1 else ""
    depth = "Z" if layout.size("Z") > 1 and (_aspect(recipe) or 0) <= _FAR_APART else ""
    layout = replace(layout, depth=method.stack_axes(time + depth))
    return replace(layout, depth=with_bins(layout, recipe))


def _fit_recording(
    image: Any, layout: Layout, recipe: Recipe, index: int, cache: FitCache, report: Callable[[int, float], None]
) -> Channel:
    readout = _readout(image, layout, cache, layout.channel_of(layout.whole(layout.recording_axes, index)))
    if not readout.mosaic:
        return _fit_channel(image, layout, recipe, index, readout, cache, report)

    def fit(turn: int) -> Channel:
        site, own = Site(image, layout, SITES[turn]), cache.get(("site", turn), layout.axes, FitCache)
        return _fit_channel(site, site.layout, recipe, index, readout, own, lambda _, at: report(0, (turn + at) / 4))

    return Mosaic.of(list(map(fit, range(len(SITES)))))


def _fit_channel(
    image: Any,
    layout: Layout,
    recipe: Recipe,
    index: int,
    readout: Readout,
    cache: FitCache,
    report: Callable[[int, float], None],
) -> Channel:
    whole = layout.whole(layout.recording_axes, index)
    number, aspect, method = layout.channel_of(whole), _aspect(recipe), recipe.method
    colours = colours_of(recipe, layout, number)
    stabilised = recipe.sigma is not None or method.stabilises(all(noise.of_photons for noise in colours))

    def crops() -> list[Raw]:
        found = layout.sample(image, number, _SAMPLE_PIXELS, _SAMPLE_DEPTH)
        return [Raw(values, layout.corner(region)) for region, values in found]

    def corrections() -> tuple[Correction | None, ...]:
        if isinstance(image, Site) and colours[0] and colours[0].sensor:
            (calibrated,) = corrections_for(image.image, image.whole, whole, colours)
            return (calibrated and calibrated.of_site(*image.start),)
        return corrections_for(image, layout, whole, colours, readout.masks)

    def survey() -> tuple[Channel, list[Recording]]:
        channel = Channel((), *Channel.noise_of(recipe.sigma, colours), layout.depth + "YX", recipe.remove_hot_pixels)
        channel = replace(channel, corrections=corrections(), masks=readout.masks)
        if not stabilised:
            channel = unstabilised(channel, colours)
        if layout.bins:
            return survey_bins(image, layout, whole, channel, aspect if "Z" in layout.depth else None)
        return channel, channel.recordings(crops, aspect if "Z" in layout.depth else None)

    def fit(component: int) -> Fitted[Method]:
        if not layout.bins:
            frames = _frames(image, layout, whole, channel, component, partial(report, component))
        elif frames := recordings[component].frames:
            frames = replace(frames, report=lambda share: report(0, (component + share) / len(recordings)))
        recording = replace(recordings[component].with_noise(recordings[component].noise), frames=frames)
        return method.prepare(recording)

    settings = (layout, stabilised, recipe.sigma, colours, recipe.remove_hot_pixels, aspect)
    channel, recordings = cache.get((index, layout.depth), settings, survey)
    parameters = {name: value for name, value in method if name not in method.fit_ignores}
    key = (settings, parameters, bool(method.strength))
    fits = cache.get((index, layout.depth, method.name), key, lambda: list(map(fit, range(len(recordings)))))
    return replace(channel, methods=tuple(replace(one, method=method) for one in fits))


def _frames(
    image: Any, layout: Layout, whole: Region, channel: Channel, component: int, report: FitProgress
) -> Frames | None:
    """The frames of one recording, if it is a movie."""
    if "T" not in layout.depth:
        return None

    def read(run: Region) -> np.ndarray:
        parts = dict(zip(channel.axes, run, strict=True))
        region = tuple(parts.get(axis, part) for axis, part in zip(layout.axes, whole, strict=True))
        return channel.stabilised(Raw(layout.gather(np.asarray(image[region])), layout.corner(region)), component)

    return Frames(tuple(map(layout.size, channel.axes)), read, report)


def _aspect(recipe: Recipe) -> float | None:
    spacing = recipe.spacing or {}
    pixel = spacing.get("Y") or spacing.get("X")
    return spacing["Z"] / pixel if pixel and "Z" in spacing else None


def colours_of(recipe: Recipe, layout: Layout, index: int) -> list[Any]:
    """The noise of a channel's colours. A model of one channel serves them all."""
    known: Sequence[ChannelNoise | None] = recipe.noise.channels if recipe.noise else [None]
    if len(known) == 1:
        return [known[0]] * layout.colours
    if len(known) != layout.channels * layout.colours:
        raise ValueError(f"the noise model has {len(known)} channels, the image {layout.channels * layout.colours}")
    return list(known[index * layout.colours : (index + 1) * layout.colours])
