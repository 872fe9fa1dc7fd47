"""The four-phase pyramid: every way to take 2×2 means is kept, so that nothing aliases."""

import numpy as np

PHASES = ((1, 1), (1, 0), (0, 1), (0, 0))
"""Where each sub-image starts among the means. The first has the means of pixels 0 and 1, 2 and 3, and so on."""


def split(images: list[np.ndarray]) -> list[np.ndarray]:
    """Four half-size sub-images for each image."""
    means = [_means(np.pad(image, 1, mode="edge")) for image in images]
    return [np.ascontiguousarray(one[y::2, x::2]) for one in means for y, x in PHASES]


def join(parts: list[np.ndarray]) -> list[np.ndarray]:
    """One image for every four sub-images: a pixel is the mean of its four neighbours, one from each."""
    images = []
    for start in range(0, len(parts), 4):
        four = parts[start : start + 4]
        means = np.empty(np.add(four[0].shape, four[3].shape), np.float32)
        for (y, x), part in zip(PHASES, four, strict=True):
            means[y::2, x::2] = part
        images.append(_means(means))
    return images


def pyramid(images: list[np.ndarray], scales: int) -> list[list[np.ndarray]]:
    """The sub-images of every scale, finest first."""
    levels = [images]
    while len(levels) < scales:
        levels.append(split(levels[-1]))
    return levels


def with_details(denoised: list[np.ndarray], coarse: list[np.ndarray], fine: list[np.ndarray]) -> list[np.ndarray]:
    """The denoised sub-images enlarged, plus the details that `fine` has over `coarse`."""
    changes = join([after - before for after, before in zip(denoised, coarse, strict=True)])
    return [image + change for image, change in zip(fine, changes, strict=True)]


def _means(image: np.ndarray) -> np.ndarray:
    rows = image[:-1] + image[1:]
    return (rows[:, :-1] + rows[:, 1:]) * np.float32(0.25)
