"""Noise that varies with brightness, place and channel, beside padding, gaps and outliers."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import skdiffusion as sd
from skdiffusion.noise import NoiseEstimateWarning, estimate_noise, noise_map

BEST = [sd.PeronaMalik, sd.EdgeEnhancingDiffusion, sd.ReactionDiffusion]
ALL = [*BEST, sd.HeatEquation, sd.DirectionalDiffusion, sd.CurvatureMotion]
best, every = (pytest.mark.parametrize("cls", classes) for classes in (BEST, ALL))

# No model was trained on these two.
SCENE = ndimage.gaussian_filter(data.camera()[::2, ::2].astype(np.float32), 0.6)
COINS = ndimage.gaussian_filter(data.coins()[:256, :256].astype(np.float32), 1.0)
CELLS = 255 * (COINS / COINS.max()) ** 4
DISC = np.hypot(*np.indices(SCENE.shape) - 127.5) < 90


def rmse(a, b, where=...):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b)[where] ** 2)))


def add(image, **options):
    return sd.AddNoise(random_state=1, **options).transform(image)


def best_blur(noisy, clean):
    return min(rmse(ndimage.gaussian_filter(noisy, s), clean) for s in np.geomspace(0.5, 5, 12))


def test_the_map_follows_brightness_place_and_channel(rng):
    drift = np.linspace(8, 24, 256, dtype=np.float32) * np.ones((256, 1), np.float32)
    for clean, levels in [(CELLS, np.sqrt(4 * CELLS + 9)), (SCENE, 2 + SCENE / 6), (COINS, drift)]:
        found = noise_map(clean + levels * rng.standard_normal(clean.shape, np.float32))
        assert np.median(np.abs(found / levels - 1)) < 0.1
    noisy = np.dstack([SCENE, COINS]) + rng.normal(size=(256, 256, 2)) * [20, 4]
    assert_allclose(np.median(noise_map(noisy), axis=(0, 1)), [20, 4], rtol=0.1)


def test_a_volume_has_a_map_and_a_spectrum_along_each_axis(rng):
    clean = 20 + 200 * (ndimage.gaussian_filter(rng.normal(size=(64, 64, 64)), 5) > 0)
    clean = ndimage.gaussian_filter(clean.astype(np.float32), 1)
    noise = ndimage.gaussian_filter1d(rng.normal(size=clean.shape), 0.8, axis=0)
    noisy = clean + np.sqrt(clean) * noise / noise.std()
    assert np.median(np.abs(noise_map(noisy, ndim=3) / np.sqrt(clean) - 1)) < 0.1
    profile = sd.PeronaMalik(ndim=3).estimate_params(noisy)["noise_profile"]
    spectrum = np.array(profile["channels"][0]["spectrum"])
    assert spectrum[1].mean() > 8 * spectrum[-1].mean()
    assert spectrum[:, :, 1].mean() < 1.5 * spectrum[:, :, -1].mean()


@best
@pytest.mark.parametrize(
    "options",
    [
        {"kind": "poisson", "peak": 1.5},
        {"kind": "poisson_gaussian", "peak": 30, "sigma": 4},
        {"kind": "gamma", "looks": 1},
        {"kind": "demosaiced", "sigma": 12},
        {"kind": "streaks", "sigma": 12},
    ],
    ids=lambda options: options["kind"],
)
def test_defaults_keep_up_with_the_best_blur(cls, options):
    noisy = add(CELLS, **options)
    allowance = 1.0 if cls is sd.ReactionDiffusion else 1.1
    assert rmse(cls().transform(noisy), CELLS) < allowance * best_blur(noisy, CELLS)


@pytest.mark.filterwarnings("ignore::skdiffusion.noise.NoiseEstimateWarning")
@settings(max_examples=60)
@given(
    cls=st.sampled_from(BEST),
    clean=st.sampled_from([SCENE, COINS, CELLS]),
    kind=st.sampled_from(
        [
            "gaussian",
            "poisson",
            "poisson_gaussian",
            "gamma",
            "rician",
            "correlated",
            "demosaiced",
            "streaks",
        ]
    ),
    sigma=st.sampled_from([4, 10, 30]),
    outside=st.sampled_from([None, 0.0, -1000.0, np.nan]),
    gain=st.sampled_from([None, 1.0, 0.01, 300.0]),
    scale=st.sampled_from([1.0, 1e-20, 1e9]),
)
def test_no_channel_comes_out_worse_than_it_went_in(cls, clean, kind, sigma, outside, gain, scale):
    channels = [clean] if gain is None else [clean, clean.T[::-1]]
    gains = scale * np.array([1, gain][: len(channels)], float)[:, None, None]
    noisy = np.stack(add(channels, kind=kind, sigma=sigma))
    inside = np.ones_like(DISC) if outside is None else DISC
    image = (np.where(inside, noisy, outside or 0) * gains).astype(np.float32)
    policy = "omit" if np.isnan(image).any() else "raise"
    result = cls(channel_axis=0, nan_policy=policy).transform(image)
    assert_array_equal(result[:, ~inside], image[:, ~inside])
    for after, before, truth in zip(result / gains, noisy, channels, strict=True):
        assert rmse(after, truth, inside) < rmse(before, truth, inside)


@every
def test_a_small_object_in_an_empty_frame_gets_what_it_would_get_alone(cls):
    noisy = add(SCENE[60:140, 90:170], sigma=12) + 100
    framed = np.pad(noisy, [(500, 130), (70, 900)])
    alone, among = cls().estimate_params(noisy), cls().estimate_params(framed)
    assert among["noise_level"] == alone["noise_level"]
    result = cls().transform(framed)
    assert rmse(result[500:580, 70:150], cls().transform(noisy)) < 1.5
    assert np.count_nonzero(result) == noisy.size


def test_a_nearly_constant_background_does_not_hide_the_noise(rng):
    image = rng.normal(0, 0.01, (1400, 1400))
    image[300:400, 900:1000] = add(SCENE[60:160, 90:190], sigma=12)
    assert estimate_noise(image) == pytest.approx(12, rel=0.15)
    assert rmse(sd.PeronaMalik().transform(image)[300:400, 900:1000], SCENE[60:160, 90:190]) < 8


def test_dark_areas_at_low_counts_are_not_padding():
    noisy = add(CELLS * DISC, kind="poisson", peak=2)
    assert "padding" not in sd.PeronaMalik().estimate_params(noisy)["noise_profile"]
    assert sd.PeronaMalik().transform(noisy).mean() == pytest.approx(noisy.mean(), rel=1e-4)


@pytest.mark.parametrize(("share", "value"), [(0.005, 4095), (0.03, 65535), (0.02, -3000)])
def test_hot_and_dead_pixels_are_not_noise(rng, share, value):
    noisy = np.where(rng.random(SCENE.shape) < share, value, add(SCENE, sigma=15))
    assert estimate_noise(noisy) == pytest.approx(15, rel=0.07)


@pytest.mark.parametrize(
    "estimator",
    [
        *(cls() for cls in BEST),
        sd.PeronaMalik(K="percentile", n_iter=4),
        sd.CurvatureMotion(n_iter=10),
        sd.ShockFilter(),
        sd.Dilation(),
        sd.CoherenceEnhancingDiffusion(),
    ],
    ids=repr,
)
def test_tiny_and_huge_intensities(estimator):
    noisy = add(SCENE[:128, :128], kind="poisson")
    expected = estimator.transform(noisy)
    for exponent in (-58, -66, -84, 46):  # powers of two change no digit
        scale = np.float32(2.0**exponent)
        assert rmse(estimator.transform(noisy * scale) / scale, expected) < 0.01


@every
def test_missing_pixels_stay_missing_and_lend_nothing(rng, cls):
    noisy, is_missing = add(SCENE, sigma=20), ~DISC | (rng.random(SCENE.shape) < 0.1)
    estimator = cls(nan_policy="omit")
    result = estimator.transform(np.where(is_missing, np.nan, noisy))
    assert_array_equal(np.isnan(result), is_missing)
    assert rmse(result, SCENE, ~is_missing) < 1.12 * rmse(
        cls().transform(noisy), SCENE, ~is_missing
    )
    masked = estimator.transform(np.ma.array(np.where(is_missing, 1e9, noisy), mask=is_missing))
    assert_array_equal(masked.filled(np.nan), result)
    assert_allclose(estimator.transform(noisy), cls().transform(noisy), atol=1e-3)
    assert np.isnan(estimator.transform(np.full((40, 40), np.nan))).all()


@pytest.mark.parametrize("solver", ["explicit", "fed"])
def test_a_long_run_between_many_gaps_is_stable(rng, solver):
    u = np.where(rng.random((20, 20, 20)) < 0.4, np.nan, rng.uniform(0, 100, (20, 20, 20)))
    dt = "auto" if solver == "explicit" else 20
    edge = sd.EdgeEnhancingDiffusion(
        K=5, n_iter=60, dt=dt, solver=solver, ndim=3, nan_policy="omit"
    )
    assert np.nanstd(edge.transform(u)) < 0.5 * np.nanstd(u)


@every
def test_tiles_and_chunks_equal_the_whole_with_a_map_and_padding(cls, tiny_tiles):
    drift = np.linspace(0.4, 1.6, 256, dtype=np.float32)
    noisy = np.where(DISC, CELLS + (add(CELLS, kind="poisson") - CELLS) * drift, -50)[20:, :200]
    estimator = cls()
    whole = estimator.transform(noisy)
    assert estimator.estimate_params(noisy)["noise_profile"]["padding"] == [[-50]]
    assert_array_equal(estimator.transform(da.from_array(noisy, 130)).compute(), whole)
    if cls is not sd.ReactionDiffusion:
        tiny_tiles()
        assert_array_equal(estimator.transform(noisy), whole)


@best
def test_estimated_values_are_plain_and_serve_other_images(cls, tmp_path):
    noisy, other = (add(x, kind="poisson", peak=20) for x in (CELLS, CELLS[::-1, 30:]))
    values = cls().estimate_params(noisy)
    assert type(values["noise_level"]) is float and json.loads(json.dumps(values)) == values
    sd.save_pipeline(cls(**values), tmp_path / "stored.json")
    stored = sd.load_pipeline(tmp_path / "stored.json")
    assert_array_equal(stored.transform(noisy), cls().transform(noisy))
    truth = CELLS[::-1, 30:]
    assert rmse(stored.transform(other), truth) < 1.05 * rmse(cls().transform(other), truth)
    assert rmse(stored.transform(np.dstack([other] * 2))[..., 0], truth) < rmse(other, truth) / 2


def test_a_given_threshold_is_the_plain_equation_unless_more_is_said():
    noisy = np.where(DISC, add(CELLS, kind="poisson"), -50)
    plain = sd.PeronaMalik(K=40, n_iter=9, noise_profile=None).transform(noisy)
    assert_array_equal(sd.PeronaMalik(K=40, n_iter=9, noise_level=3).transform(noisy), plain)
    following = sd.PeronaMalik(K=40, n_iter=9, noise_profile="estimate").transform(noisy)
    assert rmse(following, CELLS, DISC) < 0.95 * rmse(plain, CELLS, DISC)


@pytest.mark.parametrize(
    "estimator",
    [
        sd.PeronaMalik(),
        sd.PeronaMalik(connectivity=2),
        sd.PeronaMalik(sigma=1, solver="fed", dt=1),
        sd.DirectionalDiffusion(),
        sd.EdgeEnhancingDiffusion(),
    ],
    ids=repr,
)
def test_the_threshold_follows_a_users_map(rng, estimator):
    u = rng.uniform(0, 100, (40, 120))
    levels = np.where(np.arange(120) < 60, 1.0, 7.0) * np.ones((40, 1))  # their RMS is 5
    result = estimator.set_params(K=20, n_iter=2, noise_level=levels).transform(u)
    for K, part in ((4, np.s_[:, :25]), (28, np.s_[:, -25:])):
        expected = estimator.set_params(K=K, noise_level="auto").transform(u)
        assert_allclose(result[part], expected[part], atol=1e-9)


@best
def test_a_level_for_each_channel(rng, cls):
    clean = np.dstack([SCENE, COINS])
    noisy = clean + rng.normal(size=clean.shape) * [30, 5]
    right, wrong = (cls(noise_level=x).transform(noisy) for x in ([30, 5], [5, 30]))
    assert rmse(right, clean) < 0.7 * rmse(wrong, clean)


@best
def test_the_rician_bias_is_removed(cls):
    clean = SCENE * DISC
    noisy = add(clean, kind="rician", sigma=35)
    assert estimate_noise(noisy, kind="rician") == pytest.approx(35, rel=0.06)
    rician = cls(noise_kind="rician")
    result = rician.transform(noisy)
    assert rmse(result, clean) < 0.6 * rmse(cls().transform(noisy), clean)
    assert_array_equal(rician.transform(da.from_array(noisy, 128)).compute(), result)
    assert_array_equal(list(rician.staged_transform(noisy))[-1], result)


def test_a_declared_kind_shapes_the_map():
    noisy = add(SCENE, kind="gamma", looks=9)
    assert np.median(noise_map(noisy, kind="speckle") / SCENE) == pytest.approx(1 / 3, rel=0.06)
    assert np.ptp(noise_map(noisy, kind="gaussian")) == 0
    counts = add(SCENE, kind="poisson", peak=SCENE.max())
    assert np.median(noise_map(counts, kind="poisson") ** 2 / SCENE) == pytest.approx(1, rel=0.15)


def test_a_doubtful_estimate_is_announced(rng, recwarn):
    sd.PeronaMalik().transform(add(SCENE))
    sd.PeronaMalik(noise_level=1).transform(rng.normal(size=(3, 4)))
    assert not recwarn
    with pytest.warns(NoiseEstimateWarning, match="set noise_level"):
        sd.PeronaMalik().transform(rng.normal(size=(3, 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_level": [1, 2]}, r"shape \(2,\).*1 channel"),
        ({"noise_level": -np.ones((20, 20))}, "noise_level must be"),
        ({"noise_kind": "ricean"}, "Did you mean.*rician"),
        ({"noise_profile": {"chanels": []}}, "the key 'chanels'"),
        ({"noise_profile": {"channels": [{"brightness": [2, 1], "factor": [1, 1]}]}}, "rising"),
        ({"noise_profile": {"channels": [{"spectrum": [1, 2]}]}}, "6 powers"),
        ({"noise_profile": {"channels": [{"gain": "loud"}]}}, "noise_profile"),
    ],
)
@pytest.mark.parametrize("cls", [sd.PeronaMalik, sd.ReactionDiffusion])
def test_wrong_statements_are_refused(cls, options, message):
    with pytest.raises(ValueError, match=message):
        cls(**options).fit(np.ones((20, 20)))


@pytest.mark.parametrize(
    "kind", ["poisson_gaussian", "gamma", "correlated", "demosaiced", "streaks", "hot_pixels"]
)
def test_sigma_is_the_size_of_each_added_kind(kind):
    holed = np.where(DISC, SCENE, np.nan)
    noisy = add(holed, kind=kind, sigma=20, nan_policy="omit")
    assert_array_equal(np.isnan(noisy), ~DISC)
    assert rmse(noisy, SCENE, DISC) == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("scoring", ["psnr", "ssim", None])
def test_a_search_scores_the_pixels_that_are_there(scoring, tmp_path):
    noisy = np.ma.array(add(SCENE), mask=~DISC)
    estimator = sd.PeronaMalik(nan_policy="omit")
    search = sd.DiffusionSearch(estimator, scoring=scoring or "psnr", n_trials=5, random_state=0)
    search.fit(noisy, SCENE if scoring else None)
    result = search.transform(noisy)
    if scoring:
        assert search.best_score_ == pytest.approx(getattr(sd.metrics, scoring)(SCENE, result))
    expected = 20 * np.log10(255 / rmse(result.data, SCENE, DISC))
    assert search.best_estimator_.score(noisy, SCENE) == pytest.approx(expected)
    assert expected > 25
    sd.report.write_report(search, tmp_path / "report.html", noisy=noisy, clean=SCENE)
