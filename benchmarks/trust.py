"""How far `rank`, `check` and `uncertainty` can be trusted: each against a truth that it is not shown."""

import tempfile
import time
from functools import partial
from pathlib import Path

import common
import imageio.v3 as iio
import numpy as np
import specimens
from scipy import ndimage, signal

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import io
from napari_multiscale_denoise.assess.files import review
from napari_multiscale_denoise.run.to_file import denoise_to_file

RECIPES = [
    {"name": "bm3d"},
    {"name": "bm3d", "strength": 0.7},
    {"name": "bm3d", "strength": 1.5},
    {"name": "nl-means"},
    {"name": "pyramid", "denoiser": "nl-means"},
    {"name": "wavelet"},
    {"name": "tv"},
    {"name": "tv", "strength": 2},
    {"name": "bilateral"},
    {"name": "wiener"},
]
RECORDERS = (specimens.camera, specimens.scanner, specimens.colour_camera)
PEAKS = (5, 30, 200)  # photons
SIDE, SPOTS, SPOT_WIDTH = 256, 12, 1.5


def plane(seed):
    """Each seed is another specimen, dose and detector. Returns the photons, and what records them."""
    rng = np.random.default_rng(seed)
    specimen = specimens.imaged(specimens.KINDS[seed % 4](rng, (SIDE, SIDE)), 1.2)
    return PEAKS[seed // 3 % 3] * (specimen + 0.05), partial(RECORDERS[seed % 3], rng)


def volume(seed):
    rng = np.random.default_rng(seed)
    specimen = specimens.imaged(specimens.KINDS[seed % 4](rng, (16, 96, 96)), (1, 1.2, 1.2))
    return PEAKS[seed % 3] * (specimen + 0.05), partial(specimens.camera, rng)


def movie(seed, frames=160, side=64):
    """Cells that light up now and then, at a few photons."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((side, side))
    cells = np.array([np.exp(-((np.hypot(y - a, x - b) / 3.5) ** 4)) for a, b in rng.uniform(4, side - 4, (14, 2))])
    traces = 1 + signal.lfilter([1], [1, -0.85], rng.random((frames, len(cells))) < 0.02, axis=0)
    return 1 + 2 * np.tensordot(traces, cells, 1), partial(specimens.camera, rng)


SCENES = {"YX": plane, "ZYX": volume, "TYX": movie}


def ranking(options):
    behind = []
    for group, noisy, truth in common.pairs(options.data)[:: options.every]:
        noise = msd.estimate_noise(noisy)
        recipes = [msd.Recipe(method=method, noise=noise) for method in RECIPES]
        gains = [common.gain(msd.denoise(noisy, recipe), noisy, truth) for recipe in recipes]
        first = recipes.index(msd.rank(noisy, recipes)[0].recipe)
        behind.append(max(gains) - gains[first])
        print(f"{group:8}{behind[-1]:5.2f} dB behind: {RECIPES[first]} for {RECIPES[np.argmax(gains)]}", flush=True)
    print(f"rank, {len(behind)} pairs: {np.mean(behind):.3f} dB behind on average, {max(behind):.2f} at most")


def checking(options):
    for axes, scene in SCENES.items():
        seeds = range(0, 180 if axes == "YX" else 30)[: (180 if axes == "YX" else 30) // options.every]
        alarms = [seed for seed in seeds if msd.check(*recorded(scene, seed), axes=axes).lost_structure]
        print(f"check, the truth as the result, {axes}: {len(alarms)} alarms in {len(seeds)}", alarms, flush=True)
    seeds = range(40 // options.every)
    for height in (1.5, 2, 3):
        found = sum(without_spots(seed, height).lost_structure for seed in seeds)
        print(f"check, {SPOTS} spots of {height} sigmas missing: {found} alarms in {len(seeds)}", flush=True)
    seeds = range(10 // options.every + 1)
    for name, widths in {"in Y and X": (0, 3, 3), "in time": (8, 0, 0)}.items():
        pairs = (recorded(movie, seed) for seed in seeds)
        found = sum(msd.check(a, ndimage.gaussian_filter(b, widths), axes="TYX").lost_structure for a, b in pairs)
        print(f"check, a movie's cells blurred {name}: {found} alarms in {len(seeds)}", flush=True)
    puncta = iio.imread(options.data / "stacks" / "xy_calibrated_16bit__cells_eres_noisy.tif")
    for strength in (1, 2):
        places = msd.check(puncta, msd.denoise(puncta, strength=strength)).places
        print(f"check, real puncta at strength {strength}: {len(places)} places")
    pairs = common.pairs(options.data)[:: options.every]
    counts = [len(msd.check(noisy, msd.denoise(noisy)).places) for _, noisy, _ in pairs]
    print(f"check, auto on the real pairs: {np.count_nonzero(counts)} alarms in {len(counts)}; places: {counts}")


def recorded(scene, seed):
    photons, record = scene(seed)
    return record(photons)


def without_spots(seed, height):
    """The check of a result that is true, but for spots whose peak is `height` times the noise at their place."""
    photons, rng = plane(seed)[0], np.random.default_rng(seed + 1000)
    points = np.zeros(photons.shape)
    points[tuple(rng.integers(8, SIDE - 8, (2, SPOTS)))] = 2 * np.pi * SPOT_WIDTH**2
    spots = height * np.sqrt(photons + 1.5**2) * ndimage.gaussian_filter(points, SPOT_WIDTH)
    return msd.check(specimens.camera(rng, photons + spots)[0], photons)


def thirds(stated, error):
    """The real RMS error over the stated one, from the most certain third of the pixels to the least."""
    parts = np.array_split(np.argsort(stated, axis=None), 3)
    return [np.sqrt(np.mean(error.ravel()[part] ** 2) / np.mean(stated.ravel()[part] ** 2.0)) for part in parts]


def uncertainty(options):
    cases = [("YX", seed, {}) for seed in range(12)] + [("ZYX", seed, {}) for seed in range(3)]
    cases += [("TYX", seed, {"temporal": True}) for seed in range(2)]
    others = [{"strength": 0.5}, {"strength": 2}, *({"method": name} for name in ("bm3d", "nl-means", "tv", "wiener"))]
    cases += [("YX", seed, settings) for settings in others for seed in (3, 6)]
    ratios, costs = [], []
    for axes, seed, settings in cases[:: options.every]:
        noisy, truth = recorded(SCENES[axes], seed)
        msd.denoise(noisy, axes=axes, **settings)  # compiles
        result, one_run = common.timed(partial(msd.denoise, noisy, axes=axes, **settings))
        stated, seconds = common.timed(partial(msd.uncertainty, noisy, axes=axes, **settings))
        ratios.append(thirds(stated, result - truth))
        costs.append(seconds / one_run)
        print(f"{axes:4}{seed:3} {settings!s:24}{np.round(ratios[-1], 2)}, {costs[-1]:.1f} runs", flush=True)
    within = sum(min(one) >= 0.7 and max(one) <= 1.4 for one in ratios)
    print(f"uncertainty: all thirds are within 0.7 to 1.4 in {within} of {len(ratios)} cases")
    print(f"uncertainty: real over stated {np.min(ratios):.2f} to {np.max(ratios):.2f}; {max(costs):.1f} runs at most")


def cost(options):
    """What the check after `msdenoise run` adds, in CPU time, without the command's start."""
    for shape, axes in (((512, 512), "YX"), ((2048, 2048), "YX"), ((32, 512, 512), "ZYX"), ((64, 512, 512), "TYX")):
        rng = np.random.default_rng(0)
        photons = 30 * (specimens.imaged(specimens.KINDS[0](rng, (512, 512)), 1.2) + 0.05)
        noisy = specimens.camera(rng, np.resize(np.tile(photons, shape[-1] // 512), shape))[0]
        with tempfile.TemporaryDirectory() as folder:
            for name, pixels in (("compiles", noisy[..., :96, :96]), ("timed", noisy)):
                image, start = io.Image(pixels, axes), time.process_time()
                written = denoise_to_file(image, msd.Recipe(), Path(folder, f"{name}.tif"))
                ran = time.process_time()
                review(image, written)
                checked = time.process_time()
        print(f"cost, {axes} {shape}: run {ran - start:.2f} s, check {checked - ran:.2f} s", flush=True)


def main():
    tools = {"rank": ranking, "check": checking, "uncertainty": uncertainty, "cost": cost}
    parser = common.parser(__doc__)
    parser.add_argument("--only", choices=tools, help="measure one tool")
    parser.add_argument("--every", type=int, default=1, help="use one case in N")
    options = parser.parse_args()
    for name in [options.only] if options.only else tools:
        tools[name](options)


if __name__ == "__main__":
    main()
