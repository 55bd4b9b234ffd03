"""Choosing between filters, and Optuna's own parts: samplers, callbacks and starting points."""

import warnings

import numpy as np
import optuna
import pytest
from search_support import Blur, photographs, skimage_score
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skdiffusion import DiffusionSearch, HeatEquation, PeronaMalik
from skdiffusion.baselines import Gaussian, Median
from skdiffusion.filters import Range

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge")
NOISY, CLEAN = photographs()
PIPELINE = Pipeline([("f", PeronaMalik())])
RANGES = {"K": Range(5.0, 80.0), "n_iter": Range(1, 20)}


def search(estimator=PIPELINE, ranges=None, **options):
    options = {"n_trials": 8, "random_state": 0, **options}
    return DiffusionSearch(estimator, ranges, **options).fit(NOISY, CLEAN)


def assert_rows_hold(found):
    table = found.cv_results_
    for params, score in zip(table["params"], table["mean_test_score"], strict=True):
        result = clone(found.estimator).set_params(**clone(params, safe=False)).transform(NOISY)
        assert score == pytest.approx(skimage_score("psnr", CLEAN, result))


def test_a_list_of_dicts_equals_grid_search_cv(tmp_path):
    grids = [
        {"f": [PeronaMalik()], "f__K": [10, 30], "f__n_iter": [2, 8]},
        {"f": [HeatEquation()], "f__n_iter": [1, 3, 5]},
        {"f": [Median()], "f__size": [3, 5]},
    ]
    # A database refuses one name with two lists of values.
    found = search(ranges=grids, sampler="grid", cv=2, storage=f"sqlite:///{tmp_path / 'a.db'}")
    plain = GridSearchCV(PIPELINE, grids, cv=2).fit(NOISY, CLEAN)
    assert found.cv_results_["params"] == plain.cv_results_["params"]
    for column in ("mean_test_score", "param_f__K", "param_f__size"):
        assert found.cv_results_[column].tolist() == pytest.approx(
            plain.cv_results_[column].tolist()
        )
    assert len(found.study_.trials) == 5


@pytest.mark.parametrize("sampler", ["tpe", "random", optuna.samplers.TPESampler(seed=0)])
def test_each_filter_of_a_list_is_tuned_over_its_own_ranges(sampler):
    steps = [Gaussian(), PeronaMalik(dt=0.2), "passthrough"]
    found = search(ranges={"f": steps}, n_trials=16, sampler=sampler)
    names = {id(each["f"]): sorted(each) for each in found.cv_results_["params"]}
    expected = [["f", "f__sigma"], ["f", "f__K", "f__n_iter"], ["f"]]
    assert [names[id(step)] for step in steps] == expected
    assert found.best_params_["f"] is steps[1]
    assert found.best_estimator_["f"].dt == 0.2
    assert_rows_hold(found)


def test_a_search_among_filters_continues_as_an_unbroken_one(tmp_path):
    ranges = {"f": [Gaussian(), PeronaMalik()]}
    search(ranges=ranges, n_trials=5, storage=tmp_path / "a.log")
    continued = search(ranges=ranges, n_trials=14, storage=tmp_path / "a.log")
    assert (
        continued.cv_results_["params"] == search(ranges=ranges, n_trials=14).cv_results_["params"]
    )
    with pytest.raises(ValueError, match="Cannot continue"):
        search(ranges={"f": [Gaussian(), HeatEquation()]}, storage=tmp_path / "a.log")


def test_a_range_goes_to_the_filters_that_have_its_parameter():
    ranges = {"f": [Median(), PeronaMalik(n_iter=3)], "f__K": [10, 30]}
    found = search(ranges=ranges, sampler="grid")
    assert found.cv_results_["param_f__K"].tolist() == [None, 10, 30]


def test_choices_that_read_alike_are_all_tried():
    halve, keep = FunctionTransformer(lambda X: X / 2), FunctionTransformer(lambda X: X)
    assert search(ranges={"f": [halve, keep]}).best_params_["f"] is keep
    found = search(Blur(), {"log": [None], "fault": [1, 1.0, True, 1, [1], (1,), [1]]})
    assert sorted(repr(each["fault"]) for each in found.cv_results_["params"]) == sorted(
        ["1", "1.0", "True", "[1]", "(1,)"]
    )


@pytest.mark.parametrize("options", [{"scoring": "ssim"}, {"scoring": ["psnr", "ssim"]}, {"cv": 2}])
def test_the_study_and_the_table_tell_the_same(options):
    found = search(PeronaMalik(), **options)
    table = found.cv_results_
    scores = np.transpose([table[name] for name in table if name.startswith("mean_test")]).tolist()
    assert [(t.number, t.params, t.values) for t in found.study_.trials] == list(
        zip(table["trial"], table["params"], scores, strict=True)
    )


