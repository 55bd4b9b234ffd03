"""ApplyFunction, Threshold, Flatten and FeatureBank."""

import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.filters import threshold_otsu
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skdiffusion as sd
from skdiffusion._base.plan import Progress


@pytest.fixture
def colour(rng):
    return rng.uniform(0, 255, (2, 16, 18, 3))


@pytest.fixture
def discs(rng):
    masks = np.stack([np.hypot(*np.ogrid[-16:16, -16:16]) < r for r in (7, 9, 11, 13)])
    return 100.0 * masks + rng.normal(0, 70, masks.shape), masks


def blur(**options):
    return sd.ApplyFunction(function="scipy.ndimage:gaussian_filter", **options)


def test_a_function_sees_a_float_copy_of_each_image_as_it_was_given(colour):
    def negate(image):
        assert (image.shape, image.dtype) == ((3, 16, 18), np.float32)
        image *= -1
        return image

    X = np.moveaxis(colour, -1, 1).astype(np.uint8)
    step = sd.ApplyFunction(function=negate, channel_axis=0)
    assert_array_equal(step.transform(X), -1.0 * X)
    assert_array_equal(step.transform(da.from_array(X, (1, 1, 16, 18))), -1.0 * X)
    assert_array_equal(step.transform([X[0].astype("f4")])[0], -1.0 * X[0])


def test_a_function_may_change_the_shape(colour):
    crop = sd.ApplyFunction(function=lambda image: image[:4, :5, 0])
    assert_array_equal(crop.transform(colour), colour[:, :4, :5, 0])
    crop.set_params(image_shape=(16, 18, 3)).set_output(transform="pandas")
    assert crop.fit_transform(colour.reshape(2, -1)).shape == (2, 20)
    means = sd.ApplyFunction(function=np.mean).transform(colour)
    assert_allclose(means, colour.reshape(2, -1).mean(axis=1, keepdims=True))


def test_a_function_with_a_reach_is_tiled(colour):
    X, step = colour[..., 0], blur(kw_args={"sigma": 1, "radius": 3})
    with pytest.raises(ValueError, match="cannot be tiled"):
        step.transform(da.from_array(X, 8))
    lazy = step.set_params(reach=3).transform(da.from_array(X, 8))
    assert_array_equal(lazy, ndimage.gaussian_filter(X, 1, radius=3, axes=(1, 2)))


def test_a_notebook_shows_a_function_that_is_not_installed():
    assert "absent.clean" in sd.ApplyFunction(function="absent.clean")._repr_html_()


def test_keyword_arguments_are_tuned(discs):
    noisy, masks = discs
    shared, grid = {"mode": "nearest"}, {"kw_args__sigma": [0.1, 1.5, 20]}
    for search in (
        GridSearchCV(blur(kw_args=shared), grid, cv=2),
        sd.DiffusionSearch(blur(kw_args=shared), grid, sampler="grid"),
    ):
        best = search.fit(noisy, 100.0 * masks).best_estimator_
        assert best.kw_args == {"mode": "nearest", "sigma": 1.5}
    assert shared == {"mode": "nearest"}


@given(seed=st.integers(0, 999), top=st.integers(2, 60000))
def test_otsu_is_scikit_images(seed, top):
    image = np.random.default_rng(seed).integers(0, top, (9, 9), np.uint16)
    assert_array_equal(sd.Threshold().transform(image), image > threshold_otsu(image))


def test_threshold(colour):
    assert_array_equal(sd.Threshold(level=99).transform(da.from_array(colour, 8)), colour > 99)
    scaled = sd.Threshold().transform(colour * [1, 1e-9, 1e9] + [1e6, 0, 0])
    assert_array_equal(scaled, sd.Threshold().transform(colour))
    dark = sd.Threshold(invert=True, nan_policy="omit").transform([[1, 2, np.nan, 9]])
    assert_array_equal(dark, [[1, 1, np.nan, 0]])
    assert not sd.Threshold().transform(np.full((3, 3), 7)).any()


def test_flatten(colour):
    for X in (colour, list(colour), da.from_array(colour, 8)):
        assert_array_equal(sd.Flatten().transform(X), colour.reshape(2, -1))
        assert_array_equal(sd.Flatten(rows="pixels").transform(X), colour.reshape(-1, 3))
    pixels = sd.Flatten(rows="pixels", channel_axis=0).transform(np.moveaxis(colour, -1, 1))
    assert_array_equal(pixels, colour.reshape(-1, 3))
    assert not np.shares_memory(sd.Flatten().transform(colour), colour)
    assert sd.Flatten(rows="pixels").transform([colour[0], colour[1, :4]]).shape == (360, 3)


