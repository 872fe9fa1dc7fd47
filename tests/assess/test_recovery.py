import numpy as np
import pytest
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import io
from napari_multiscale_denoise.assess.planting import Ground, Shape
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.noise.model import ChannelNoise

RNG = np.random.default_rng(0)
WHITE = RNG.normal(100, 5, (200, 200))


def blur(plane, sigma):
    return ndimage.gaussian_filter(plane, 2)


@pytest.fixture(scope="module")
def blurred():
    return msd.recovery(WHITE, blur, sigma=5)


@pytest.mark.parametrize("width", [1.2, 1.8, 2.5, 5])
def test_a_blur_keeps_what_the_formula_for_two_gaussians_says(blurred, width):
    for clarity in (3, 7, 15):
        assert blurred.kept(width, clarity) == pytest.approx(2 * width**2 / (2 * width**2 + 4), abs=0.02)
    assert blurred.kept(kind="filament") == pytest.approx(np.sqrt(2 * 1.3**2 / (2 * 1.3**2 + 4)), abs=0.03)


def test_heights_are_in_the_images_units(blurred):
    assert blurred.height(2.5, 7) == pytest.approx(7 * 5 / np.sqrt(np.pi * 2.5**2), rel=0.01)


def test_clarity_allows_for_correlated_noise_and_objects_bring_photon_noise():
    taps = np.array([0.25, 0.5, 0.25])
    overlap = np.correlate(taps, taps, "full") / np.sum(taps**2)
    noise = ChannelNoise(intensities=(100,), sigmas=(5,), slope=3, correlation=np.outer(overlap, overlap).tolist())
    grain = ndimage.correlate(RNG.normal(size=(700, 700)), np.outer(taps, taps))
    grain *= 5 / grain.std()
    ground = Ground((90 + grain)[None, None, ..., None], (noise,))
    planted = [one for plot in ground.plots() for one in ground.plant(plot, Shape("spot", 1.2), 7, RNG)]
    shape = planted[0].light.squeeze() / planted[0].height
    fits = ndimage.correlate(grain, shape / np.sum(shape**2))
    assert np.median([one.height for one in planted]) / fits.std() == pytest.approx(7, rel=0.03)
    light, recorded = (np.array([getattr(one, name) for one in planted]) for name in ("light", "recorded"))
    gain = (noise.variance(90 + planted[0].height) - 25) / planted[0].height
    assert np.sum((recorded - light) ** 2) / light.sum() == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("axes", ["TCYX", "YXZ", "YXS", "EYX"])
def test_any_layout_is_tested_and_doing_nothing_keeps_everything(axes):
    image = RNG.normal(100, 5, [{"T": 3, "C": 2, "Z": 3, "S": 4, "E": 3}.get(axis, 100) for axis in axes])
    image[(0,) * len(axes)] = np.nan
    before, steps = image.copy(), []
    table = msd.recovery(image, "wiener", strength=0, axes=axes, sigma=5, progress=lambda *step: steps.append(step))
    assert np.allclose([row.kept for row in table.rows], 1) and np.array_equal(image, before, equal_nan=True)
    assert any(row.kind == "event" for row in table.rows) == ("T" in axes)
    assert table.channels == ([0, 1] if "C" in axes else [0])
    assert [done for done, _ in steps] == list(range(steps[0][1] + 1))


def test_each_channel_is_tested_with_its_own_settings():
    channels = [{"method": {"name": "wiener", "strength": 0}}, {"method": {"name": "wiener", "size": 7}}]
    table = msd.recovery(np.stack([WHITE, 10 * WHITE]), msd.Recipe(axes="CYX", channels=channels))
    assert table.kept(channel=0) == pytest.approx(1) and table.kept(channel=1) < 0.7
    assert table.height(channel=1) == pytest.approx(10 * table.height(channel=0), rel=0.1)


def test_what_was_not_planted_is_refused(blurred):
    for asked, words in [({"width": 9}, "1.2 to 5"), ({"clarity": 2}, "3 to 20"), ({"kind": "event"}, "'spot'")]:
        with pytest.raises(ValueError, match=words):
            blurred.kept(**asked)
    with pytest.raises(ValueError, match="too few pixels"):
        msd.recovery(WHITE[:30], "wiener")
    with pytest.raises(ValueError, match="no noise"):
        msd.recovery(np.ones((64, 64)), "wiener")


def test_the_command_prints_the_table_and_the_methods_text_gets_a_sentence(tmp_path, capsys):
    io.write_image(io.Image(WHITE, "YX", {"Y": 0.1, "X": 0.1}, dict.fromkeys("YX", "um")), tmp_path / "a.ome.tif")
    assert main(["recovery", str(tmp_path / "a.ome.tif"), "--method", "wiener", "--size", "5", "--methods-text"]) == 0
    table, printed = msd.recovery(WHITE, "wiener", size=5), capsys.readouterr().out
    assert table.text in printed and "1.2 pixels or 0.12 µm" in printed and "Lee JS" in printed
    assert f"spots kept {table.kept():.0%} of their height" in msd.describe(table)
