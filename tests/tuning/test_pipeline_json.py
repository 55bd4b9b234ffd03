"""Pipeline files."""

import json
import sys

import numpy as np
import pytest
from search_support import Blur, photographs
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder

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
