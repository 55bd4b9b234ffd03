"""Every kind of X, good and bad."""

import numpy as np
import pandas as pd
import pytest
from catalogue import each
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import skdiffusion as sd


def smoother(**options):
    return sd.PeronaMalik(**{"K": 50, "n_iter": 3, **options})


@each()
def test_any_dtype_and_memory_order_acts_as_its_float_copy(rng, tmp_path, entry):
    values = rng.integers(-300, 300, (10, 12))
    np.save(tmp_path / "x.npy", values.astype(np.float32))
    cases = [
        (np.array([[0, 255], [255, 0]], np.uint8), np.float32),
        (values.astype(np.int16), np.float32),
        (values.astype(">i2"), np.float32),
        (values.astype(">f8"), np.float64),
        (values.astype(np.float16), np.float32),
        (values.astype(np.int32), np.float64),
        (values > 0, np.float32),
        (np.asfortranarray(values, float), np.float64),
        (values.astype(float)[::-2, ::3], np.float64),
        (np.broadcast_to(values[0], (5, 12)), np.float64),
        (np.load(tmp_path / "x.npy", mmap_mode="r"), np.float32),
    ]
    for X, dtype in cases:
        before = np.array(X, dtype, order="C")
        result = entry.make().transform(X)
        assert (type(result), result.dtype) == (np.ndarray, dtype)
        assert_array_equal(result, entry.make().transform(before))
        assert_array_equal(X, before)


@each()
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_tiny_and_huge_values(rng, entry, scale):
    u = rng.uniform(0, 100, (20, 20)).astype(np.float32)
    estimator = entry.make()
    expected = estimator.transform(u)
    assert np.isfinite(estimator.transform(u * scale)).all()
    for name, power in (("K", 1), ("weight", 1), ("C", 4), ("epsilon", 1)):
        if hasattr(estimator, name):
            estimator.set_params(**{name: getattr(estimator, name) * scale**power})
    assert_allclose(estimator.transform(u * scale) / scale, expected, atol=1e-3)


def test_a_large_offset_costs_float32_only_its_rounding(rng):
    u = rng.integers(0, 100, (20, 20)).astype(np.float32)
    assert_allclose(smoother().transform(u + 1e6) - 1e6, smoother().transform(u), atol=0.1)


@each()
def test_samples_do_not_mix(rng, entry):
    images = [np.zeros((7, 14, 3)), np.full((7, 14, 3), 255.0), rng.uniform(0, 255, (7, 14, 3))]
    images.append(images[2] * [1, 0, 0])
    alone = [entry.make().transform(image) for image in images]
    assert_array_equal(entry.make().transform(np.stack(images)), alone)
    assert_array_equal(alone[3][..., 1:], 0)


