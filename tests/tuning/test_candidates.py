"""Which candidates are tried, how much work they take, and what happens when they fail."""

import tracemalloc
import warnings

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats
from search_support import Blur, photographs, skimage_score
from sklearn.pipeline import make_pipeline

from skdiffusion import DiffusionSearch, HeatEquation, PeronaMalik
from skdiffusion.filters import Range
from skdiffusion.tuning._task import Task

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge", "ignore:.* were left out")
NOISY, CLEAN = photographs()


def search(estimator, ranges=None, images=(NOISY, CLEAN), **options):
    options = {"n_trials": 12, "random_state": 0, **options}
    return DiffusionSearch(estimator, ranges, **options).fit(*images)


@pytest.fixture
def scorings(monkeypatch):
    calls, score = [], Task.score
    monkeypatch.setattr(Task, "score", lambda *a, **k: calls.append(1) or score(*a, **k))
    return calls


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (Range(10.0, 50.0), [10, 20, 30, 40, 50]),
        (Range(2.0, 32.0, log=True), [2, 4, 8, 16, 32]),
        (Range(3, 9), [3, 4, 5, 6, 7, 8, 9]),
        (stats.uniform(10, 40), [10, 20, 30, 40, 50]),
        (stats.loguniform(2, 32), [2, 4, 8, 16, 32]),
        (stats.randint(3, 6), [3, 4, 5]),
        (FloatDistribution(0.1, 0.3, step=0.1), [0.1, 0.2, 0.3]),
        (IntDistribution(2, 8, step=3), [2, 5, 8]),
        (CategoricalDistribution([7, "auto"]), [7, "auto"]),
        (np.array([4, 4, 6]), [4, 6]),
    ],
)
def test_every_form_of_range(given, expected):
    estimator = PeronaMalik(n_iter=2)
    grid = search(estimator, {"K": given}, sampler="grid")
    assert list(grid.cv_results_["param_K"]) == expected
    sampled = list(search(estimator, {"K": given}, n_trials=10).cv_results_["param_K"])
    assert len(set(sampled)) == len(sampled) >= len(expected)
    assert all(K in expected or expected[0] < K < expected[-1] for K in sampled)


def test_choices_that_optuna_cannot_store():
    functions = [lambda s: 0 * s, lambda s: 1 / (1 + s**2)]
    ranges = {"diffusivity": functions, "spacing": [(1, 1), (9, 9)]}
    found = search(PeronaMalik(K=20, dt=0.2, n_iter=5), ranges)
    assert found.best_params_ == {"diffusivity": functions[1], "spacing": (1, 1)}
    assert len(found.study_.trials) == 4


@pytest.mark.parametrize("sampler", ["tpe", "random", "grid"])
@pytest.mark.parametrize("dt", [Range(0.1, 0.4), [0.1, 0.15, 0.2, 0.24, 0.3]])
def test_dt_keeps_to_the_limit_of_each_trial(sampler, dt):
    ranges = {"dt": dt, "connectivity": [1, 2], "n_iter": Range(1, 9)}
    found = search(PeronaMalik(K=20), ranges, sampler=sampler, n_trials=20)
    tried = found.cv_results_["params"]
    assert all(each["dt"] <= {1: 1 / 4, 2: 1 / 6}[each["connectivity"]] for each in tried)
    assert {each["connectivity"] for each in tried} == {1, 2}
    assert max(each["dt"] for each in tried) > 1 / 6
    assert set(found.cv_results_["state"]) == {"complete"}


def test_a_diverging_run_keeps_its_earlier_scores():
    ranges = {"dt": [0.2, 5.0], "n_iter": [1, 200]}
    found = search(HeatEquation(allow_unstable=True), ranges, sampler="grid")
    assert found.cv_results_["state"] == ["complete", "complete", "complete", "failed"]
    assert found.best_params_ == {"dt": 0.2, "n_iter": 1}


