"""Seeded searches over shapes, dtypes, axes, value ranges and non-finite pixels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run.tiles import Margin

METHODS = st.sampled_from([name for name in msd.methods() if name != "bm3d-reference"])
DTYPES = st.sampled_from(["u1", "i1", "u2", ">i2", "i4", "u8", "f2", "f4", ">f4", "f8"])
RANDOM = st.integers(0, 2**16).map(np.random.default_rng)
SIDES = st.integers(1, 45)


def check(image, result):
    finite = np.isfinite(image)
    assert result.shape == image.shape
    assert result.dtype == (np.float64 if image.dtype == "f8" else np.float32)
    assert np.isfinite(result[finite]).all()
    np.testing.assert_array_equal(result[~finite], image[~finite])


def blind_or_refused(image, *args, **options):
    try:
        check(image, msd.denoise(image, *args, **options))
    except ValueError as error:
        assert "give sigma" in str(error)


@given(METHODS, DTYPES, SIDES, SIDES, RANDOM)
def test_any_shape_and_dtype(method, dtype, height, width, rng):
    image = rng.normal(60, 8, (height, width)).astype(dtype)
    result = msd.denoise(image, method, sigma=8)
    check(image, result)
    assert np.abs(result - image).max() < 6 * 8


@given(METHODS, SIDES, SIDES, st.floats(0, 1), st.sampled_from([np.nan, np.inf, -np.inf]), RANDOM)
def test_any_share_of_non_finite_pixels(method, height, width, share, value, rng):
    image = np.where(rng.random((height, width)) < share, value, rng.normal(60, 8, (height, width)))
    check(image, msd.denoise(image, method, sigma=8))
    blind_or_refused(image, method)


@pytest.mark.parametrize("method", ["auto", "bm3d", "noise-clinic"])
@given(image=DTYPES.flatmap(lambda dtype: arrays.arrays(dtype, st.tuples(SIDES, SIDES))))
def test_any_values_at_all(method, image):
    check(image, msd.denoise(image, method, sigma=1))
    blind_or_refused(image, method)


@given(st.integers(-30, 30), st.floats(-1e4, 1e4), st.sampled_from([0.3, 5, 200]), RANDOM)
def test_any_range_of_values(exponent, offset, photons, rng):
    counts = rng.poisson(photons * np.linspace(0.2, 2, 70), (64, 70)).astype(float)
    result = msd.denoise((counts + offset) * 10.0**exponent, quality="fast") / 10.0**exponent - offset
    assert np.std(result - msd.denoise(counts, quality="fast")) < 0.03 * np.sqrt(photons)


@given(st.sets(st.sampled_from("TZCS")), st.booleans(), st.randoms(use_true_random=False), RANDOM)
def test_the_order_of_the_axes_does_not_matter(extra, blind, shuffler, rng):
    axes = "".join(sorted(extra)) + "YX"
    image = rng.normal(60, 8, [{"T": 2, "Z": 3, "C": 2, "S": 3, "Y": 24, "X": 33}[axis] for axis in axes])
    order = shuffler.sample(range(len(axes)), len(axes))
    options = {"quality": "fast", "sigma": None if blind else 8}
    turned = msd.denoise(image.transpose(order), axes="".join(axes[i] for i in order), **options)
    np.testing.assert_array_equal(turned, msd.denoise(image, axes=axes, **options).transpose(order))


@given(st.integers(1, 5000), st.integers(0, 200), st.integers(1, 96), st.integers(1, 40))
def test_tiles_cover_an_axis_once_with_their_margins(length, reach, alignment, count):
    margin = Margin(length, reach, alignment)
    pieces = margin.pieces(count)
    assert [index for piece in pieces for index in range(piece.start, piece.stop)] == list(range(length))
    for piece in pieces:
        source = margin.around(piece)
        assert source.start % alignment == 0
        assert 0 <= source.start <= max(piece.start - reach, 0)
        assert length >= source.stop >= min(piece.stop + reach, length)
