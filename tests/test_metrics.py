import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from skdiffusion import HeatEquation
from skdiffusion.metrics import default_data_range, psnr, ssim
from skdiffusion.metrics._internal import warn_if_scales_differ
from skdiffusion.metrics._reference import Reference

WANG = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}


@pytest.mark.parametrize("shape", [(50,), (11, 11), (400, 203), (30, 16, 3), (12, 13, 32)])
def test_scores_equal_scikit_images(rng, shape):
    clean = rng.integers(0, 256, shape, np.uint8)
    noisy = clean + rng.normal(0, 40, shape)
    axis = -1 if shape[-1] == 3 else None
    expected = structural_similarity(clean.astype(float), noisy, channel_axis=axis, **WANG)
    assert ssim(clean, noisy) == pytest.approx(expected, abs=1e-12)
    expected = peak_signal_noise_ratio(clean.astype(float), noisy, data_range=255)
    assert psnr(clean, noisy) == pytest.approx(expected, abs=1e-10)


def test_clipping_and_single_precision(rng, photograph):
    noisy = photograph + rng.normal(0, 25, photograph.shape).astype(np.float32)
    reference, clipped = Reference(photograph[None], 255), noisy.clip(0, 255)
    assert reference.psnr(noisy[None], (0, 255)) == psnr(photograph, clipped)
    assert reference.ssim(noisy[None], (0, 255), fast=True) == pytest.approx(
        ssim(photograph, clipped), abs=1e-5
    )
    noisy[9, 9] = np.nan
    assert np.isnan([reference.psnr(noisy[None], (0, 255)), reference.ssim(noisy[None])]).all()


@pytest.mark.parametrize("score", [psnr, ssim])
def test_the_scale_does_not_matter(rng, score):
    pair = rng.integers(0, 200, (2, 20, 20), np.uint8)
    for scaled in (pair / 255, pair.astype(float), pair * np.uint16(257)):
        assert score(*scaled) == pytest.approx(score(*pair))


def test_identical_images(photograph):
    assert (psnr(photograph, photograph), ssim(photograph, photograph)) == (np.inf, 1)


@pytest.mark.parametrize(
    ("values", "expected"),
    [([0, 0.7], 1), ([3, 200], 255), ([0, 4000], 4095), ([-2, 3], 5), ([0, 1.5], 1.5), ([0, 0], 1)],
)
def test_default_data_range(values, expected):
    assert default_data_range(np.array(values, float)) == expected


def test_bad_pairs_are_named():
    with pytest.raises(ValueError, match=r"\(2, 3\).*\(3, 2\)"):
        psnr(np.ones((3, 2)), np.ones((2, 3)))
    with pytest.raises(ValueError, match="11 pixels"):
        ssim(np.ones((8, 8)), np.ones((8, 8)))
    with pytest.raises(ValueError, match="data_range"):
        psnr([1], [2], data_range=0)


@pytest.mark.parametrize("score", [psnr, ssim])
def test_missing_pixels_do_not_count(rng, photograph, score):
    clean = photograph[:60, :90].astype(float)
    noisy = clean + rng.normal(0, 20, clean.shape)
    is_missing = np.arange(90) >= 70 + np.zeros((60, 1))
    holed = np.where(is_missing, np.nan, noisy)
    with pytest.raises(ValueError, match="nan_policy"):
        score(clean, holed)
    omitted = score(clean, holed, nan_policy="omit")
    assert omitted == pytest.approx(
        score(clean[:, :70], noisy[:, :70]), rel=0.05 * (score is ssim) + 1e-12
    )
    assert score(np.ma.array(np.where(is_missing, 1e9, clean), mask=is_missing), noisy) == omitted
    # A corner has next to no weight in any window, so this holds the slow path to the fast one.
    holed = np.where(np.arange(clean.size).reshape(clean.shape) == 0, np.nan, noisy)
    assert score(clean, holed, nan_policy="omit") == pytest.approx(
        score(clean, noisy), rel=1e-3 if score is psnr else 1e-7
    )
    with pytest.raises(ValueError, match="Every pixel is missing"):
        score(clean, noisy * np.nan, nan_policy="omit")


@pytest.mark.parametrize("factor", [255, 1 / 255, 257, 16])
def test_different_scales_are_noticed(rng, photograph, factor):
    noisy = photograph + rng.normal(0, 25, photograph.shape)
    noisy[:5] = np.nan
    with pytest.warns(UserWarning, match="different scales"):
        HeatEquation(n_iter=1, nan_policy="omit").score([noisy, noisy * factor], [photograph] * 2)


@pytest.mark.filterwarnings("error")
def test_noise_and_smoothing_are_no_change_of_scale(rng, photograph):
    stars = 1000.0 * (rng.random(photograph.shape) < 0.002)
    pairs = [
        (photograph + rng.normal(0, 2000, photograph.shape), photograph),
        (photograph + 60 * stars, photograph),
        (stars + rng.normal(0, 100, stars.shape), stars),
        (HeatEquation(n_iter=200).transform(stars), stars),
        (photograph, 0 * photograph),
        (photograph[1:], photograph / 255),
    ]
    for noisy, clean in pairs:
        warn_if_scales_differ([noisy[None]], [clean[None]])
