"""Tables, labelled arrays and other libraries' images, and scikit-learn's contracts for them."""

import dask.array as da
import nibabel
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import skdiffusion as sd
from skdiffusion.metrics import default_data_range, psnr, ssim_scorer


def heat(**options):
    return sd.HeatEquation(n_iter=2, **options)


@pytest.fixture
def images(rng):
    return list(rng.uniform(0, 255, (4, 12, 14)))


@pytest.mark.parametrize(
    "step", [heat(), sd.Threshold(), sd.ApplyFunction(), sd.Flatten(), sd.FeatureBank()], ids=repr
)
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X.*feature names")
def test_scikit_learns_checks_of_names(step, check):
    getattr(estimator_checks, check)(type(step).__name__, clone(step).set_params(ndim=1))


def test_fit_holds_later_tables_to_its_columns(images):
    frame = pd.DataFrame(images[0]).add_prefix("p")
    fitted = heat(ndim=1).fit(frame)
    assert list(fitted.feature_names_in_) == list(frame.columns)
    with pytest.raises(ValueError, match="same order"):
        fitted.transform(frame.iloc[:, ::-1])
    assert not hasattr(fitted.fit(images[0]), "feature_names_in_")


def test_only_rows_become_tables(images):
    expected = heat().transform(images)
    frame = pd.DataFrame(np.reshape(images, (4, -1)), index=list("abcd")).add_prefix("p")
    with config_context(transform_output="pandas"):
        for X in (images, tuple(images), np.stack(images)):
            result = heat().fit_transform(X)
            assert type(result) is type(X)
            assert_array_equal(result, expected)
        rows = heat(image_shape=(12, 14)).transform(frame)
        assert heat(image_shape=(12, 14)).score(frame, frame) == heat().score(images, images)
        grey = sd.Grayscale(image_shape=(4, 14, 3)).fit_transform(frame)
    assert rows.index.equals(frame.index) and rows.columns.equals(frame.columns)
    assert_array_equal(rows, np.reshape(expected, (4, -1)))
    assert list(grey.columns) == [f"x{i}" for i in range(56)]


def test_scores_take_weights_and_route_them(images):
    each = [heat().score(image, image) for image in images]
    weights = np.array([1, 0, 3, 1])
    assert_allclose(heat().score(images, images, weights), np.average(each, weights=weights))
    with config_context(enable_metadata_routing=True):
        assert_allclose(make_pipeline(heat()).score(images, images), np.mean(each))
        weighed = make_pipeline(heat().set_score_request(sample_weight=True))
        scores = cross_val_score(weighed, images, images, cv=2, params={"sample_weight": weights})
    assert_allclose(scores, [each[0], (3 * each[2] + each[3]) / 4])
    with pytest.raises(ValueError, match="each of the 4 samples"):
        heat().score(images, images, [1, 2])


def test_a_column_of_images(images):
    table = pd.DataFrame({"scan": images, "age": [5, 6, 7, 8]}, index=[9, 7, 5, 3])
    expected = heat().transform(images)
    series, frame = heat().transform(table["scan"]), heat().transform(table[["scan"]])
    for column in (series, frame["scan"]):
        assert (column.name, list(column.index)) == ("scan", [9, 7, 5, 3])
        assert_array_equal(list(column), expected)
    assert ssim_scorer(heat(), table["scan"], table["scan"]) == ssim_scorer(heat(), images, images)
    assert default_data_range(table["scan"]) == 255
    for selection in ("scan", ["scan"]):
        steps = make_pipeline(heat(), sd.Flatten())
        columns = make_column_transformer((steps, selection), remainder="passthrough")
        result = columns.set_output(transform="pandas").fit_transform(table, table["age"])
        assert list(result.columns[-2:]) == ["pipeline__scan_167", "remainder__age"]
        assert result.index.equals(table.index)
        assert_array_equal(result.iloc[:, :-1], np.reshape(expected, (4, -1)))
    with pytest.raises(ValueError, match="read_image"):
        heat().transform(pd.Series(["a.png", "b.png"]))


@pytest.mark.filterwarnings("error")
def test_time_down_the_rows(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 2)), pd.date_range("2020", periods=30), ["a", "b"])
    for X in (frame, frame.to_period(), frame[["a"]].reset_index(drop=True)):
        with pytest.warns(UserWarning, match="down each column"):
            heat(ndim=1).transform(X)
    heat(ndim=1, channel_axis=None).transform(frame)
    smooth = heat(ndim=1, channel_axis=-1).set_output(transform="pandas").transform(frame)
    assert smooth.index.equals(frame.index)
    assert_array_equal(smooth["b"], heat(ndim=1).transform(frame["b"]))
    assert_array_equal(smooth.T, heat(ndim=1).transform(frame.T))
    with pytest.raises(ValueError, match="column 'index' holds datetime"):
        heat(ndim=1).transform(frame.reset_index())
    holed = pd.DataFrame({"a": [1, None, 3], "b": [1.0, 2, 3]}).convert_dtypes()
    assert np.isnan(heat(ndim=1, nan_policy="omit").transform(holed)).sum() == 1


