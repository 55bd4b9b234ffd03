"""Noise estimates, and the filters with no parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from skimage import data

import skdiffusion as sd
from skdiffusion.metrics import psnr
from skdiffusion.noise import estimate_noise
from skdiffusion.noise._internal import RiskEstimator

DENOISERS = [
    sd.HeatEquation,
    sd.PeronaMalik,
    sd.DirectionalDiffusion,
    sd.EdgeEnhancingDiffusion,
    sd.CurvatureMotion,
    sd.ReactionDiffusion,
]
denoisers = pytest.mark.parametrize("cls", DENOISERS)


def add(image, sigma, blur=0.0):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=image.shape), blur, axes=(0, 1))
    return (image + sigma * noise / noise.std()).astype(np.float32)


def shortfall(noisy, clean, **options):
    """How many dB the defaults are behind the best K and n_iter."""
    deviation = float(np.std(noisy - clean))
    best = max(
        psnr(clean, stage, 255)
        for K in deviation * np.geomspace(0.4, 2.5, 5)
        for stage in sd.PeronaMalik(K=K, n_iter=45, **options).staged_transform(noisy)
    )
    return best - psnr(clean, sd.PeronaMalik(**options).transform(noisy), 255)


@pytest.mark.parametrize(("sigma", "blur"), [(5, 0), (25, 0), (50, 0), (6, 0.8), (15, 0.6)])
def test_white_and_correlated_noise(photograph, sigma, blur):
    noisy = add(photograph, sigma, blur)
    assert estimate_noise(noisy) == pytest.approx(sigma, rel=0.2 if blur else 0.05)
    assert shortfall(noisy, photograph) < (0.4 if blur else 0.25)


@pytest.mark.parametrize("peak", [10, 100])
def test_counting_noise(photograph, peak):
    noisy = sd.AddNoise(kind="poisson", peak=peak, random_state=0).transform(photograph)
    assert estimate_noise(noisy) == pytest.approx(np.std(noisy - photograph), rel=0.08)
    assert shortfall(noisy, photograph) < 0.5


@pytest.mark.parametrize("value", [0, 255])
def test_padding_and_saturation_do_not_hide_the_noise(photograph, value):
    clean, noisy = (
        np.pad(x, (70, 200), constant_values=value) for x in (photograph, add(photograph, 20))
    )
    assert estimate_noise(noisy) == pytest.approx(20, rel=0.06)
    assert psnr(clean, sd.PeronaMalik().transform(noisy)) > psnr(clean, noisy) + 6


def test_signals_volumes_colour_and_batches(photograph):
    signal, colour = photograph[100:120].reshape(-1), data.chelsea()[:200, :200].astype(float)
    volume = np.stack([photograph[i : i + 48, 80:150] for i in range(60, 100)])
    for clean, ndim in ((signal, 1), (volume, 3), (colour, 2)):
        noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
        assert estimate_noise(noisy, ndim=ndim) == pytest.approx(20, rel=0.08)
        assert shortfall(noisy, clean, ndim=ndim) < 0.6
    assert_allclose(estimate_noise([add(photograph, 10), add(colour, 30)]), [10, 30], rtol=0.06)


def test_the_risk_estimate_follows_the_true_error(photograph):
    noisy = add(photograph, 25)
    risk = RiskEstimator(noisy[None])
    for n_iter in (1, 6, 40):
        smoothing = sd.PeronaMalik(K=25, n_iter=n_iter, channel_axis=0)
        result, perturbed = smoothing.transform([noisy[None], risk.perturbed])
        assert risk.mse(result, perturbed) == pytest.approx(
            np.mean((result - photograph) ** 2), abs=30
        )


@denoisers
def test_defaults_remove_noise_and_can_be_reproduced(photograph, cls):
    images = [add(photograph, 25), add(photograph[:90], 10)]
    results, chosen = cls().transform(images), cls().estimate_params(images)
    assert psnr(photograph, results[0]) > psnr(photograph, images[0]) + 5
    for image, result, values in zip(images, results, chosen, strict=True):
        assert_array_equal(cls(**values).transform(image), result)
    *_, last = cls().staged_transform(images)
    assert all(map(np.array_equal, last, results))


@denoisers
def test_a_given_noise_level_replaces_the_estimate(photograph, cls):
    noisy = add(photograph, 25)
    low, high = (cls(noise_level=level).transform(noisy) for level in (10, 40))
    assert np.std(low - noisy) < np.std(cls().transform(noisy) - noisy) < np.std(high - noisy)
    assert_array_equal(cls(noise_level=0).transform(noisy), noisy)


@denoisers
def test_clean_images_are_left_nearly_alone(photograph, cls):
    disc = 200.0 * (np.hypot(*np.indices((80, 80)) - 40) < 25)
    assert psnr(photograph, cls().transform(photograph)) > 45
    for drawing in (disc, np.full((8, 8), 5.0), np.ones((1, 1))):
        assert_array_equal(cls().transform(drawing), drawing)


@pytest.mark.parametrize("cls", [*DENOISERS, sd.CoherenceEnhancingDiffusion, sd.ShockFilter])
def test_the_same_picture_at_any_scale_and_orientation(photograph, cls):
    noisy = add(photograph[20:131, 50:200], 20).astype(float)
    expected = cls().transform(noisy)
    for a, b in [(1 / 255, 0), (257, 0), (-1, 1000), (1e-12, 0), (1e12, 0)]:
        assert_allclose((cls().transform(a * noisy + b) - b) / a, expected, atol=1e-4)
    for move in (np.transpose, np.flipud, np.fliplr):
        assert_allclose(cls().transform(move(noisy)), move(expected), atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cls", [*DENOISERS[:-1], sd.CoherenceEnhancingDiffusion, sd.ShockFilter])
def test_defaults_suit_any_unit_of_length(photograph, cls):
    volume = add(np.stack([photograph[80:110, 80:120]] * 9), 20).astype(float)
    small, large = (cls(ndim=3, spacing=np.array([3, 0.5, 0.5]) * unit) for unit in (2**-20, 1))
    assert_allclose(small.transform(volume), large.transform(volume), atol=1e-6)


@pytest.mark.filterwarnings("error", "ignore::skdiffusion.noise.NoiseEstimateWarning")
@given(
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    kind=st.sampled_from(["ramp", "stripes", "sparse", "binary", "noise"]),
    cls=st.sampled_from(DENOISERS),
)
def test_odd_images_never_break_the_defaults(shape, kind, cls):
    rng, (rows, columns) = np.random.default_rng(0), np.indices(shape)
    image = {
        "ramp": 0.1 * rows + 0.3 * columns,
        "stripes": (columns % 2) * 1.0,
        "sparse": rng.poisson(0.1, shape),
        "binary": rng.random(shape) < 0.5,
        "noise": rng.normal(size=shape),
    }[kind]
    assert np.isfinite(cls().transform(image)).all()


@denoisers
def test_grey_that_is_stored_as_rgb_is_denoised_like_grey(photograph, cls):
    noisy = add(photograph, 25)
    grey, rgb = cls().transform([noisy, np.dstack([noisy] * 3)])
    assert psnr(photograph, rgb[..., 0]) == pytest.approx(psnr(photograph, grey), abs=0.1)


@denoisers
def test_red_stays_red(photograph, cls):
    red = add(photograph, 25)[..., None] * [1, 0, 0]
    for estimator in (cls(), cls(noise_level=15)):
        assert_array_equal(estimator.transform(red)[..., 1:], 0)
    assert psnr(photograph, cls().transform(red)[..., 0]) > 25


@pytest.mark.parametrize(("cls", "blur"), [(sd.PeronaMalik, 0), (sd.EdgeEnhancingDiffusion, 1)])
def test_a_volume_of_two_phases_gets_a_lower_threshold(rng, cls, blur):
    pores = gaussian_filter(rng.normal(size=(64, 64, 64)), 6) > 0
    clean = gaussian_filter(100 * pores.astype(np.float32), blur)
    noisy = add(clean, 20)
    usual = cls(ndim=3, n_iter=1).estimate_params(noisy)["K"]
    by_rule = psnr(clean, cls(ndim=3, K=usual).transform(noisy), 100)
    assert psnr(clean, cls(ndim=3).transform(noisy), 100) > by_rule + 2