def test_a_stepped_n_iter_has_all_its_rows_in_a_grid():
    ranges = {"K": [10, 20], "n_iter": optuna.distributions.IntDistribution(5, 50, step=5)}
    found = search(PeronaMalik(), ranges, sampler="grid")
    assert found.cv_results_["param_n_iter"].tolist() == [*range(5, 51, 5)] * 2
    assert_rows_hold(found)


def test_unstable_grid_points_and_a_pair_that_looks_like_a_range_are_pointed_out():
    with pytest.warns(UserWarning, match="1 of the grid's 3 runs were left out"):
        search(HeatEquation(n_iter=1), {"dt": [0.1, 0.2, 0.3]}, sampler="grid")
    with pytest.warns(UserWarning, match=r"tuple \(5, 80\) for K .* Write Range\(5, 80\)"):
        search(PeronaMalik(n_iter=1), {"K": (5, 80)})


def test_a_sampler_object_chooses_the_points_and_may_end_the_search():
    points = {"K": [10.0, 30.0], "dt": [0.1, 0.3]}
    ranges = RANGES | {"dt": Range(0.05, 0.4)}
    found = search(
        PeronaMalik(), ranges, sampler=optuna.samplers.GridSampler(points), n_trials=None
    )
    outcomes = {(t.params["K"], t.params["dt"]): t.state.name for t in found.study_.trials}
    assert outcomes == {(K, dt): "COMPLETE" if dt == 0.1 else "PRUNED" for K, dt in outcomes}
    assert len(outcomes) == len(found.study_.trials) == 4


def test_a_seeded_sampler_object_does_not_repeat_itself_when_continued(tmp_path):
    for n_trials in (2, 4):
        sampler = optuna.samplers.RandomSampler(seed=0)
        found = search(
            Blur(),
            {"sigma": Range(0.2, 3.0)},
            sampler=sampler,
            n_trials=n_trials,
            storage=tmp_path / "a.log",
        )
    assert len(set(found.cv_results_["param_sigma"])) == 4


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_callbacks_see_every_trial_and_may_stop_the_search(n_jobs):
    seen = []
    callbacks = [lambda _, trial: seen.append(trial), optuna.study.MaxTrialsCallback(3)]
    found = search(PeronaMalik(), RANGES, n_trials=None, callbacks=callbacks, n_jobs=n_jobs)
    assert sorted(seen) == found.study_.trials
    assert 3 <= len(seen) <= 2 + n_jobs


def test_a_timeout_still_gives_a_winner():
    found = search(PeronaMalik(), RANGES, n_trials=None, timeout=1e-9)
    assert len(found.study_.trials) == 1


@pytest.mark.parametrize("sampler", ["tpe", "grid", optuna.samplers.RandomSampler(seed=0)])
def test_starting_points_come_first_and_once(sampler, tmp_path):
    ranges = {"K": Range(5.0, 80.0), "diffusivity": ["rational", "exponential"]}
    starts = [{"K": 33, "diffusivity": "exponential"}, {"K": 7.5}]
    options = {"sampler": sampler, "initial_params": starts, "storage": tmp_path / "a.log"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only 3 of|1 enqueued")
        search(PeronaMalik(n_iter=2), ranges, n_trials=3, **options).study_.enqueue_trial(
            {"K": 9.0}
        )
    found = search(PeronaMalik(n_iter=2), ranges, n_trials=13, **options)
    tried = found.cv_results_["param_K"].tolist()
    assert (tried[:2], tried[3], tried.count(33)) == ([33, 7.5], 9, 1)
    assert found.cv_results_["params"][0] == starts[0]
    assert len({str(each) for each in found.cv_results_["params"]}) == 13


def test_a_starting_point_names_its_filter():
    ranges = {"f": [Gaussian(), Median()]}
    found = search(ranges=ranges, initial_params=[{"f": Median(), "f__size": 7}], n_trials=1)
    assert found.best_params_ == {"f": ranges["f"][1], "f__size": 7}


def test_an_enqueued_trial_that_cannot_run_says_why(tmp_path):
    options = {"estimator": PeronaMalik(), "ranges": RANGES, "storage": tmp_path / "a.log"}
    search(n_trials=1, **options).study_.enqueue_trial({"k": 9.0})
    with pytest.warns(UserWarning, match="1 enqueued trials have not been run"):
        search(n_trials=1, **options)
    table = search(n_trials=3, **options).cv_results_
    assert table["state"] == ["complete", "failed", "complete"]
    assert "k is not searched" in table["reason"][1]


def test_the_progress_bar_counts_trials_only_if_asked(capsys):
    search(PeronaMalik(), RANGES, n_trials=3)
    assert capsys.readouterr() == ("", "")
    found = search(PeronaMalik(), RANGES, n_trials=3, verbose=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert f"best psnr {found.best_score_:.4g}" in shown