def test_containers_and_axes_come_back_as_they_went_in(rng):
    grey, colour = rng.uniform(0, 255, (6, 7)), rng.uniform(0, 255, (8, 5, 3))
    expected = [smoother().transform(grey), smoother().transform(colour)]
    for X in ([grey, colour], (grey, colour), np.fromiter([grey, colour], object)):
        result = smoother().transform(X)
        assert type(result) is type(X)
        for image, wanted in zip(result, expected, strict=True):
            assert_array_equal(image, wanted)
    assert_array_equal(smoother().transform(grey.tolist()), expected[0])
    assert [len(x) for x in smoother(ndim=1).transform([[1, 2, 3], [4, 5]])] == [3, 2]
    for axis in (0, 1, -3):
        result = smoother(channel_axis=axis).transform(np.moveaxis(colour, -1, axis))
        assert_array_equal(np.moveaxis(result, axis, -1), expected[1])
    rows = smoother(image_shape=(8, 5, 3)).transform(np.tile(colour.ravel(), (2, 1)))
    assert_array_equal(rows, [expected[1].ravel()] * 2)
    assert_array_equal(
        smoother(channel_axis=None).transform(colour)[2], smoother().transform(colour[2])
    )


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1.0, np.nan]], "X contains NaN.*nan_policy"),
        ([[1.0, -np.inf]], "infinity"),
        ([np.ones((2, 2)), np.full((2, 2), np.nan)], r"X\[1\] contains NaN"),
        (np.ma.masked_equal([[1, 2]], 2), "masked"),
        (np.ones((3, 3), complex), "Complex"),
        (np.ones((0, 3)), "empty"),
        ([], "empty"),
        (np.ones(5), "ndim=1"),
        (3.0, r"shape \(\)"),
        (np.ones((2, 5, 5, 5)), "ndim=3"),
        ([np.ones((5, 5, 5))], r"X\[0\] has shape \(5, 5, 5\)"),
        ([["a", "b"]], "numbers"),
        (np.full((2, 2), -3e38, np.float32), "overflows"),
        (pd.DataFrame(np.ones((3, 4))), "image_shape.*ndim=1"),
        (sparse.eye(3), "sparse"),
        ("photo.png", "read_image"),
    ],
)
@pytest.mark.parametrize("method", ["fit", "transform", "staged_transform", "estimate_params"])
def test_bad_input_is_named(X, message, method):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(sd.PeronaMalik(), method)(X)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (sd.PeronaMalik(K=-1), "K must be"),
        (sd.PeronaMalik(K=np.nan), "K must be"),
        (sd.PeronaMalik(K=[1, 2], n_iter=3), "K has 2 values, but n_iter is 3"),
        (sd.PeronaMalik(n_iter=2.5), "n_iter must be an integer"),
        (sd.PeronaMalik(n_iter=True), "n_iter must be an integer"),
        (sd.PeronaMalik(n_iter=10**12), "SKDIFFUSION_MAX_STEPS"),
        (sd.PeronaMalik(solver="fed", dt=1e30), "SKDIFFUSION_MAX_STEPS"),
        (sd.PeronaMalik(sigma=1e9), "SKDIFFUSION_MAX_STEPS"),
        (sd.PeronaMalik(dt=0), "dt must be"),
        (sd.PeronaMalik(diffusivity="exponental"), 'Did you mean "exponential"'),
        (sd.PeronaMalik(diffusivity=lambda s: 1 - s), "not negative"),
        (sd.PeronaMalik(spacing=(1, 2, 3)), "spacing has 3 values, but ndim is 2"),
        (sd.PeronaMalik(spacing=(1, 0)), "spacing must be"),
        (sd.PeronaMalik(connectivity=3), "no meaning"),
        (sd.PeronaMalik(axes=(0, 2)), "axes"),
        (sd.PeronaMalik(channel_axis=3), "channel_axis=3"),
        (sd.PeronaMalik(coupling="luminance"), "needs 3 channels"),
        (sd.PeronaMalik(image_shape=(4, 4)), r"\(n_samples, 16\)"),
        (sd.PeronaMalik(n_threads=0), "n_threads"),
        (sd.HeatEquation(boundary_value=1), "no effect"),
        (sd.HeatEquation(boundary="dirichlet", boundary_value=(1, 2)), "ndim=1"),
        (sd.CurvatureMotion(ndim=1), "no meaning"),
        (sd.CoherenceEnhancingDiffusion(ndim=1), "no meaning"),
        (sd.EdgeEnhancingDiffusion(solver="aos"), "solver must be"),
        (sd.TensorDiffusion(tensor=[[1, 2], [2, 1]]), "eigenvalue -1"),
        (sd.TensorDiffusion(tensor=[[1, 0], [0.5, 1]]), "symmetric"),
        (sd.TensorDiffusion(tensor=np.eye(3)), r"shape \(3, 3\)"),
        (sd.TensorDiffusion(tensor=np.ones((5, 5, 2, 2))), r"field of shape \(5, 5\)"),
        (sd.TensorDiffusion(tensor=lambda u: 9 * np.eye(2), dt=0.1), "stability limit"),
        (sd.WaveEquation(source=np.ones((3, 3))), r"source has shape \(3, 3\)"),
        (sd.EdgeDetector(method="canny", ndim=3), "no meaning"),
        (sd.Contrast(window=(2, 1)), "low < high"),
        (sd.AddNoise(peak=10), "no effect"),
    ],
)
def test_bad_parameters_are_named(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.transform(np.ones((6, 6, 2)))


def test_the_limit_on_steps_can_be_changed(monkeypatch):
    monkeypatch.setenv("SKDIFFUSION_MAX_STEPS", "2")
    with pytest.raises(ValueError, match="limit of 2"):
        smoother().fit(np.ones((2, 2)))
    monkeypatch.setenv("SKDIFFUSION_MAX_STEPS", "1e12")
    smoother(n_iter=10**12).fit(np.ones((2, 2)))


@pytest.mark.parametrize(
    "estimator",
    [
        sd.HeatEquation(n_iter=5),
        sd.HeatEquation(n_iter=2, solver="aos", dt=4),
        smoother(),
        smoother(connectivity=2, solver="fed", dt=2),
        smoother(solver="aos", dt=4),
    ],
)
def test_missing_pixels_are_a_wall(rng, estimator):
    u = rng.uniform(0, 100, (9, 11, 3))
    left, right = estimator.transform([u[:, :5], u[:, 6:]])
    u[:, 5] = np.nan
    result = estimator.set_params(nan_policy="omit").transform(u)
    assert_allclose(result, np.hstack([left, u[:, 5:6], right]), atol=1e-10)
    masked = estimator.transform(np.ma.masked_invalid(u))
    assert_array_equal(masked.filled(np.nan), result)
    assert_array_equal(masked.mask, np.isnan(u))


@pytest.mark.parametrize("options", [{}, {"sigma": 1.0}, {"K": "percentile"}])
def test_scattered_missing_pixels_with_automatic_values(rng, photograph, options):
    noisy = photograph + rng.normal(0, 20, photograph.shape)
    noisy[rng.random(noisy.shape) < 0.05] = np.nan
    result = sd.PeronaMalik(nan_policy="omit", **options).transform(noisy)
    assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert np.nanmean(result) == pytest.approx(np.nanmean(noisy))
    assert np.nanstd(result - photograph) < 0.75 * 20
