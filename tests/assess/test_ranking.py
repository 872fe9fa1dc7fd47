import threading

import numpy as np
import pytest
from scenes import blobs, grain, record, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd


def blur(width):
    return msd.Recipe(method=lambda plane, sigma: ndimage.gaussian_filter(plane, width))


@pytest.mark.parametrize(("correlation", "widest", "tolerance"), [(0, 8, 0.3), (0.7, 14, 0.5)])
def test_the_order_is_that_of_the_true_error(correlation, widest, tolerance):
    """Correlated noise is raised on purpose, so there a blur must be clearly too wide to rank last."""
    truth = blobs((256, 256))
    noisy = truth + grain(truth.shape, blur=correlation)
    recipes = [blur(width) for width in (0.5, widest, 2, 1)]
    errors = [rms(msd.denoise(noisy, recipe) - truth) ** 2 for recipe in recipes]
    ranking = msd.rank(noisy, recipes)
    assert [recipes.index(entry.recipe) for entry in ranking] == np.argsort(errors).tolist()
    assert [entry.excess for entry in ranking] == pytest.approx((np.sort(errors) - min(errors)) / 100, rel=tolerance)
    assert [entry.tied for entry in ranking] == [True, False, False, False]


def test_a_recipes_own_sigma_is_a_setting_and_not_the_judge():
    noisy = shapes() + grain((128, 128))
    assert msd.rank(noisy, [msd.Recipe(method="tv", sigma=sigma) for sigma in (60, 10, 2)])[0].recipe.sigma == 10


def test_time_wins_in_a_still_movie_with_its_axes_in_any_order():
    movie = record(np.broadcast_to(shapes((48, 48)) / 20, (2, 12, 48, 48))).transpose(2, 1, 3, 0)
    recipes = [msd.Recipe(method="nl-means", temporal=temporal) for temporal in (False, True)]
    assert msd.rank(movie, recipes, axes="YTXC")[0].recipe.temporal


def test_a_large_stack_is_only_sampled():
    class Endless:
        shape, dtype, ndim, read = (10_000, 512, 512), np.dtype(float), 3, 0

        def __getitem__(self, region):
            part = np.broadcast_to(0.0, self.shape)[region]
            self.read += part.size
            return part + grain(part.shape, seed=self.read)

    stack = Endless()
    assert msd.rank(stack, [blur(0.5), blur(3)], axes="TYX", sigma=10)[1].excess > 0.2
    assert stack.read < 2_000_000


def test_the_suggested_strength_mends_a_method_that_is_too_weak():
    truth = shapes()
    noisy, weak = truth + grain(truth.shape), {"name": "tv", "weight": 0.4}
    suggested = msd.suggest(noisy, weak)
    assert suggested.method.strength > 1.3
    assert rms(msd.denoise(noisy, suggested) - truth) < 0.9 * rms(msd.denoise(noisy, weak) - truth)


def test_ranking_reports_progress_and_can_be_cancelled():
    cancel, seen = threading.Event(), []

    def progress(done, total):
        seen.append((done, total))
        if done:
            cancel.set()

    with pytest.raises(msd.Cancelled):
        msd.rank(grain((64, 64)), ["wiener", "tv", "bilateral"], progress=progress, cancel=cancel)
    assert seen == [(0, 3), (1, 3)]


@pytest.mark.parametrize(
    ("image", "recipes", "cause"),
    [
        (grain((64, 64)), [], "no recipes"),
        (grain((64, 64)), "tv", "must be a list"),
        (grain((64, 64)), ["tw"], "unknown method"),
        (grain((64, 64)), [msd.Recipe(temporal=True)], "needs a T"),
        (np.ones((64, 64)), ["tv"], "no noise was found"),
    ],
)
def test_what_cannot_be_ranked_is_named(image, recipes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        msd.rank(image, recipes)


def test_crops_of_a_large_plane_are_not_taken_for_a_movie():
    plane = np.random.default_rng(0).poisson(20, (800, 700))
    assert msd.rank(plane, ["nl-means", msd.Recipe(method="nl-means", temporal=False)])[1].excess == 0
