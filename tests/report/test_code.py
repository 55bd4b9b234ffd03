import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from skdiffusion import HeatEquation, PeronaMalik, TensorDiffusion
from skdiffusion.report._code import python_source


def test_source_is_short_and_uses_public_imports():
    assert python_source(PeronaMalik(K=np.float64(20.5), diffusivity="tukey")) == (
        'from skdiffusion import PeronaMalik\n\nmodel = PeronaMalik(K=20.5, diffusivity="tukey")'
    )


@pytest.mark.parametrize(
    "estimator",
    [
        PeronaMalik(K=1 / 3, axes=(0,), n_iter=np.int64(3), channel_axis=None),
        HeatEquation(boundary='it\'s "odd"\n\\', boundary_value=-np.inf),
        TensorDiffusion(tensor=np.eye(2, dtype="f4")),
        make_pipeline(
            make_pipeline(PeronaMalik(K=[3, 2, 1], image_shape=(8, 8)), "passthrough"),
            FunctionTransformer(np.log1p),
            SVC(class_weight={0: 2.0, 1: 1.0}),
        ),
    ],
)
def test_source_rebuilds_the_estimator(estimator):
    namespace = {}
    exec(python_source(estimator), namespace)
    rebuilt, params = clone(namespace["model"]).get_params(), estimator.get_params()
    assert rebuilt.keys() == params.keys()
    for name, value in params.items():
        if name != "steps" and not name.endswith("__steps") and not hasattr(value, "get_params"):
            np.testing.assert_equal(rebuilt[name], value)


def test_what_has_no_source_is_named():
    source = python_source(PeronaMalik(diffusivity=lambda s: 1 / (1 + s)))
    assert "diffusivity=..." in source
    assert "# Replace ... with your function." in source
