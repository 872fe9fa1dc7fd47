"""Penalised matrix decomposition (Buchanan et al.) for movies.py, in an interpreter that has `localmd` 0.0.4.

Arguments: a TIFF movie, the .npy file for its result, and the side of a block. It runs twice, and the last line that it
prints has the CPU seconds of each run: the first compiles, as every new process must.
"""

import sys
import time

import numpy as np
from localmd.dataset import MultipageTiffDataset
from localmd.decomposition import localmd_decomposition

movie, target, side = MultipageTiffDataset(sys.argv[1]), sys.argv[2], int(sys.argv[3])
seconds = []
for _ in range(2):
    start = time.process_time()
    spatial, mixing, sizes, temporal, spread, mean, shape, order = localmd_decomposition(
        movie, (side, side), (side // 2, side // 2), movie.shape[2], max_components=20, background_rank=1
    )
    scaled = np.asarray(spatial @ (mixing * sizes @ temporal)).reshape(shape, order=order)
    result = mean[..., None] + spread[..., None] * scaled
    seconds.append(time.process_time() - start)
np.save(target, result.transpose(2, 0, 1))
print(*seconds)
