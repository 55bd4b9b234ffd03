"""What DiffusionSearch finds, and how it fits into scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from search_support import Blur, photographs, skimage_score
from skimage import data
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, ParameterGrid, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

import skdiffusion
from skdiffusion import DiffusionSearch, Grayscale, HeatEquation, PDEFilter, PeronaMalik
from skdiffusion.filters import Range
from skdiffusion.metrics import ssim_scorer
from skdiffusion.numerics._engine.operator import NumpyOperator

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge")
NOISY, CLEAN = photographs()


def search(estimator=None, ranges=None, X=NOISY, y=CLEAN, **options):
    options = {"n_trials": 8, "random_state": 0, **options}
    estimator = PeronaMalik() if estimator is None else estimator
    return DiffusionSearch(estimator, ranges, **options).fit(X, y)


@pytest.mark.parametrize("metric", ["psnr", "ssim"])
def test_best_score_is_scikit_images_score_of_the_best_estimator(metric):
    found = search(scoring=metric)
    afresh = skimage_score(metric, CLEAN, found.best_estimator_.transform(NOISY))
    assert found.best_score_ == pytest.approx(afresh, abs=1e-9)
    assert found.score(NOISY, CLEAN) == found.best_score_
    assert np.mean(found.image_scores_[metric]) == pytest.approx(afresh, abs=1e-9)
    assert np.mean(found.noisy_scores_[metric]) == pytest.approx(
        skimage_score(metric, CLEAN, NOISY)
    )
    table = pd.DataFrame(found.cv_results_)
    best = table.iloc[found.best_index_]
    assert best.mean_test_score == found.best_score_ == table.mean_test_score.max()
    assert best.rank_test_score == 1
    assert best.params == found.best_params_
    assert best.param_K == found.best_estimator_.K


@pytest.mark.parametrize("metric", ["psnr", "ssim"])
@pytest.mark.parametrize("dt", [0.2, 0.013])
def test_the_winner_has_the_best_of_all_iteration_counts(metric, dt):
    estimator = PeronaMalik(K=15, dt=dt, n_iter=300)
    found = search(estimator, {"n_iter": Range(1, 300)}, scoring=metric)
    best = found.best_params_["n_iter"]
    nearby = [1, *range(best - 4, best + 5), 300]
    stages = estimator.staged_transform(NOISY, steps=nearby)
    assert nearby[np.argmax([skimage_score(metric, CLEAN, each) for each in stages])] == best
    assert len(found.study_.trials) == 1


def test_every_row_and_curve_holds_real_scores():
    found = search(scoring="ssim", n_trials=12)
    rows = zip(found.cv_results_["params"], found.cv_results_["mean_test_score"], strict=True)
    for (params, score), curve in zip(rows, found.curves_, strict=True):
        afresh = skimage_score("ssim", CLEAN, PeronaMalik(**params).transform(NOISY))
        assert score == pytest.approx(afresh, abs=1e-4)
        assert curve["ssim"][curve["n_iter"].index(params["n_iter"])] == score


def test_a_grid_equals_grid_search_cv_with_one_run_for_all_iteration_counts():
    grid = {"K": [10, 30], "dt": [0.1, 0.2], "n_iter": [1, 4, 30, 60]}
    found = search(ranges=grid, sampler="grid")
    everything = [(np.arange(len(NOISY)),) * 2]
    plain = GridSearchCV(PeronaMalik(), grid, cv=everything).fit(NOISY, CLEAN)
    assert found.cv_results_["params"] == plain.cv_results_["params"]
    for column in ("mean_test_score", "rank_test_score"):
        np.testing.assert_allclose(found.cv_results_[column], plain.cv_results_[column])
    assert found.best_params_ == plain.best_params_
    assert len(found.study_.trials) == 4


def test_25_trials_reach_a_75_point_grid():
    grid = {"K": [5, 10, 20, 40, 80], "dt": [0.05, 0.15, 0.25], "n_iter": [5, 10, 20, 40, 80]}
    results = (PeronaMalik(**params).transform(NOISY) for params in ParameterGrid(grid))
    best = max(skimage_score("ssim", CLEAN, each) for each in results)
    assert search(scoring=ssim_scorer, n_trials=25).best_score_ >= best


def test_two_metrics_give_a_front_and_the_first_picks_the_winner():
    found = search(scoring=["ssim", "psnr"], n_trials=12)
    results, smooth = found.cv_results_, found.transform(NOISY)
    assert found.best_score_ == results["mean_test_ssim"].max()
    for metric in ("psnr", "ssim"):
        score = results[f"mean_test_{metric}"][found.best_index_]
        assert score == pytest.approx(skimage_score(metric, CLEAN, smooth), abs=1e-9)
    for trial in found.study_.trials:
        curve = np.array(trial.user_attrs["result"]["curve"]["mean"])
        # A trial that takes the lead on the first metric stays at that peak, or it could not win.
        leads = curve[:, 0].max() > results["mean_test_ssim"][: trial.number].max(initial=0)
        assert trial.values == list(curve[curve[:, 0 if leads else trial.number % 2].argmax()])


@pytest.mark.parametrize("sampler", ["tpe", "random"])
def test_a_seed_repeats_a_search(sampler):
    first, again, other = (search(sampler=sampler, n_trials=11, random_state=s) for s in (1, 1, 2))
    assert first.cv_results_["params"] == again.cv_results_["params"]
    assert first.cv_results_["params"] != other.cv_results_["params"]


def test_scale_changes_neither_scores_nor_choices():
    noisy = NOISY.clip(0, 255).astype(np.uint8)
    for metric in ("psnr", "ssim"):
        bytes_, unit = (
            search(X=noisy, scoring=metric),
            search(None, None, noisy / 255, CLEAN / 255, scoring=metric),
        )
        assert unit.best_score_ == pytest.approx(bytes_.best_score_, rel=1e-3)
        assert unit.noisy_scores_[metric] == pytest.approx(bytes_.noisy_scores_[metric])
        assert unit.best_params_["K"] * 255 == pytest.approx(bytes_.best_params_["K"], rel=0.02)


@pytest.mark.parametrize(
    "name", ["HeatEquation", "DirectionalDiffusion", "EdgeEnhancingDiffusion", "CurvatureMotion"]
)
def test_every_denoiser_has_ranges_that_are_stable_and_useful(name):
    found = search(getattr(skdiffusion, name)(), sampler="random")
    assert set(found.cv_results_["state"]) == {"complete"}
    assert found.best_score_ > np.mean(found.noisy_scores_["psnr"]) + 3


def test_colour_and_grey_images_of_different_sizes():
    clean = [data.astronaut()[60:90, 180:220], CLEAN[0]]
    rng = np.random.default_rng(0)
    noisy = [(image + rng.normal(0, 20, image.shape)).astype(np.float32) for image in clean]
    found = search(X=noisy, y=clean, scoring="ssim", n_trials=3)
    assert found.best_score_ == pytest.approx(skimage_score("ssim", clean, found.transform(noisy)))
    assert max(found.curves_[0]["ssim"]) <= found.best_score_


def test_layouts_of_the_same_images_give_the_same_search():
    stacked = search(n_trials=3)
    flat = search(
        PeronaMalik(image_shape=(40, 40)),
        None,
        NOISY.reshape(2, -1),
        CLEAN.reshape(2, -1),
        n_trials=3,
    )
    first = search(PeronaMalik(channel_axis=0), None, NOISY[:, None], CLEAN[:, None], n_trials=3)
    assert (
        flat.cv_results_["params"] == first.cv_results_["params"] == stacked.cv_results_["params"]
    )
    assert flat.transform(NOISY.reshape(2, -1)).shape == (2, 1600)


def test_any_step_of_a_nested_pipeline():
    inner = Pipeline([("heat", HeatEquation()), ("skip", "passthrough")])
    found = search(Pipeline([("first", inner), ("last", PeronaMalik())]))
    assert {"first__heat__n_iter", "last__K", "last__n_iter"} <= found.best_params_.keys()
    assert found.best_score_ == pytest.approx(skimage_score("psnr", CLEAN, found.transform(NOISY)))
    assert found.curves_[0]["param"] == "last__n_iter"


def test_a_step_itself_can_be_searched():
    candidates = [HeatEquation(n_iter=40), PeronaMalik(K=20, n_iter=8), "passthrough"]
    found = search(Pipeline([("smooth", HeatEquation())]), {"smooth": candidates})
    assert found.best_params_["smooth"] is candidates[1]
    assert found.cv_results_["state"] == ["complete"] * 3


def test_a_pipeline_that_changes_the_shape():
    colour = np.repeat(NOISY[..., None], 3, axis=-1)
    found = search(make_pipeline(Grayscale(), PeronaMalik()), X=colour, n_trials=3)
    assert found.best_score_ == pytest.approx(search(n_trials=3).best_score_)


def test_a_transformer_that_learns():
    noisy, clean = (each.reshape(20, -1) for each in photographs(20, side=12))
    found = search(PCA(), {"n_components": [2, 3]}, noisy, clean[:, :3], sampler="grid")
    assert found.cv_results_["state"] == ["failed", "complete"]
    assert found.transform(noisy).shape == (20, 3)


def test_a_transformer_that_works_in_place_harms_no_image():
    noisy = NOISY.copy()
    found = search(Blur(fault="in place"), {"sigma": [1.0, 2.0]}, noisy, sampler="grid")
    np.testing.assert_array_equal(noisy, NOISY)
    expected = [skimage_score("psnr", CLEAN, Blur(s).transform(NOISY / 2)) for s in (1.0, 2.0)]
    np.testing.assert_allclose(found.cv_results_["mean_test_score"], expected)


class _OwnHeat(PDEFilter):
    def operator(self, spacing):
        return NumpyOperator(lambda u: np.stack([ndimage.laplace(c) for c in u]), step_limit=0.25)


def test_a_users_own_filter_is_tuned_along_its_trajectory():
    own, ours = search(_OwnHeat(), n_trials=3), search(HeatEquation(), n_trials=3)
    assert own.best_score_ == pytest.approx(ours.best_score_, abs=0.05)
    assert len(own.curves_[0]["n_iter"]) > 2


@pytest.mark.parametrize(
    "estimator", [PeronaMalik(), make_pipeline(HeatEquation(n_iter=0), PeronaMalik())]
)
def test_without_clean_images_the_result_is_nearly_as_good(estimator):
    noisy, clean = photographs(side=96)
    ranges = None if isinstance(estimator, PeronaMalik) else {"peronamalik__K": [2, 15, 400]}
    blind, informed = (search(estimator, ranges, noisy, y) for y in (None, clean))
    true_score = skimage_score("psnr", clean, blind.transform(noisy))
    assert true_score > informed.best_score_ - 0.5
    assert blind.estimated_
    assert not informed.estimated_
    assert blind.best_score_ == pytest.approx(
        skimage_score("psnr", clean, blind.transform(noisy), blind.data_range_), abs=2.5
    )


def test_clone_pickle_and_cross_validation(tmp_path):
    found = search(storage=tmp_path / "trials.log", n_trials=2)
    restored = pickle.loads(pickle.dumps(found))
    np.testing.assert_array_equal(restored.transform(NOISY), found.transform(NOISY))
    assert len(restored.study_.trials) == 2
    with pytest.raises(NotFittedError):
        clone(found).transform(NOISY)
    assert found.estimator.K == "auto"
    scores = cross_val_score(clone(found).set_params(storage=None), NOISY, CLEAN, cv=2)
    assert (scores > 24).all()


def test_output_containers_and_feature_names_pass_through_a_search():
    frame = pd.DataFrame(NOISY.reshape(2, -1)).add_prefix("pixel")
    tuner = DiffusionSearch(PeronaMalik(image_shape=(40, 40)), n_trials=2)
    pipeline = clone(make_pipeline(tuner).set_output(transform="pandas"))
    result = pipeline.fit_transform(frame, CLEAN.reshape(2, -1))
    assert list(result.columns) == list(pipeline.get_feature_names_out()) == list(frame.columns)
    assert list(pipeline[0].feature_names_in_) == list(frame.columns)


@pytest.mark.parametrize(
    "config", [{"transform_output": "pandas"}, {"enable_metadata_routing": True}]
)
def test_scikit_learns_global_settings_change_no_search(config):
    def scores():
        tuner = DiffusionSearch(
            make_pipeline(HeatEquation(n_iter=1), PeronaMalik()), n_trials=2, random_state=0
        )
        return cross_val_score(make_pipeline(tuner), NOISY, CLEAN, cv=2, error_score="raise")

    expected = scores()
    with config_context(**config):
        np.testing.assert_array_equal(scores(), expected)


def test_a_series_of_images():
    X, y = (pd.Series(list(each), index=[7, 3]) for each in (NOISY, CLEAN))
    pipeline = make_pipeline(PeronaMalik(), HeatEquation(n_iter=1))
    options = {"ranges": {"peronamalik__n_iter": Range(1, 9)}, "cv": 2}
    assert (
        search(pipeline, X=X, y=y, **options).best_score_ == search(pipeline, **options).best_score_
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": PeronaMalik}, "must be a transformer"),
        ({"estimator": Blur()}, "Give param_distributions"),
        ({"ranges": {"k": [1]}}, "no parameter 'k'. Did you mean 'K'"),
        ({"estimator": make_pipeline(PeronaMalik()), "ranges": {"K": [1]}}, "peronamalik__K"),
        ({"ranges": {"K": 5}}, "Cannot search K over 5"),
        ({"ranges": {"K": []}}, "empty"),
        ({"ranges": [("K", [1])]}, "must be a dict"),
        ({"initial_params": [{"K": 1e9}]}, "K is not in its range"),
        ({"initial_params": {"K": 9}}, "must be a list of dicts"),
        ({"callbacks": print}, "must be a list of functions"),
        ({"timeout": -1}, "timeout must be"),
        ({"scoring": "no.such.metric"}, "Cannot import"),
        ({"scoring": [max, max]}, "different names"),
        ({"ranges": {"K": Range(9.0, 1.0)}}, "range of K is not valid"),
        ({"ranges": {"dt": Range(0.3, 0.5)}}, "above the stability limit of 0.25"),
        ({"ranges": {"dt": [0.3]}, "sampler": "grid"}, "above the stability limit of 0.25"),
        ({"scoring": "mse"}, "scoring must be"),
        ({"sampler": "bayes"}, "sampler must be"),
        ({"n_trials": 0}, "n_trials must be"),
        ({"n_trials": None}, "whole grid"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"data_range": -1}, "data_range must be"),
        ({"y": CLEAN[:1]}, "2 noisy images but 1 clean"),
        ({"y": CLEAN[:, 1:]}, r"\(40, 40\), but its clean image has \(39, 40\)"),
        ({"y": [0, 1]}, "y must hold the clean images"),
        ({"y": None, "scoring": "ssim"}, "SSIM cannot be estimated"),
        ({"X": NOISY * np.nan}, "NaN"),
        ({"X": NOISY[:, :8], "y": CLEAN[:, :8], "scoring": "ssim"}, "^SSIM needs"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search(**options)
