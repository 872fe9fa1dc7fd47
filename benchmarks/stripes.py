"""What `remove_stripes=True` gains on simulated stripes, and what it changes where there are none.

    python benchmarks/stripes.py [--data DIR]

With `--data`, a few photographs from DIR/grey/tuning join the simulated specimens.
"""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

import napari_multiscale_denoise as msd

SIDE, DARK, GAIN, READ_NOISE = 288, 200.0, 2.0, 3.0


def smooth_noise(rng, widths, shape=(SIDE, SIDE)):
    values = ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return values / values.std()


def cells(rng):
    inside = ndimage.gaussian_filter((smooth_noise(rng, 20) > 0.2).astype(float), 3)
    return inside * 0.5 * np.exp(0.25 * smooth_noise(rng, 2) + 0.3 * smooth_noise(rng, 8))


def tissue(rng):
    return 0.4 * np.exp(sum(0.2 * smooth_noise(rng, width) for width in (1.5, 4, 10, 30)))


def spots(rng):
    points = (rng.random((SIDE, SIDE)) < 0.003) * rng.uniform(5, 25, (SIDE, SIDE))
    return ndimage.gaussian_filter(points, 1.6) + 0.1 * np.exp(0.4 * smooth_noise(rng, 25))


def filaments(rng, angles=None):
    """Straight, and as long as the field."""
    y, x = np.mgrid[:SIDE, :SIDE] - SIDE / 2
    image = np.zeros((SIDE, SIDE))
    for angle in np.radians(rng.uniform(0, 180, 14) if angles is None else angles):
        distance = x * np.sin(angle) + y * np.cos(angle) - rng.uniform(-0.45, 0.45) * SIDE
        image += rng.uniform(0.2, 0.8) * np.exp(-(distance**2) / 4)
    return image


def parallel_filaments(rng):
    return filaments(rng, [90] * 12)


def record(photons, rng):
    return DARK + GAIN * rng.poisson(photons) + rng.normal(0, READ_NOISE, photons.shape)


def turned(pattern, angle, shape):
    """The middle of a pattern whose stripes ran along X."""
    pattern = ndimage.rotate(pattern, angle, reshape=False, mode="reflect")
    return pattern[SIDE // 2 :, SIDE // 2 :][: shape[0], : shape[1]]


def none(photons, rng):
    return record(photons, rng)


def offsets(photons, rng):
    height, width = photons.shape
    return record(photons, rng) + rng.normal(0, 8, width) + rng.normal(0, 6, (height, 1))


def rolling_bands(photons, rng):
    rows = np.arange(len(photons))[:, None]
    return record(photons, rng) + 14 * np.sin(2 * np.pi * rows / rng.uniform(15, 50) + rng.uniform(0, 6))


def shadows(photons, rng):
    """Each starts at an absorber and slowly fills in. They take no light from the field as a whole."""
    depth, x = np.zeros((2 * SIDE, 2 * SIDE)), np.arange(2 * SIDE)
    for row, start in rng.integers(2 * SIDE, size=(350, 2)):
        depth[row, start:] += rng.uniform(0.2, 1.3) * np.exp(-x[: 2 * SIDE - start] / rng.uniform(100, 400))
    light = np.exp(-turned(ndimage.gaussian_filter(depth, 1.4), rng.choice([0, 11]), photons.shape))
    return record(photons * light / ndimage.gaussian_filter(light, 16), rng)


def curtains(photons, rng):
    pattern = smooth_noise(rng, (rng.uniform(0.8, 2), rng.uniform(40, 120)), (2 * SIDE, 2 * SIDE))
    return record(photons, rng) + 16 * turned(pattern, rng.uniform(80, 100), photons.shape)


def specimens(data):
    rng = np.random.default_rng(0)
    found = {make.__name__: make(rng) for make in (cells, tissue, spots, filaments, parallel_filaments)}
    for path in sorted((data / "grey/tuning").glob("*.png"))[::14] if data else ():
        found[path.stem] = iio.imread(path) / 255
    return {name: 15 + 100 * image for name, image in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    kinds = (none, offsets, rolling_bands, shadows, curtains)
    print("dB gained by `auto`, without and with remove_stripes=True")
    print(" " * 20 + "".join(f"{kind.__name__:>16}" for kind in kinds))
    for seed, (name, photons) in enumerate(specimens(parser.parse_args().data).items()):
        line, clean = f"{name:20}", DARK + GAIN * photons
        for kind in kinds:
            noisy = kind(photons, np.random.default_rng(seed))
            results = [msd.denoise(noisy, remove_stripes=switch, threads=1) for switch in (False, True)]
            gains = [10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((one - clean) ** 2)) for one in results]
            line += f"{gains[0]:10.1f}{gains[1]:6.1f}"
        print(line)


if __name__ == "__main__":
    main()
