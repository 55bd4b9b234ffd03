"""Pipeline files."""

import json
import sys

import numpy as np
import pytest
from scipy import ndimage
from search_support import Blur, photographs
from skimage.filters import gaussian
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder

import skdiffusion as sd
from skdiffusion import HeatEquation, PeronaMalik, TensorDiffusion, load_pipeline, save_pipeline


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pipeline.json"


def test_round_trip(path):
    tensor = np.array([[1, 0.25], [0.25, 0.5]], np.float32)
    inner = make_pipeline(PeronaMalik(K=np.float32(0.1), n_iter=np.int64(2), spacing=(1, 2.5)))
    steps = [
        ("inner", inner),
        ("skipped", "passthrough"),
        ("tensor", TensorDiffusion(tensor=tensor, n_iter=1)),
        ("other", FunctionTransformer(kw_args={"tuple": [np.inf, None]})),
    ]
    save_pipeline(Pipeline(steps), path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = load_pipeline(path)
    assert list(loaded.named_steps) == ["inner", "skipped", "tensor", "other"]
    assert loaded["inner"][0].get_params() == inner[0].get_params()
    assert loaded["other"].kw_args == {"tuple": [np.inf, None]}
    np.testing.assert_array_equal(loaded["tensor"].tensor, tensor, strict=True)
    noisy = photographs()[0]
    np.testing.assert_array_equal(loaded[:3].transform(noisy), Pipeline(steps[:3]).transform(noisy))


def test_a_single_transformer_is_stored_under_its_public_name(path):
    save_pipeline(HeatEquation(n_iter=3), path)
    assert json.loads(path.read_text())["pipeline"]["class"] == "skdiffusion.HeatEquation"
    save_pipeline(Blur(sigma=2), path)
    assert load_pipeline(path).sigma == 2


def test_a_default_that_is_not_plain_data_is_left_out(path):
    save_pipeline(OrdinalEncoder(), path)
    assert load_pipeline(path).dtype is np.float64


def test_what_cannot_be_stored_leaves_the_file_alone(path):
    class Local(Blur):
        pass

    path.write_text("before")
    with pytest.raises(TypeError, match="PeronaMalik's diffusivity is a function"):
        save_pipeline(make_pipeline(PeronaMalik(diffusivity=np.cos)), path)
    with pytest.raises(TypeError, match="top level of a module"):
        save_pipeline(Local(), path)
    with pytest.raises(TypeError, match="then a path"):
        save_pipeline(path, PeronaMalik())
    assert [file.read_text() for file in path.parent.iterdir()] == ["before"]


def stored(pipeline, version=1):
    return json.dumps({"format_version": version, "pipeline": pipeline})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[1]", "no format_version"),
        (stored(None, version=2), "format_version 2.*Upgrade"),
        (stored(5), 'expected "class"'),
        (stored({"steps": [5]}), 'a step needs "name"'),
        (stored({"class": "skdiffusion.PeronaMalik", "params": {"kappa": 1}}), "kappa"),
        (stored({"class": "no_such_package.Filter", "params": {}}), "cannot be imported"),
        (stored({"class": "builtins.print", "params": {}}), "not a transformer class"),
        (stored({"class": "sklearn.svm.SVC", "params": {}}), "not a transformer class"),
        (stored({"class": "this.Filter", "params": {}}), "not a transformer class"),
        (stored({"class": "skdiffusion.__main__.main", "params": {}}), "not a transformer class"),
        (stored({"class": "sklearn.pipeline.Pipeline", "params": {"memory": "."}}), "written as"),
    ],
    ids=lambda value: value[-40:],
)
def test_bad_files_are_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        load_pipeline(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_was_saved_again_on_windows(path, encoding):
    save_pipeline(HeatEquation(n_iter=3), path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert load_pipeline(path).n_iter == 3


def halve(image):
    return image / 2


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (ndimage.sobel, "scipy.ndimage.sobel"),
        (gaussian, "skimage.filters.gaussian"),
        (np.abs, "numpy.absolute"),
    ],
)
def test_array_functions_are_stored_by_name(path, function, name):
    bank = sd.FeatureBank(
        filters=[("own", sd.ApplyFunction(function=function)), HeatEquation(n_iter=1)]
    )
    pipeline = make_pipeline(bank, sd.Threshold(), sd.Flatten(rows="pixels"))
    save_pipeline(pipeline, path)
    loaded, noisy = load_pipeline(path), photographs()[0]
    assert loaded.get_params()["featurebank__own__function"] == name
    np.testing.assert_array_equal(loaded.transform(noisy), pipeline.transform(noisy))


def test_other_functions_must_be_trusted(path, monkeypatch):
    with pytest.raises(TypeError, match="top level of a module"):
        save_pipeline(sd.ApplyFunction(function=lambda image: image), path)
    save_pipeline(sd.ApplyFunction(function=halve), path)
    with pytest.raises(ValueError, match=r"would call .*halve.*trusted="):
        load_pipeline(path, trusted="another_module")
    for trusted in (__name__, [f"{__name__}:halve"]):
        assert load_pipeline(path, trusted=trusted).transform([[4.0]]) == 2
    monkeypatch.setenv("SKDIFFUSION_TRUSTED", f"another_module, {__name__}")
    assert load_pipeline(path).transform([[4.0]]) == 2


@pytest.mark.parametrize(
    "name", ["this.s", "numpy.save", "skimage.io.imread", "scipy.ndimage:_filters.np.load"]
)
def test_a_function_is_checked_wherever_a_file_names_it(path, name):
    step = sd.ApplyFunction(function=name)
    for pipeline in (
        make_pipeline(sd.FeatureBank(filters=[step])),
        sd.DiffusionSearch(make_pipeline(sd.ApplyFunction()), {"applyfunction__function": [name]}),
        sd.DiffusionSearch(HeatEquation(), scoring=name),
        sd.DiffusionSearch(HeatEquation(), scoring={"error": f"-{name}"}),
    ):
        save_pipeline(pipeline, path)
        with pytest.raises(ValueError, match="would call"):
            load_pipeline(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    "url", ["postgresql://me:made@up123@localhost/db", "postgresql:///db?password=made@up123"]
)
def test_a_password_is_never_written(path, url):
    with pytest.warns(UserWarning, match="storage is stored without its password") as caught:
        save_pipeline(make_pipeline(sd.DiffusionSearch(HeatEquation(), storage=url)), path)
    assert "up123" not in path.read_text() + str(caught[0].message)
    assert load_pipeline(path)[0].storage == url.replace("made@up123", "***")
