"""Learn the filters of `foe` and `brfoe` from the tuning photographs, and tune them to each noise level.

python benchmarks/train_experts.py --data DIR [foe] [brfoe]
"""

import json
import time
from dataclasses import asdict
from functools import cache

import common
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from napari_multiscale_denoise.core import parallel
from napari_multiscale_denoise.methods.fields_of_experts import prior_file
from napari_multiscale_denoise.methods.fields_of_experts.prior import Prior, most_probable
from napari_multiscale_denoise.ops.contrast import TUNING_SIGMAS
from napari_multiscale_denoise.ops.transforms import dct_matrix
from napari_multiscale_denoise.ops.whitening import whitening

SIGMA = 25  # both priors are learnt for images in units of this noise

FOE_SIDE = 5
FOE_STEPS = 700  # of Adam: more gain a little, in proportionate time
BATCH, CROP = 6, 40  # the crops to a step, and their side: more give a steadier gradient
LEARNING_RATE = 0.05  # at the start; it falls to 0
FIRST_GAIN, FIRST_WEIGHT = 4.0, 0.04  # of the cosines that the filters start from

BRFOE_SIDE = 7  # denoising takes a time that grows with its fourth power
PATCHES = 40_000  # more give smoother filters, in proportionate time
ROUNDS = 150  # of expectation-maximisation
SCALES = 0.25 * 2.5 ** np.arange(6)[::-1]  # of a whitened response: a narrower last one needs more iterations
DITHER = 3.0  # grey levels of noise on the patches, so that whitening does not blow up the faintest frequencies
TURN = 1.0  # the length of a rotation's step: longer is sooner there, until it overshoots

TUNING_CROPS, TUNING_SIDE = 20, 80
NOTCH = 2**0.5  # the ratio between the gains tried; weights are tried twice as finely
WORTHWHILE = 0.03  # dB that a notch of gain must bring, as it costs iterations


def crops(images, count, side, rng):
    """Random crops, each turned or mirrored at random."""
    found = []
    for index in rng.integers(len(images), size=count):
        y, x = rng.integers(np.subtract(images[index].shape, side - 1))
        found.append(np.rot90(images[index][y : y + side, x : x + side], rng.integers(4))[:: rng.choice([-1, 1])])
    return np.array(found, np.float32)


def zero_mean_basis(side):
    return np.kron(dct_matrix(side), dct_matrix(side))[1:]


def error_gradient(prior, noisy, clean):
    """The squared error after the denoiser's own iterations, and its gradient by the filters and by the weights."""
    side, size = prior.side, noisy.shape[-1]
    filters, weights = prior.filters.reshape(-1, side**2).astype("f4"), prior.weights[:, None].astype("f4")
    step, momentum = 1 / prior.curvature, prior.momentum
    offsets = np.add.outer(np.arange(side) * size, np.arange(side)).ravel()
    count = noisy.size - offsets[-1]
    inside, scored = np.zeros((2, *noisy.shape), np.float32)
    inside[:, : 1 - side, : 1 - side] = scored[:, side - 1 : 1 - side, side - 1 : 1 - side] = 1
    inside, scored = inside.ravel()[:count], scored.ravel() / scored.sum()

    def cliques(image):
        return np.stack([image[offset : offset + count] * inside for offset in offsets])

    def spread(slopes):
        image = np.zeros(noisy.size, np.float32)
        for offset, row in zip(offsets, (weights * filters).T @ slopes, strict=True):
            image[offset : offset + count] += row
        return image

    estimate = ahead = noisy.ravel()
    path = []
    for _ in range(prior.iterations):
        pixels = cliques(ahead)
        responses = filters @ pixels
        expert = 2 / (2 + responses * responses)
        slopes = responses * expert
        path.append((pixels, expert, slopes))
        moved = ahead - step * (ahead - noisy.ravel() + spread(slopes))
        estimate, ahead = moved, moved + momentum * (moved - estimate)

    error = estimate - clean.ravel()
    by_estimate, by_ahead, by_filters, by_weights = 2 * scored * error, np.zeros_like(error), 0, 0
    for pixels, expert, slopes in reversed(path):
        by_moved = by_estimate + (1 + momentum) * by_ahead
        back = cliques(-step * by_moved)
        by_responses = (filters @ back) * expert * (2 * expert - 1)
        by_transpose = slopes @ back.T
        by_filters += weights * (by_transpose + by_responses @ pixels.T)
        by_weights += (by_transpose * filters).sum(axis=1)
        by_estimate, by_ahead = -momentum * by_ahead, (1 - step) * by_moved + spread(by_responses)
    return float(scored @ error**2), by_filters, by_weights


def learn_foe(images, rng, steps=FOE_STEPS):
    """Filters and Student-t weights that minimise the error of the denoised crops, by Adam."""
    basis = zero_mean_basis(FOE_SIDE)
    # A row for each expert: its filter in the basis, then the logarithm of its weight.
    values = np.column_stack([FIRST_GAIN * np.eye(len(basis)), np.full(len(basis), np.log(FIRST_WEIGHT))])
    mean, square, errors = 0, 0, []

    def prior():
        return Prior((values[:, :-1] @ basis).reshape(-1, FOE_SIDE, FOE_SIDE), np.exp(values[:, -1]))

    for step in range(1, steps + 1):
        clean = crops(images, BATCH, CROP, rng) / SIGMA
        error, by_filters, by_weights = error_gradient(prior(), clean + rng.standard_normal(clean.shape, "f4"), clean)
        gradient = np.column_stack([by_filters @ basis.T, by_weights * prior().weights])
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        rate = LEARNING_RATE * np.cos(np.pi / 2 * step / (steps + 1)) ** 2
        values -= rate * mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step) + 1e-20)
        errors.append(error)
        if step % 50 == 0:
            print(f"step {step}: error {np.mean(errors[-50:]):.4f}, {prior().iterations} iterations", flush=True)
    return prior()


