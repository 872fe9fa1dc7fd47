"""Runs jobs for speed.py with whichever release is on the path: a JSON line in, and a JSON line of seconds out."""

import json
import sys
import time

import numpy as np

import napari_multiscale_denoise as msd

for line in sys.stdin:
    source, target, options = json.loads(line)
    image = np.load(source)
    start = time.perf_counter(), time.process_time()
    result = msd.denoise(image, **options)
    seconds = time.perf_counter() - start[0], time.process_time() - start[1]
    np.save(target, result)
    print(json.dumps(seconds), flush=True)
