"""Retune the constants of `auto`, on simulations of our own and on the tuning photographs.

Each constant in turn is made smaller and larger, for as long as the mean score rises: the decibels gained, less a
charge for objects and spikes that are dimmed. The script prints what it finds; the values are then copied to the
modules that it names. No data that is scored elsewhere is used.
"""

import importlib
import operator
from functools import partial

import common
import fidelity
import numpy as np
import recordings
import specimens
import sweep

import napari_multiscale_denoise as msd

_AUTO, _RESIDUAL = "methods.auto.", "ops.residual"
CONSTANTS = {
    "planes": {
        _AUTO + "choices": ["FOCUS"],
        _AUTO + "combine": ["ENERGY_ORDER"],
        _AUTO + "groups": ["RIDGE_SIGMA", "PILOT_IN_SEARCH", "THRESHOLD", "PILOT_IN_GUIDE", "SharpBlocks.prior"],
        _AUTO + "mixture": ["Patches.prior", "Patches.opening", "Patches.most"],
        _AUTO + "mixture.components": ["NOISE_LIMIT", "CHANCE_VARIANCE", "INDEPENDENT_SHARE", "GENERIC_LENGTH"],
        _AUTO + "mixture.lattice": ["PLANE_TAPER"],
        _AUTO + "mixture.model": ["EARLY_EXAMPLES", "EARLY_FAINTEST"],
        _AUTO + "survey": ["FAINT_DETAIL", "SHARP_DETAIL", "MODEL_ERROR"],
        _AUTO + "weights": ["PRIOR_PIXELS", "PRIOR_SHARE", "PRIOR_SHARE_IN_FAMILY"],
        _AUTO + "windows": ["PROBE_SIZE", "BUSY_FOCUS"],
    },
    "objects": {
        _AUTO + "restore": ["ALARMS_BY_ERROR", "MOST_FALSE_ALARMS", "RETURNED_NOISE"],
        _RESIDUAL: ["LEAST_LOSS", "SHARP_LOSS", "SHARP_KEPT", "SHARP_PEAKS", "LEAST_SHARE", "LINE_SHARE"],
    },
    "starved": {
        _AUTO + "survey": ["LONE_PHOTONS", "STARVED_ERROR", "FAINT_FIELD"],
        _AUTO + "weights": ["DOUBT_BY_LEVEL"],
        _AUTO + "linear": ["Linear.opening", "DEPTH_ORDER"],
    },
    "volumes": {_AUTO + "mixture.lattice": ["VOLUME_TAPER"], _AUTO + "restore": ["USUAL_ORDER"]},
    "movies": {
        _AUTO + "background": ["USUAL", "CHANCE"],
        _AUTO + "excerpts": ["PATTERN_FREEDOM"],
        _AUTO + "low_rank.patterns": ["SMOOTHNESS", "SIGNIFICANCE", "DETAIL_CHANCE"],
        _AUTO + "low_rank.traces": ["EVIDENCE", "EVENT_SIZE", "SPARED", "BUSY", "CHANCE"],
        _AUTO + "movie": ["PREFERENCE", "PREFERENCE_WITH_SPIKES", "CHANGES_PREFERENCE", "TIME_PREFERENCE"],
        _AUTO + "restore": ["RETURNED_IN_MOVIES"],
    },
}
FACTOR = 1.25
WORTHWHILE = 0.005  # dB
KEPT = 0.9  # of an object's or a spike's height
LOST_SPIKES, LOST_HEIGHT = 30, 3  # each hundredth by which those fall short costs a hundredth of these dB


def _recorded_specimens(shape, blur):
    rng, recorders = np.random.default_rng(0), (specimens.camera, specimens.scanner, specimens.colour_camera)
    for index, (kind, photons) in enumerate((kind, photons) for kind in specimens.KINDS for photons in (5, 20, 80)):
        record = recorders[(index + index // 3) % (3 if len(shape) == 2 else 2)]
        yield record(rng, photons * (0.03 + specimens.imaged(kind(rng, shape), blur)))


def _image_gain(noisy, clean, **options):
    return common.gain(msd.denoise(noisy.astype(np.float32), **options), noisy, clean)


def _movie_gain(movie):
    result = msd.denoise(movie.noisy, axes=movie.axes)
    kept = 1 if movie.spikes is None else recordings.spike_rise(result, movie)[0]
    return common.gain(result, movie.noisy, movie.clean) - LOST_SPIKES * max(KEPT - kept, 0)


def _lost_height(width):
    return -LOST_HEIGHT * max(KEPT - fidelity.height_kept(msd.denoise, width, 7, images=2, seed=1), 0)


def _over_blur(case):
    return -20 * np.log10(sweep.outcome(case, seed=9).over_blur)


def trials(kind, data):
    """Calls that each denoise something, and return its score."""
    if kind == "movies":
        return [partial(_movie_gain, make()) for make in recordings.KINDS]
    if kind == "volumes":
        return [partial(_image_gain, *pair, axes="ZYX") for pair in _recorded_specimens((24, 128, 128), 1.4)]
    if kind == "starved":
        dim = [case for case in sweep.cases() if 0.01 < case.photons < 1 and case.shape in ("plane", "volume")]
        return [partial(_over_blur, case) for case in dim[::7]]
    planes = [partial(_image_gain, *pair) for pair in _recorded_specimens((384, 384), 1.5)]
    if kind == "objects":
        return planes + [partial(_lost_height, width) for width in fidelity.WIDTHS]
    photographs = common.grey(data, "tuning")[:8]
    noisy = common.with_noise(photographs, 25)
    return planes + [partial(_image_gain, *pair, sigma=25) for pair in zip(noisy, photographs, strict=True)]


def assign(module, name, value):
    owner, _, field = name.rpartition(".")
    setattr(getattr(module, owner) if owner else module, field, value)


def changed(value, factor):
    """A row of weights keeps its 0s and 1s."""
    if isinstance(value, tuple):
        return tuple(one if one in (0, 1) else changed(one, factor) for one in value)
    return round(value * factor) if isinstance(value, int) else float(f"{value * factor:.3g}")


def tune(module, name, score, best):
    """Leave the constant at its best value, and return that with its score."""
    value = start = operator.attrgetter(name)(module)
    for factor in (FACTOR, 1 / FACTOR):
        while (tried := changed(value, factor)) != value:
            assign(module, name, tried)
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
        module = importlib.import_module(f"napari_multiscale_denoise.{place}")
        for name in (name for name in names if not options.only or name in options.only):
            now = operator.attrgetter(name)(module)
            value, best = tune(module, name, score, best)
            print(f"| {place} | {name} | {now} | {value} | {best:.3f} |", flush=True)


if __name__ == "__main__":
    main()