def learn_brfoe(images, rng, rounds=ROUNDS):
    """The likeliest rotation of a whitening basis under a Gaussian scale mixture, by expectation-maximisation."""
    windows = sliding_window_view(crops(images, PATCHES // 16, 4 * BRFOE_SIDE, rng), (BRFOE_SIDE,) * 2, axis=(1, 2))
    patches = windows[:, ::BRFOE_SIDE, ::BRFOE_SIDE].reshape(-1, BRFOE_SIDE**2)
    basis = zero_mean_basis(BRFOE_SIDE)
    patches = (patches + rng.normal(0, DITHER, patches.shape)) @ basis.T / SIGMA
    whiten = whitening(patches.T @ patches / len(patches))[0]
    white = (patches @ whiten.T).astype(np.float32)
    rotation, shares = np.eye(len(basis)), np.full(len(SCALES), 1 / len(SCALES))
    precisions = (SCALES**-2).astype(np.float32)
    for round_ in range(1, rounds + 1):
        responses = white @ rotation.T.astype(np.float32)
        # Expectation: which Gaussian each response came from.
        logs = np.log(shares / SCALES).astype("f4")[:, None, None] - precisions[:, None, None] / 2 * responses**2
        belief = special.softmax(np.maximum(logs, logs[0] - 50), axis=0)
        # Maximisation: the Gaussians' shares, and a turn that lowers the squared responses over their variances.
        shares = belief.mean(axis=(1, 2), dtype=float) + 1e-6
        precision = np.tensordot(precisions, belief, 1)
        moments = (precision * responses).T @ responses
        stiffness = precision.T @ responses**2
        stiffness -= stiffness.diagonal()[:, None]
        rotation = linalg.expm(-TURN * (moments - moments.T) / np.maximum(stiffness + stiffness.T, 1)) @ rotation
        if round_ % 25 == 0:
            print(f"round {round_}: log likelihood {special.logsumexp(logs, axis=0).mean():.4f}", flush=True)
    filters = (rotation @ whiten @ basis).reshape(-1, BRFOE_SIDE, BRFOE_SIDE)
    # Every pixel lies in side² cliques, each of which would be a whole model of it.
    return Prior(filters, np.full(len(filters), BRFOE_SIDE**-2), SCALES, shares)


def tuned(prior, truths, sigma, start):
    """The notches of gain and weight with the best PSNR, found by climbing from `start`."""
    noisy = common.with_noise(truths, sigma)

    @cache
    def score(notches):
        scaled = prior.scaled(*factors(notches))
        results = [sigma * most_probable(one / sigma, scaled, scaled.iterations) for one in noisy]
        return np.mean(list(map(common.psnr, results, truths))) - WORTHWHILE * notches[0]

    best, previous = start, None
    while best != previous:
        previous = best
        for gain, weight in (0, 1), (0, -1), (1, 0), (-1, 0), (1, -1), (-1, 1):
            while score(further := (best[0] + gain, best[1] + weight)) > score(best):
                best = further
    scaled, reached = prior.scaled(*factors(best)), score(best) + WORTHWHILE * best[0]
    print(f"sigma {sigma}: notches {best}, {scaled.iterations} iterations, {reached:.2f} dB", flush=True)
    return best


def factors(notches):
    return NOTCH ** notches[0], NOTCH ** (notches[1] / 2)


def save(name, prior, images):
    truths = [image[:TUNING_SIDE, :TUNING_SIDE] for image in images[:: len(images) // TUNING_CROPS]]
    stored, notches = {"version": 1, "gain": {}, "weight": {}}, (-1, 0)
    for level, sigma in TUNING_SIGMAS._asdict().items():
        notches = tuned(prior, truths, sigma, notches)
        stored["gain"][level], stored["weight"][level] = (round(factor, 3) for factor in factors(notches))
    stored["prior"] = {part: values.round(7).tolist() for part, values in asdict(prior).items()}
    prior_file(name).write_text(json.dumps(stored).replace("]], ", "]],\n") + "\n")


def main():
    learners = {"foe": learn_foe, "brfoe": learn_brfoe}
    parser = common.parser(__doc__)
    parser.add_argument("names", nargs="*", default=list(learners), help="foe, brfoe or both")
    args = parser.parse_args()
    if unknown := set(args.names) - set(learners):
        parser.error(f"unknown prior {unknown.pop()!r}; choose from {', '.join(learners)}")
    images = common.grey(args.data, "tuning")
    with parallel.session(threads=1):
        for name in args.names:
            start = time.process_time()
            save(name, learners[name](images, np.random.default_rng(0)), images)
            print(f"{name} took {time.process_time() - start:.0f} CPU seconds")


if __name__ == "__main__":
    main()
