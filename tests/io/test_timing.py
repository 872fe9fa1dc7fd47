import numpy as np
import pytest

from napari_multiscale_denoise.io import Image
from napari_multiscale_denoise.io.timing import with_frame_times


@pytest.mark.parametrize(
    ("asked", "times", "step"),
    [
        (None, np.floor(np.arange(201) * 2.5) / 1000, 0.0025),  # a clock that counts milliseconds
        (2, np.floor(np.arange(201) * 2.5) / 1000, 0.0025),
        (100, [0, 0.25, 0.5, 0.75], 0.25),  # the camera could not keep up
        (1000, [0, 0.8, 1.795, 2.8, 3.795, 4.8], 1),  # a late start, and jitter
        (1000, [0, 0, 0], 1),  # the times were never filled in
        (None, [0, np.nan, 2], None),
    ],
)
def test_the_step_is_the_one_that_the_frames_bear_out(asked, times, step):
    image = Image(np.zeros((len(times), 2, 2)), "TYX", spacing={"T": asked}, units={"T": "ms"})
    timed = with_frame_times(image, times)
    seconds = timed.spacing["T"] / {"second": 1, "millisecond": 1000}[timed.units["T"]] if timed.spacing else None
    assert (seconds, timed.notes) == (pytest.approx(step), ())
