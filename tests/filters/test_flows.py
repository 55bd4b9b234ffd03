"""What speckle reduction, total variation and the fourth-order flow each promise."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import skdiffusion as sd
from skdiffusion.metrics import psnr

FLOWS = [sd.SpeckleReducingDiffusion, sd.TotalVariationFlow, sd.FourthOrderDiffusion]
flows = pytest.mark.parametrize("cls", FLOWS)
pytestmark = pytest.mark.filterwarnings("error:Speckle")


def speckled(image, looks):
    return sd.AddNoise(kind="gamma", looks=looks, random_state=0).transform(image)


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_is_measured_and_beats_any_mean_filter(photograph, looks):
    noisy, estimator = speckled(photograph, looks), sd.SpeckleReducingDiffusion()
    assert estimator.estimate_params(noisy)["speckle_level"] == pytest.approx(looks**-0.5, rel=0.12)
    result = estimator.transform(noisy)
    best = max(psnr(photograph, ndimage.uniform_filter(noisy, n), 255) for n in range(3, 17, 2))
    assert psnr(photograph, result, 255) > best + 0.3
    assert result.mean(dtype=float) == pytest.approx(noisy.mean(dtype=float), rel=1e-6)


def test_scattered_zeros_are_filled_and_padding_stays(photograph):
    noisy = np.floor(speckled(photograph / 10, 1))
    result = sd.SpeckleReducingDiffusion().transform(noisy)
    assert np.mean(noisy == 0) > 0.1
    assert np.mean(result > 0) > 0.999
    padded = speckled(photograph, 1)
    padded[:, :60] = 0
    assert_array_equal(sd.SpeckleReducingDiffusion().transform(padded)[:, :60], 0)


@pytest.mark.parametrize(("offset", "symptom"), [(-30, "negative"), (100, "dark specks")])
def test_decibels_get_a_message(photograph, offset, symptom):
    decibels = 10 * np.log10(speckled(photograph + 1, 2)) + offset
    for X in (decibels, da.from_array(decibels, 128)):
        with pytest.warns(UserWarning, match=f"{symptom}.*dB"):
            sd.SpeckleReducingDiffusion().transform(X)


@pytest.mark.parametrize("shape", [(60,), (24, 30), (8, 9, 10)])
def test_total_variation_ends_where_scikit_image_does(rng, shape):
    u = rng.normal(0, 20, (*shape, 2)) + 100 * (np.indices(shape).sum(0) > 15)[..., None]
    expected = denoise_tv_chambolle(u, 12, eps=0, max_num_iter=2500, channel_axis=-1)
    flow = sd.TotalVariationFlow(weight=12, ndim=len(shape), channel_axis=-1)
    assert np.std(flow.transform(u) - expected) < 0.05
    assert np.std(flow.set_params(n_iter=1000).transform(u) - expected) < 0.01


@pytest.mark.parametrize("sigma", [8, 40])
def test_the_automatic_weight_is_nearly_the_best(photograph, sigma):
    noisy = sd.AddNoise(sigma=sigma, random_state=0).transform(photograph)
    weights = ["auto", *sigma * np.geomspace(0.3, 1.5, 9)]
    auto, *fixed = (sd.TotalVariationFlow(weight=w).score(noisy, photograph) for w in weights)
    assert auto > max(fixed) - 0.1


def test_joint_channels_suit_a_photograph():
    clean = data.chelsea()[60:200, 100:240]
    noisy = sd.AddNoise(sigma=25, random_state=0).transform(clean)
    joint, apart = (sd.TotalVariationFlow(coupling=c) for c in ("joint", "independent"))
    assert joint.score(noisy, clean) > apart.score(noisy, clean) + 0.4


def test_the_fourth_order_leaves_neither_stairs_nor_specks(rng):
    ramp = 2.0 * np.indices((96, 96))[1]
    noisy = ramp + rng.normal(0, 10, ramp.shape)
    smooth, stairs = sd.FourthOrderDiffusion(), sd.TotalVariationFlow()
    smooth, stairs = smooth.transform(noisy), stairs.transform(noisy)
    assert np.mean(np.diff(smooth) < 0.5) < 0.02 < 0.3 < np.mean(np.diff(stairs) < 0.5)
    assert abs(smooth - ndimage.median_filter(smooth, 3))[1:-1, 1:-1].max() < 2
    assert_array_equal(sd.FourthOrderDiffusion(K=1, n_iter=20).transform(ramp), ramp)


@flows
def test_defaults_can_be_reproduced_stored_and_tuned(photograph, tmp_path, cls):
    clean = photograph[:128, :128]
    noisy = speckled(clean, 9)
    result = cls().transform(noisy)
    assert psnr(clean, result, 255) > psnr(clean, noisy, 255) + 7
    sd.save_pipeline(cls(**cls().estimate_params(noisy)), tmp_path / "flow.json")
    assert_array_equal(sd.load_pipeline(tmp_path / "flow.json").transform(noisy), result)
    assert_array_equal(cls().transform(da.from_array(noisy, 64)).compute(), result)
    assert_array_equal(cls(noise_level=0).transform(noisy), noisy)
    search = sd.DiffusionSearch(cls(), n_trials=6, random_state=0, data_range=255).fit(noisy, clean)
    assert search.best_score_ > psnr(clean, noisy, 255) + 6


@flows
def test_any_unit_of_length_and_intensity(photograph, cls):
    volume = speckled(np.stack([photograph[80:120, 80:120]] * 9), 9)
    spacing = np.array([2, 0.5, 0.5])
    expected = cls(ndim=3, spacing=spacing).transform(volume)
    assert np.std(expected - volume) > 10
    for unit, scale in [(2.0**-20, 1), (1, 2.0**-66), (2.0**10, 2.0**46)]:
        result = cls(ndim=3, spacing=spacing * unit).transform(volume * np.float32(scale))
        assert_allclose(result / scale, expected, atol=0.05)


@flows
def test_missing_pixels_stay_missing_and_the_rest_keeps_its_mean(rng, photograph, cls):
    noisy = speckled(photograph, 9)
    is_known = rng.random(noisy.shape) > 0.05
    is_known[100:140, 50:] = False
    result = cls(nan_policy="omit").transform(np.where(is_known, noisy, np.nan))
    assert_array_equal(np.isfinite(result), is_known)
    assert result[is_known].mean() == pytest.approx(noisy[is_known].mean(), rel=1e-5)
    errors = [np.std((each - photograph)[is_known]) for each in (result, cls().transform(noisy))]
    assert errors[0] < 1.15 * errors[1]


@flows
@pytest.mark.filterwarnings("ignore::skdiffusion.noise.NoiseEstimateWarning")
def test_drawings_and_empty_channels_are_left_alone(photograph, cls):
    disc = 200.0 * (np.hypot(*np.indices((80, 80)) - 40) < 25)
    for drawing in (disc, np.zeros((8, 8)), np.ones((1, 1))):
        assert_array_equal(cls().transform(drawing), drawing)
    red = cls().transform(speckled(photograph, 9)[..., None] * [1, 0, 0])
    assert_array_equal(red[..., 1:], 0)
    assert psnr(photograph, red[..., 0], 255) > 24
