"""Noise2Void (Krull et al.) for microscopy.py, in an interpreter that has `careamics` 0.3.5. It uses one CPU thread.

Arguments: a .npy file of planes, the .npy file for their results, and the CPU seconds to train on the first plane. The
last line that it prints has the steps of training, and the CPU seconds of training and predicting.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from careamics import CAREamist
from careamics.config import create_advanced_n2v_config
from lightning.pytorch import Callback, seed_everything

# One plane makes an epoch of 8 steps, and the learning rate falls tenfold after ten epochs without progress.
# Copies lengthen the epochs, so that it goes on learning for all of its time.
COPIES = 8


class Deadline(Callback):
    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = time.process_time() - start >= allowed


planes, target, allowed = np.load(sys.argv[1]), sys.argv[2], float(sys.argv[3])
torch.set_num_threads(1)
seed_everything(1)
config = create_advanced_n2v_config(
    "peer", "array", "YX", (64, 64), 8, num_epochs=10**6, num_workers=0, seed=1, trainer_params={"accelerator": "cpu"}
)
with tempfile.TemporaryDirectory() as folder:
    start, last = time.process_time(), Path(folder, "last.ckpt")
    network = CAREamist(config, work_dir=folder, callbacks=[Deadline()], enable_progress_bar=False)
    network.train(train_data=[planes[0]] * COPIES)
    steps = network.trainer.global_step
    network.trainer.save_checkpoint(last)  # its own last one may be ten epochs old
    results, _ = network.predict(list(planes), checkpoint=last)
    seconds = time.process_time() - start
np.save(target, np.reshape(results, planes.shape))
print(steps, seconds)
