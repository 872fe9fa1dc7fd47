"""Penalised matrix decomposition (Buchanan et al.) for movies.py, in an interpreter that has `localmd`.

Arguments: a TIFF movie, the .npy file for its result, and the side of a block. The last line printed is CPU seconds.
"""

import sys
import time

import numpy as np
from localmd import TiffArray, localmd_decomposition

source, target, side = sys.argv[1], sys.argv[2], int(sys.argv[3])
movie = TiffArray(source)
for _ in range(2):  # the first run compiles
    start = time.process_time()
    found = localmd_decomposition(movie, (side, side), movie.shape[0], max_components=20, background_rank=1)
    result = np.asarray(found[:, :, :])
    seconds = time.process_time() - start
np.save(target, result)
print(seconds)