def test_failures_are_recorded_and_never_win():
    found = search(Blur(), {"fault": ["raise", "nan", None]}, sampler="grid")
    results = found.cv_results_
    assert found.best_params_ == {"fault": None}
    assert results["state"] == ["failed", "failed", "complete"]
    assert results["reason"][0] == "RuntimeError: out of order"
    assert "NaN" in results["reason"][1]
    assert list(results["rank_test_score"]) == [2, 2, 1]


def test_if_all_fail_the_first_cause_is_raised():
    with pytest.raises(ValueError, match=r"All 2 trials failed.*RuntimeError: out of order"):
        search(Blur(), {"fault": ["raise", "nan"]}, sampler="grid")


@pytest.mark.parametrize("scoring", ["psnr", ["psnr", "ssim"]])
def test_identical_images(scoring):
    ranges = {"K": Range(1.0, 9.0), "n_iter": Range(0, 9)}
    found = search(PeronaMalik(), ranges, (CLEAN, CLEAN), scoring=scoring)
    assert found.best_score_ == np.inf
    assert found.best_params_["n_iter"] == 0


def test_a_best_value_on_an_edge_is_pointed_out():
    with pytest.warns(UserWarning, match=r"best n_iter, 3, is at the upper edge .*\(1 to 3\)"):
        search(PeronaMalik(K=10), {"n_iter": Range(1, 3)})
    with pytest.warns(UserWarning, match=r"best sigma, 3, is at the lower edge"):
        search(Blur(), {"sigma": [3, 4, 5]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search(PeronaMalik(K=20), {"dt": Range(0.05, 0.25), "n_iter": Range(1, 99)})


def test_a_grid_that_is_cut_short_is_pointed_out():
    with pytest.warns(UserWarning, match="Only 2 of the grid's 3 runs"):
        search(Blur(), {"sigma": [1, 2, 3]}, sampler="grid", n_trials=2)


def test_unchanged_steps_run_once():
    pipeline = make_pipeline(Blur(sigma=0.3), PeronaMalik(n_iter=3))
    search(pipeline, {"peronamalik__K": Range(5.0, 50.0)})
    for_the_winner = 2
    assert len(Blur.calls) == 1 + for_the_winner

    Blur.calls.clear()
    grid = {"peronamalik__K": [5, 10, 20], "blur__sigma": [0.2, 0.6]}
    found = search(pipeline, grid, sampler="grid")
    assert Blur.calls[:-for_the_winner] == [0.2, 0.6]
    rows = zip(found.cv_results_["params"], found.cv_results_["mean_test_score"], strict=True)
    for params, score in rows:
        result = pipeline.set_params(**params).fit_transform(NOISY)
        assert score == pytest.approx(skimage_score("psnr", CLEAN, result))


def test_work_grows_no_faster_than_images_and_trials(scorings):
    def work(copies, n_trials):
        scorings.clear()
        images = [np.tile(each[:1], (copies, 1, 1)) for each in (NOISY, CLEAN)]
        search(PeronaMalik(), images=images, n_trials=n_trials)
        return len(scorings)

    base = work(1, 5)
    assert work(10, 5) <= 10 * base
    # Later trials are not quite like the first five: more of them run long, with a small dt.
    assert work(1, 50) <= 12 * base


def test_memory_grows_with_neither_steps_nor_trials():
    images = photographs(1, side=256)

    def peak(n_iter, n_trials):
        pipeline = make_pipeline(HeatEquation(n_iter=1), HeatEquation(dt=0.0001))
        ranges = {
            "heatequation-1__dt": Range(0.001, 0.01),
            "heatequation-2__n_iter": Range(1, n_iter),
        }
        tracemalloc.start()
        try:
            search(pipeline, ranges, images, n_trials=n_trials, sampler="random")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100, 2)
    allowed = peak(100, 2) + 4 * images[0].nbytes
    assert peak(1000, 2) < allowed
    assert peak(100, 20) < allowed