def test_xarray_keeps_its_labels_and_stays_lazy(rng):
    xr = pytest.importorskip("xarray")
    coords = {"lat": np.arange(20) / 2, "band": list("rgb"), "site": "north"}
    values = rng.uniform(0, 9, (2, 20, 24, 3))
    X = xr.DataArray(values, coords, ("time", "lat", "lon", "band"), attrs={"units": "K"})
    for given in (X, X.chunk({"lat": 10})):
        result, grey = heat().transform(given), sd.Grayscale().transform(given)
        bank = sd.FeatureBank(stages=[0, 2]).transform(grey)
        assert all(type(each.data) is type(given.data) for each in (result, grey, bank))
        xr.testing.assert_identical(result, X.copy(data=heat().transform(values)))
        assert (grey.dims, set(grey.coords)) == (("time", "lat", "lon"), {"lat", "site"})
        xr.testing.assert_identical(bank.isel(feature=0), grey)
    assert isinstance(heat().transform(X.chunk()).data, da.Array)
    assert heat().transform([X[0]])[0].dims == X[0].dims
    with pytest.warns(UserWarning, match=r"\('lon', 'time'\) are taken for space"):
        heat().transform(xr.DataArray(np.ones((6, 6, 6)), dims=("lat", "lon", "time")))
    with pytest.raises(TypeError, match="one of its variables"):
        heat().transform(X.to_dataset(name="a"))


def test_pillow_modes(rng):
    colour = Image.fromarray(rng.integers(0, 256, (12, 14, 3), np.uint8))
    palette = colour.quantize(8)
    pixels = np.asarray(palette.convert("RGB"))
    for X in ([palette], pd.Series([palette])):
        assert_array_equal(heat().transform(X)[0], heat().transform(pixels))
    assert psnr(pixels, palette) == np.inf
    palette.info["transparency"] = 0
    assert heat().transform(palette).shape == (12, 14, 4)
    for mode, top in [("1", 1), ("L", 255), ("I;16", 60000), ("F", 0.5)]:
        white = Image.new(mode, (5, 4), 255 if mode == "1" else top)
        assert_array_equal(heat().transform(white), np.full((4, 5), top))
    with pytest.raises(ValueError, match="HSV"):
        heat().transform(colour.convert("HSV"))


def test_other_objects_are_refused_with_the_way_out(images):
    cases = [
        (nibabel.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)), "get_fdata.*ndim=3"),
        (sd.io.Image(images[0], "YX"), "image.pixels"),
    ]
    for X, advice in [*cases, *(([X], advice) for X, advice in cases), (iter(images), "iterator")]:
        with pytest.raises(TypeError, match=advice):
            heat().transform(X)


def test_simpleitk_is_refused():
    sitk = pytest.importorskip("SimpleITK")
    with pytest.raises(TypeError, match="GetArrayFromImage"):
        heat(ndim=1).transform([sitk.Image(4, 4, sitk.sitkUInt8)])


def test_torch_tensors():
    torch = pytest.importorskip("torch")
    tensor = torch.eye(6)
    for X in (tensor, tensor.bfloat16()):
        assert_array_equal(heat().transform(X), heat().transform(np.eye(6, dtype="f4")))
    for X, advice in [(tensor.to_sparse(), "to_dense"), (tensor.requires_grad_(), "detach")]:
        with pytest.raises(TypeError, match=advice):
            heat().transform([X])


def test_polars(images):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(images[0])
    result = heat(ndim=1).set_output(transform="polars").fit_transform(frame)
    assert result.columns == frame.columns
    assert_array_equal(result, heat(ndim=1).transform(images[0]))
    for column in (pl.Series([i.tolist() for i in images]), pl.Series(np.stack(images))):
        assert_array_equal(list(heat().transform(column)), heat().transform(images))
    with pytest.raises(ValueError, match="column 'day' holds Date"):
        heat(ndim=1).transform(frame.with_columns(day=pl.date(2020, 1, 1)))
    with pytest.raises(TypeError, match="LazyFrame"):
        heat(ndim=1).transform(frame.lazy())