def test_a_bank_holds_each_filter_at_each_stage(colour, monkeypatch):
    smooth, edges = sd.PeronaMalik(K=30), sd.EdgeDetector()
    filters = ["passthrough", smooth, ("slope", make_pipeline(sd.HeatEquation(), edges))]
    bank = sd.FeatureBank(filters=filters, stages=(1, 3))
    expected = np.concatenate(
        [colour]
        + [sd.PeronaMalik(K=30, n_iter=n).transform(colour) for n in (1, 3)]
        + [edges.transform(sd.HeatEquation(n_iter=n).transform(colour))[..., None] for n in (1, 3)],
        axis=-1,
    )
    assert_array_equal(bank.transform(da.from_array(colour, 8)), expected)
    runs, start = [], Progress.__init__
    monkeypatch.setattr(Progress, "__init__", lambda *given: runs.append(start(*given)))
    assert_array_equal(pickle.loads(pickle.dumps(bank)).fit_transform(colour), expected)
    assert len(runs) == 2
    assert smooth.get_params() == sd.PeronaMalik(K=30).get_params()

    first = clone(bank).set_params(channel_axis=0).transform(np.moveaxis(colour, -1, 1))
    assert_array_equal(np.moveaxis(first, 1, -1), expected)
    rows = bank.set_params(output="pixels").set_output(transform="pandas").transform(colour)
    assert_array_equal(rows, expected.reshape(-1, 11))
    assert list(rows.columns[[0, 7, 10]]) == ["input_channel0", "peronamalik_3_channel1", "slope_3"]


def test_a_bank_of_rows_names_each_pixel_and_feature(rng):
    X = rng.normal(size=(3, 6))
    bank = sd.FeatureBank(stages=(0, 1), image_shape=(2, 3)).set_output(transform="pandas")
    assert_array_equal(bank.fit_transform(X)["x4_heatequation_0"], X[:, 4])


def test_a_banks_filters_are_tuned_by_name():
    twins = [sd.HeatEquation(), sd.HeatEquation(), blur()]
    bank = sd.FeatureBank(filters=twins)
    changes = {"heatequation-2__n_iter": 3, "applyfunction__kw_args__sigma": 2}
    assert changes.items() <= clone(bank.set_params(**changes)).get_params().items()
    assert (twins[1].n_iter, bank.get_params()["heatequation-1__n_iter"]) == ("auto", "auto")
    assert bank.set_params(applyfunction=sd.Dilation()).get_params()["applyfunction__n_iter"] == 10
    assert sd.FeatureBank().set_params(heatequation__dt=0.1).transform(np.eye(5)).shape[-1] == 4
    with pytest.raises(ValueError, match="Did you mean stages"):
        bank.set_params(stage=1)


def test_a_scale_space_helps_a_pixel_classifier(discs):
    noisy, masks = discs

    def accuracy(step):
        model = make_pipeline(step, StandardScaler(), LogisticRegression())
        return model.fit(noisy[::2], masks[::2].ravel()).score(noisy[1::2], masks[1::2].ravel())

    assert accuracy(sd.Flatten(rows="pixels")) < 0.8
    assert accuracy(sd.FeatureBank(output="pixels")) > 0.93


def test_missing_pixels_pass_through_a_bank():
    X = np.ma.masked_equal(np.arange(20.0).reshape(4, 5), 7)
    assert_array_equal(sd.FeatureBank(nan_policy="omit").transform(X).mask.all(axis=-1), X.mask)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (blur(), "missing a required argument: 'sigma'"),
        (blur(kw_args={"sigma": 1, "sgima": 1}), "sgima"),
        (sd.ApplyFunction(function="numpy.pi"), "not a function"),
        (sd.ApplyFunction(function="median"), "an import path is written"),
        (sd.ApplyFunction(function=lambda image: None), "returned nothing"),
        (sd.ApplyFunction(function=ndimage.label), "returned 2 values"),
        (sd.ApplyFunction(function=np.fft.fft2), "Complex"),
        (sd.Threshold(level="otzu"), 'Did you mean "otsu"'),
        (sd.Flatten(), r"one shape.*X\[1\] is \(5, 5, 3\)"),
        (sd.Flatten(rows="pixels"), "number of channels"),
        (sd.FeatureBank(stages=(4, 2)), "increasing"),
        (sd.FeatureBank(filters=[sd.Contrast()], stages=[1]), "no effect"),
        (sd.FeatureBank(filters=[StandardScaler()]), "filters must be"),
        (sd.FeatureBank(filters=[sd.PeronaMalik(K=-1)]), "K must be"),
        (sd.FeatureBank(filters=[("stages", sd.Contrast())]), "cannot be named"),
        (sd.FeatureBank(filters=[sd.Flatten()]), "must keep the shape"),
        (sd.FeatureBank(filters=[sd.Dilation()], nan_policy="omit"), "Dilation cannot"),
    ],
)
def test_mistakes_are_named(step, message):
    with pytest.raises((ValueError, TypeError), match=message):
        step.transform([np.eye(4), np.ones((5, 5, 3))])
