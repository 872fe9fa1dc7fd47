"""Retune the constants of `auto`, on simulated specimens and the tuning photographs, or on simulated movies.

Each constant in turn is made smaller and larger, for as long as the mean gain rises. The script prints what it finds;
the values are then copied to the modules that it names. No data that is scored elsewhere is used.
"""

import dataclasses
import importlib
import operator
from functools import partial

import common
import numpy as np
import recordings
import specimens

import napari_multiscale_denoise as msd

_GROUP_WEIGHTS = ("threshold", "guide", "sigma", "small_steps", "large_steps", "coarse_steps", "detail_damping")
CONSTANTS = {
    "planes": {
        "multiscale": ["PROBE_SIZE", "FOCUS"],
        "components": ["NOISE_LIMIT", "CHANCE_VARIANCE", "INDEPENDENT_SHARE", "GENERIC_LENGTH"],
        "lattice": ["PLANE_TAPER"],
        "blend": ["QUIET_TIMES", "STRONG_TIMES", "START_PIXELS", "START_SHARE"],
        "grouping": [f"{kind}.{weight}" for kind in ("SMOOTH", "SHARP") for weight in _GROUP_WEIGHTS],
    },
    "volumes": {"lattice": ["VOLUME_TAPER"], "grouping": ["VOLUME.sigma", "VOLUME.small_steps", "VOLUME.large_steps"]},
    "movies": {
        "movie.low_rank": ["SMOOTHNESS", "SIGNIFICANCE", "DETAIL_CHANCE"],
        "movie.traces": ["EVIDENCE", "EVENT_SIZE", "SPARED", "BUSY", "CHANCE"],
        "movie.choice": ["QUIET_PREFERENCE", "EVENT_PREFERENCE"],
        "movie.background": ["USUAL", "CHANCE"],
    },
}
FACTOR = 1.25
WORTHWHILE = 0.005  # dB
KEPT, LOST_SPIKES = 0.9, 30  # each hundredth by which spikes fall short of this height costs a hundredth of these dB


def _recorded_specimens(shape, blur):
    rng, recorders = np.random.default_rng(0), (specimens.camera, specimens.scanner, specimens.colour_camera)
    for index, (kind, photons) in enumerate((kind, photons) for kind in specimens.KINDS for photons in (5, 20, 80)):
        record = recorders[(index + index // 3) % (3 if len(shape) == 2 else 2)]
        yield record(rng, photons * (0.03 + specimens.imaged(kind(rng, shape), blur)))


def _image_gain(noisy, clean, **options):
    return common.gain(msd.denoise(noisy.astype(np.float32), **options), noisy, clean)


def _movie_gain(movie):
    result = msd.denoise(movie.noisy, axes=movie.axes, temporal=True)
    kept = 1 if movie.spikes is None else recordings.spike_rise(result, movie)[0]
    return common.gain(result, movie.noisy, movie.clean) - LOST_SPIKES * max(KEPT - kept, 0)


def trials(kind, data):
    """Calls that each denoise something, and return the decibels gained."""
    if kind == "movies":
        return [partial(_movie_gain, make()) for make in recordings.KINDS]
    if kind == "volumes":
        return [partial(_image_gain, *pair, axes="ZYX") for pair in _recorded_specimens((24, 128, 128), 1.4)]
    photographs = common.grey(data, "tuning")[:8]
    noisy = common.with_noise(photographs, 25)
    return [partial(_image_gain, *pair) for pair in _recorded_specimens((384, 384), 1.5)] + [
        partial(_image_gain, *pair, sigma=25) for pair in zip(noisy, photographs, strict=True)
    ]


def assign(module, name, value):
    owner, _, field = name.partition(".")
    setattr(module, owner, dataclasses.replace(getattr(module, owner), **{field: value}) if field else value)


def tune(module, name, score, best):
    """Leave the constant at its best value, and return that with its score."""
    value = start = operator.attrgetter(name)(module)
    for factor in (FACTOR, 1 / FACTOR):
        while value:
            assign(module, name, tried := float(f"{value * factor:.3g}"))
            if not (found := score()) > best + WORTHWHILE:
                break
            value, best = tried, found
        if value != start:
            break
    assign(module, name, value)
    return value, best


def main():
    parser = common.parser(__doc__)
    parser.add_argument("kind", choices=CONSTANTS)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the constants to tune; by default all")
    options = parser.parse_args()
    calls = trials(options.kind, options.data)

    def score():
        return float(np.mean([call() for call in calls]))

    best = score()
    print(f"as they stand: {best:.3f} dB\n\n| module | constant | now | tuned | dB |\n|---|---|---|---|---|")
    for place, names in CONSTANTS[options.kind].items():
        module = importlib.import_module(f"napari_multiscale_denoise.methods.auto.{place}")
        for name in (name for name in names if not options.only or name in options.only):
            now = operator.attrgetter(name)(module)
            value, best = tune(module, name, score, best)
            print(f"| {place} | {name} | {now} | {value} | {best:.3f} |", flush=True)


if __name__ == "__main__":
    main()
