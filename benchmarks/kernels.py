"""How near the main kernels come to one core's peak rate of float32 multiply-adds."""

import argparse
from functools import partial

import common
import numba
import numpy as np
import speed

import napari_multiscale_denoise as msd
from napari_multiscale_denoise._simd.vector import load16, store
from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.auto.low_rank import _patches
from napari_multiscale_denoise.methods.auto.mixture import _kernel as _mixture_kernel
from napari_multiscale_denoise.ops.collaborative import MARGIN, Groups, second_search
from napari_multiscale_denoise.ops.padded_plane import PaddedPlane
from napari_multiscale_denoise.ops.smooth import smooth

LANES = 16
NOISE = np.random.default_rng(0).standard_normal((512, 512), np.float32)


@numba.njit(fastmath={"contract"})
def _chains(values, steps):
    """Six independent chains of vectors, which never leave the registers."""
    x, y = load16(values, 0), load16(values, 16)
    a, b, c, d, e, f = x, x + 1.0, x + 2.0, x + 3.0, x + 4.0, x + 5.0
    for _ in range(steps):
        a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
    store(values, 0, a + b + c + d + e + f)


def peak(steps=20_000_000):
    return 6 * LANES * steps / common.seconds(lambda: _chains(np.full(32, 0.5, np.float32), steps))


def mixture(shape, axes):
    """Only its matrix products are counted, over all of a run's calls."""
    kernel, sums = _mixture_kernel.add_layer, np.zeros(2)

    def counted(basis, model, rebuild, brightness, image, offsets, starts, valid, *rest):
        seconds = common.timed(partial(kernel, basis, model, rebuild, brightness, image, offsets, starts, valid, *rest))
        products = sum(matrix[2].size for matrix in (*basis[1:], model[0], rebuild))
        sums[:] += products * len(starts) * len(valid), seconds[1]

    run = partial(msd.denoise, speed.recorded(speed.cells(shape))[0], axes=axes, threads=1)
    run()
    _mixture_kernel.add_layer = counted
    run()
    _mixture_kernel.add_layer = kernel
    return sums[0] / sums[1]


def matching():
    """A squared difference is two operations, each of which counts as half."""
    plane = PaddedPlane(NOISE.shape, MARGIN)
    find = partial(Groups, plane, plane.mirrored(NOISE), Spectrum.of_white(), second_search(radius=21, members=32))
    return NOISE.size * find().offsets.size / common.seconds(find, 10)


def smoothing(order=7):
    return NOISE.size * 2 * (2 * order + 1) / common.seconds(partial(smooth, NOISE, order), 50)


def covariances():
    values, sums = NOISE.reshape(64, -1, _patches.SIZE), np.zeros((64, _patches.SIZE, _patches.SIZE), np.float32)
    return values.size * _patches.SIZE / common.seconds(partial(_patches.add_products, values, sums), 50)


KERNELS = {
    "the patch mixture, in a plane": partial(mixture, (1024, 1024), "YX"),
    "the patch mixture, in a volume": partial(mixture, (16, 256, 256), "ZYX"),
    "block matching": matching,
    "separable smoothing": smoothing,
    "a movie's covariances": covariances,
}

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with parallel.session(1):
        most = peak()
        print(f"The peak is {most / 1e9:.0f} billion a second.\n\n| kernel | share of the peak |\n|---|---|")
        for name, rate in KERNELS.items():
            print(f"| {name} | {rate() / most:.0%} |", flush=True)
