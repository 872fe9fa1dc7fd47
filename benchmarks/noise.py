"""How close the blind noise estimate comes: on simulated specimens, and on repeated exposures of a real one."""

from pathlib import Path

import common
import numpy as np
import specimens
import tifffile
from scipy import ndimage

import napari_multiscale_denoise as msd

LEVELS = [0.1, 0.5, 0.9]  # dark, middle and bright, as quantiles of the clean image


def simulated(clean, rng, photon_noise, blur):
    """A noisy image, and its true sigma by intensity."""

    def sigma(level):
        return np.sqrt(level + 1.5**2) if photon_noise else np.full(np.shape(level), 3.0)

    if photon_noise and not blur:
        return specimens.camera(rng, clean)[0], sigma
    grain = ndimage.gaussian_filter(rng.standard_normal(clean.shape), blur, mode="wrap")
    return clean + sigma(clean) * grain / grain.std(), sigma


def percent(errors):
    return " | ".join(f"{error:+.1%}" for error in errors)


def main():
    data, rng = common.parser(__doc__).parse_args().data, np.random.default_rng(1)
    scenes = [2 + 30 * specimens.imaged(kind(rng, (512, 512)), 1.3) for kind in specimens.KINDS]
    print("The worst error in sigma among four specimens\n\n| noise | dark | middle | bright |\n|---|---|---|---|")
    for photon_noise, blur in [(False, 0), (True, 0), (False, 0.5), (False, 1), (True, 0.7), (True, 1)]:
        errors = []
        for clean in scenes:
            (noisy, sigma), levels = simulated(clean, rng, photon_noise, blur), np.quantile(clean, LEVELS)
            errors.append(msd.estimate_noise(noisy).sigma(levels) / sigma(levels) - 1)
        worst = [max(column, key=abs) for column in np.transpose(errors)]
        print(f"| {'Poisson-Gaussian' if photon_noise else 'Gaussian'}, blur {blur} | {percent(worst)} |")

    stack = tifffile.imread(Path(data) / "stacks" / "scmos_tirf_20_repeats.tif").astype(float)
    mean, variance = stack.mean(axis=0).ravel(), stack.var(axis=0, ddof=1).ravel()
    around = ndimage.uniform_filter(stack.mean(axis=0), 3).ravel()
    chosen = [np.abs(np.argsort(np.argsort(around)) / len(around) - level) < 0.05 for level in LEVELS]
    levels, true = np.array([(mean[pixels].mean(), np.sqrt(variance[pixels].mean())) for pixels in chosen]).T
    for name, image, axes in [("one frame", stack[0], "YX"), ("all frames", stack, "TYX")]:
        errors = msd.estimate_noise(image, axes=axes).sigma(levels) / true - 1
        print(f"| sCMOS, {name}, against the spread of 20 exposures | {percent(errors)} |")

    compare_maps(Path(data) / "camera", rng)


def compare_maps(folder, rng):
    gain, offset, variance = (tifffile.imread(folder / f"scmos_{name}.tif") for name in ("gain", "offset", "variance"))
    plain = msd.NoiseModel.from_camera(gain.mean(), offset.mean(), np.sqrt(variance.mean()))
    models = [None, plain, msd.NoiseModel.from_camera(gain, offset, np.sqrt(variance))]
    print("\n| photons a pixel | blind | plain numbers | maps |\n|---|---|---|---|")
    for level in (0.5, 1.5, 4.5):
        gains = []
        for kind in specimens.KINDS:
            photons = specimens.imaged(kind(rng, gain.shape), 1.3)
            photons *= level / photons.mean()
            noisy = (gain * rng.poisson(photons) + rng.normal(offset, np.sqrt(variance))).round()
            clean = gain.mean() * photons + offset.mean()
            gains.append([common.gain(msd.denoise(noisy, noise=model), noisy, clean) for model in models])
        print(f"| {level} | {' | '.join(f'{mean:.2f}' for mean in np.mean(gains, axis=0))} |")


if __name__ == "__main__":
    main()
