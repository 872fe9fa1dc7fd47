"""Whether a movie's neighbouring frames show the same things, so that using time would help. A glance at a few."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ..core.stack import Layout, Region
from ..ops.smooth import smooth
from ..recipe import Recipe, of_channel
from .pixel_noise import PixelNoise, planes_of

_FEWEST_FRAMES = 4  # fewer gain too little to be worth a remark
_PIXELS, _CHANNELS = 1 << 19, 2  # looked at in each channel, and how many of those
_DETAIL = (2, 24)  # orders of `binomial`: finer is mostly noise, and coarser is clean in a single frame
_SHIFT = 12  # pixels between frames; more finds rougher motion, and more chance matches
_SIGNIFICANT = 6.0  # standard errors of the shared power, taken from its spread over all shifts
_SHARED = 0.6  # of the signal's power; with less, things move too fast for time to help much
_OWN_NOISE = 0.5  # frames that differ by less of their noise's power were repeated or averaged


def time_would_help(image: Any, recipe: Recipe, judge: Recipe) -> bool:
    """Whether `recipe` leaves out time that it could use well. `judge` has the axes and the noise."""
    layout = Layout.of(image.shape, judge.axes)
    recipes = [of_channel(recipe, index) for index in range(len(recipe.channels))] or [recipe]
    could = any(one.method.stack_axes("T") for one in recipes) and not any(one.temporal for one in recipes)
    if not could or layout.size("T") < _FEWEST_FRAMES:
        return False
    movie, noises = replace(layout, depth="T"), PixelNoise.of(image, layout, judge)[:_CHANNELS]
    return any(_share_signal(image, movie, number, noise) for number, noise in enumerate(noises) if not noise.silent)


def _share_signal(image: Any, layout: Layout, channel: int, noise: PixelNoise) -> bool:
    pairs = [_powers(image, layout, region, noise) for region, _ in layout.sample(image, channel, _PIXELS, 2)]
    power, of_noise, unshifted, shifted, variance = np.sum(pairs, axis=0)
    shared = max(unshifted, shifted)
    return bool(
        shared > _SHARED * (power - of_noise)
        and shared > _SIGNIFICANT * np.sqrt(variance)
        and power - unshifted > _OWN_NOISE * of_noise
    )


def _powers(image: Any, layout: Layout, region: Region, noise: PixelNoise) -> tuple[float, ...]:
    """Of two frames' detail: its power, the noise's part, the product in place, that at the best shift less what noise
    alone gives there, and the variance that noise gives a product."""
    details, simulated, sides = [], [], (layout.size("Y"), layout.size("X"))
    for number, (place, (planes,)) in enumerate(planes_of(layout, region, np.asarray(image[region], float))):
        plane, known = planes[0], np.isfinite(planes[0])
        sigma = noise.sigma(0, plane, layout.corner(place))
        area = tuple(place[layout.axes.index(axis)] for axis in "YX")
        details.append(_detail(np.where(known, plane - (plane[known].mean() if known.any() else 0), 0)))
        simulated.append(_detail(noise.simulated((number,), area, sides)[0] * sigma))
    products, by_chance = _products(*details), _products(*simulated)
    near = np.ix_(*(np.abs(fft.fftfreq(side) * side) <= _SHIFT for side in products.shape))
    power, of_noise = (float(np.square(one).sum()) / 2 for one in (details, simulated))
    return power, of_noise, products[0, 0], products[near].max() - by_chance[near].max(), by_chance.var()


def _detail(plane: np.ndarray) -> np.ndarray:
    return (smooth(plane, _DETAIL[0]) - smooth(plane, _DETAIL[1])).astype(float)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of their product, at every shift."""
    return fft.irfft2(fft.rfft2(first) * fft.rfft2(second).conj(), first.shape)
