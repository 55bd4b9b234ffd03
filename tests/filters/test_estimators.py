"""The scikit-learn contract."""

import inspect
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from catalogue import each
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skdiffusion as sd
from skdiffusion._registry import filter_classes, find_filter
from skdiffusion.metrics import psnr, ssim_scorer

CLASSES = [cls for cls in filter_classes().values() if cls.__name__ in sd.__all__]
LABEL_CHECKS = dict.fromkeys(
    ["check_fit_score_takes_y", "check_pipeline_consistency"], "y is the clean data, not labels"
)
ORDER_CHECKS = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "each position in a batch has noise of its own",
)
RANDOM = {sd.AddNoise: {"kind": "speckle", "sigma": 0.1}, sd.RemovePixels: {}}


@pytest.mark.parametrize("cls", [cls for cls in CLASSES if 1 not in cls._unsupported_ndims])
def test_scikit_learns_checks(cls):
    expected = LABEL_CHECKS | (ORDER_CHECKS if cls in RANDOM else {})
    options = RANDOM.get(cls, {})
    check_estimator(cls(ndim=1, **options), expected_failed_checks=expected, on_skip=None)


@pytest.mark.parametrize("cls", CLASSES)
def test_every_parameter_is_keyword_only_and_documented(cls):
    assert getattr(sd, cls.__name__) is cls is find_filter(cls.__name__.upper())
    for name, parameter in inspect.signature(cls).parameters.items():
        assert parameter.kind is parameter.KEYWORD_ONLY
        assert f"\n{name} : " in cls.__doc__


@pytest.mark.filterwarnings("error")
def test_pipelines_fitted_or_not_cloned_pickled_and_sliced(rng):
    images = [rng.uniform(0, 255, (20, 24)), rng.uniform(0, 255, (16, 16, 3))]
    pipeline = make_pipeline(sd.EdgeEnhancingDiffusion(), sd.ShockFilter(), sd.EdgeDetector())
    expected = pipeline.transform(images)
    for twin in (
        clone(pipeline),
        clone(pipeline).fit(images),
        pickle.loads(pickle.dumps(pipeline)),
    ):
        for result in (twin.transform(images), twin[1:].transform(twin[:1].transform(images))):
            assert all(map(np.array_equal, result, expected))


def test_grid_search_in_worker_processes_equals_the_serial_one(rng, photograph):
    clean = np.stack([np.roll(photograph, 30 * i, axis=0) for i in range(10)])
    noisy = clean + rng.normal(0, 25, clean.shape).astype(np.float32)
    serial, parallel = (
        GridSearchCV(sd.PeronaMalik(n_iter=10), {"K": [2, 20, 200]}, cv=2, n_jobs=n).fit(
            noisy, clean
        )
        for n in (1, 2)
    )
    assert serial.best_params_ == {"K": 20}
    assert_array_equal(*(search.cv_results_["mean_test_score"] for search in (serial, parallel)))
    assert ssim_scorer(serial, noisy, clean) > 0.6


def test_smoothing_helps_a_digits_classifier(rng):
    X, y = load_digits(return_X_y=True)
    X = X + rng.normal(0, 6, X.shape)
    smoothing = sd.HeatEquation(image_shape=(8, 8), dt=0.05)
    pipeline = make_pipeline(smoothing, KNeighborsClassifier()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"heatequation__n_iter": [0, 2]}, cv=3).fit(X, y)
    assert search.best_params_ == {"heatequation__n_iter": 2}
    assert search.best_score_ > 0.7
    with pytest.raises(ValueError, match=r"image_shape.*ndim=1"):
        pipeline.set_params(heatequation__image_shape=None).fit(X, y)


@each()
def test_stages_may_be_kept_and_end_at_the_result(rng, entry):
    u = rng.uniform(0, 100, (2, 9, 10, 3))
    stages = list(entry.make(n_iter=4).staged_transform(u))
    assert_array_equal(stages, [entry.make(n_iter=n).transform(u) for n in (1, 2, 3, 4)])
    chosen = entry.make(n_iter=1).staged_transform(u, steps=[0, 2, 4])
    for stage, expected in zip(chosen, [u, stages[1], stages[3]], strict=True):
        assert_array_equal(stage, expected)
        stage.fill(0)


def test_score_is_the_mean_psnr(rng):
    clean = rng.integers(0, 255, (3, 12, 12), np.uint8)
    heat = sd.HeatEquation(n_iter=1)
    assert_allclose(heat.score(clean, clean), np.mean([psnr(x, heat.transform(x)) for x in clean]))
    with pytest.raises(ValueError, match="clean data"):
        heat.score(clean, [0, 1, 2])


def test_inverse_heat_warns_once_noise_explodes(rng, recwarn):
    u = rng.normal(size=(8, 8))
    sd.InverseHeat(dt=0.02, n_iter=10).transform(u)
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="finest noise"):
        assert sd.InverseHeat(dt=0.1, n_iter=30).transform(u).std() > 1e4


def test_imports_are_light_and_work_without_a_writable_cache():
    program = """
import sys, numba.core.caching as caching
caching.CacheImpl._locator_classes = []  # what numba finds on a read-only install and home
from skdiffusion import HeatEquation
from skdiffusion.numerics._operators.linear import _heat_step
assert not {"optuna", "matplotlib", "dask"} & set(sys.modules) and not _heat_step.signatures
print(HeatEquation(ndim=1, dt=0.25, n_iter=1).transform([0.0, 4.0]), _heat_step.stats.cache_path)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True, env=os.environ)
    assert output.strip() == "[1. 3.] None"
