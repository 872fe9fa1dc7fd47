"""How time grows with pixels and falls with threads, and how long the very first run compiles. Needs no data."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import common
import numpy as np
import specimens

import napari_multiscale_denoise as msd


def scene(*shape):
    rng = np.random.default_rng(0)
    tile = 2 + 20 * specimens.imaged(specimens.filaments(rng, (512, 512)), 1.3)
    plane = np.tile(tile, (8, 8))[: shape[-2], : shape[-1]]
    return specimens.camera(rng, np.broadcast_to(plane, shape))[0].astype(np.float32)


def two_against_one(image, **options):
    msd.denoise(image, **options)
    times = [
        [common.seconds(partial(msd.denoise, image, threads=n, **options), 1, time.perf_counter) for n in (1, 2)]
        for _ in range(5)
    ]
    one, two = np.min(times, axis=0)
    return f"{one / two:.2f}× ({two:.2f} s on two)"


def first_run():
    code = "import numpy as n, napari_multiscale_denoise as m; m.denoise(n.random.default_rng(0).poisson(9, (99, 99)))"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.check_call, [sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": cache})
        return common.seconds(run, 1, time.perf_counter)


def main():
    known = {"method": "bm3d", "sigma": 3}
    print("two threads against one")
    print("  bm3d, 2048×2048:", two_against_one(scene(2048, 2048), **known))
    print("  bm3d, 16×512×512:", two_against_one(scene(16, 512, 512), **known))
    print("  auto, 512×512:", two_against_one(scene(512, 512)))
    print("  auto, 2048×2048:", two_against_one(scene(2048, 2048)))
    print("  auto, 16×512×512 as TYX:", two_against_one(scene(16, 512, 512), axes="TYX"))
    print("  auto, 64×512×512 as TYX:", two_against_one(scene(64, 512, 512), axes="TYX"))
    print("  auto, 32×256×256 as ZYX:", two_against_one(scene(32, 256, 256), axes="ZYX"))
    print("  auto, 32×512×512 as ZYX:", two_against_one(scene(32, 512, 512), axes="ZYX"))
    # Equal pixels and by turns, so that both sizes meet the same spells of a noisy machine.
    run, planes = partial(msd.denoise, threads=1, **known), {16: scene(1024, 1024), 1: scene(4096, 4096)}
    rounds = [[sum(common.seconds(partial(run, planes[n]), 1) for _ in range(n)) for n in planes] for _ in range(3)]
    small, large = np.min(rounds, axis=0)
    print(f"bm3d's time per pixel, 4096×4096 against 1024×1024: {large / small:.2f}×")
    print(f"the very first run of auto: {first_run():.1f} s")


if __name__ == "__main__":
    main()
