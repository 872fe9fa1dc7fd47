"""Runs `vapoursynth-bm3dcpu` for photographs.py, in its own environment: Python 3.12 with `vapoursynth<78` and NumPy.

Usage: vapoursynth_peer.py IN.npz OUT.npz SIGMA STEP RANGE STAGES. It prints the CPU seconds.
"""

import sys
import time

import numpy as np
import vapoursynth as vs


def clip_of(image):
    blank = vs.core.std.BlankClip(width=image.shape[1], height=image.shape[0], format=vs.GRAYS, length=1)
    frame = blank.get_frame(0).copy()
    np.asarray(frame[0])[:] = image / 255
    return blank.std.ModifyFrame(blank, lambda n, f: frame)


def main(source, target, sigma, step, reach, stages):
    vs.core.num_threads = 1
    settings = {"block_step": int(step), "bm_range": int(reach)}
    results, seconds = [], 0.0
    for image in np.load(source).values():
        clip = clip_of(image)
        start = time.process_time()
        denoised = vs.core.bm3dcpu.BM3D(clip, sigma=float(sigma), **settings)
        if int(stages) == 2:
            denoised = vs.core.bm3dcpu.BM3D(clip, ref=denoised, sigma=float(sigma), **settings)
        frame = denoised.get_frame(0)
        seconds += time.process_time() - start
        results.append(255 * np.array(frame[0]))
    np.savez(target, *results)
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
