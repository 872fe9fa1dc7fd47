"""What the benchmarks share: the data, PSNR and timing."""

import argparse
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np


def parser(description):
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--data", type=Path, required=True, help="the folder that holds grey/, pairs/ and volume/")
    return made


def grey(data, name):
    """A set of grey photographs on 0-255: "set12", "bsd68" or "tuning"."""
    paths = sorted((Path(data) / "grey" / name).glob("*.png"))
    if not paths:
        raise SystemExit(f"no PNG files in {Path(data) / 'grey' / name}")
    return [iio.imread(path, mode="L").astype(float) for path in paths]


def with_noise(images, sigma):
    """Each image with unclipped white noise, the same on every run."""
    rng = np.random.default_rng(0)
    return [(image + rng.normal(0, sigma, image.shape)).astype(np.float32) for image in images]


def psnr(image, truth, peak=255.0):
    return float(10 * np.log10(peak**2 / np.mean((np.asarray(image, float) - truth) ** 2)))


def mean_psnr(denoise, images, sigma):
    """The mean PSNR of `denoise(noisy, sigma=sigma)`, clipped to 0-255."""
    pairs = zip(with_noise(images, sigma), images, strict=True)
    return float(np.mean([psnr(np.clip(denoise(noisy, sigma=sigma), 0, 255), image) for noisy, image in pairs]))


def seconds(call, repeats=3, clock=time.process_time):
    """The least time of `repeats` calls: CPU time, unless given another clock. One call alone includes compiling."""
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def pairs(data, group="*", name="*"):
    """The real microscopy pairs, as (set, noisy image, long exposure fitted to it)."""
    found, pattern = [], f"pairs/{group}/noisy/{name}.tif"
    for path in sorted(Path(data).glob(pattern)):
        noisy, long = iio.imread(path), iio.imread(path.parents[1] / "truth" / path.name).astype(float)
        long -= long.mean()
        found.append((path.parents[1].name, noisy, noisy.mean() + long * np.sum(long * noisy) / np.sum(long**2)))
    if not found:
        raise SystemExit(f"no file matches {Path(data) / pattern}")
    return found


def volume(data):
    """A Z stack recorded at a peak of 20 photons, with gain 4, offset 100 and read noise 6; and its truth."""
    signal = iio.imread(Path(data) / "volume" / "nuclei.tif").astype(float)
    signal -= signal.min()
    photons, rng = signal * (20 / np.percentile(signal, 99.9)), np.random.default_rng(0)
    counts = 4 * rng.poisson(photons) + rng.normal(100, 6, photons.shape)
    return counts.round().astype(np.uint16), 4 * photons + 100


def gain(result, noisy, truth):
    """Decibels of error removed."""
    return psnr(result, truth) - psnr(noisy, truth)


def timed(call):
    """The result of one call, and its CPU time."""
    start = time.process_time()
    return call(), time.process_time() - start
