"""Searches on any metric, with folds, and of pipelines that end in a classifier."""

import functools

import numpy as np
import pytest
from search_support import Blur, photographs
from skimage.metrics import normalized_root_mse, structural_similarity
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import f1_score, make_scorer, mean_squared_error, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdiffusion import DiffusionSearch, FeatureBank, Flatten, HeatEquation, PeronaMalik, Threshold

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge")
NOISY, CLEAN = photographs(7, side=32)
MASKS = CLEAN > 100
GRID = {"K": [5, 20, 80], "n_iter": [1, 4, 16]}


def grid_search(estimator=None, grid=GRID, X=NOISY, y=CLEAN, **options):
    estimator = PeronaMalik() if estimator is None else estimator
    return DiffusionSearch(estimator, grid, sampler="grid", **options).fit(X, y)


def assert_rows_hold(found, function, X=NOISY, y=CLEAN):
    table = found.cv_results_
    rows = zip(table["params"], table["mean_test_score"], found.candidate_scores_, strict=True)
    for params, mean, each in rows:
        results = clone(found.estimator).set_params(**params).fit_transform(X)
        expected = list(map(function, y, results))
        assert each[found.metrics_[0]] == pytest.approx(expected)
        assert mean == pytest.approx(np.mean(expected))
    assert found.score(X, y) == pytest.approx(found.best_score_)


def closeness(reference, image):
    assert reference.shape == image.shape == (32, 32)
    assert reference.dtype == np.uint8
    return -np.abs(reference - image).mean()


def overlap(mask, image):
    return 2 * np.sum(mask & (image > 0)) / (mask.sum() + np.sum(image > 0))


def neg_nrmse(reference, image):
    return -normalized_root_mse(reference, image)


@pytest.mark.parametrize(
    ("scoring", "name", "function"),
    [
        (closeness, "closeness", closeness),
        ({"near": closeness}, "near", closeness),
        ("-skimage.metrics.normalized_root_mse", "neg_normalized_root_mse", neg_nrmse),
        (
            make_scorer(normalized_root_mse, greater_is_better=False),
            "neg_normalized_root_mse",
            neg_nrmse,
        ),
        (
            make_scorer(structural_similarity, data_range=255),
            "structural_similarity",
            functools.partial(structural_similarity, data_range=255),
        ),
        (
            "neg_mean_squared_error",
            "neg_mean_squared_error",
            lambda x, u: -mean_squared_error(x.ravel(), u.ravel()),
        ),
    ],
)
def test_every_form_of_metric_reads_n_iter_off_the_run(scoring, name, function):
    X, y = NOISY[:2], CLEAN[:2]
    found = grid_search(X=X, y=y, scoring=scoring)
    assert found.metrics_ == (name,)
    assert len(found.study_.trials) == 3
    assert_rows_hold(found, function, X, y)


@pytest.mark.parametrize(
    "last", [Threshold(level=100), FunctionTransformer(lambda X: np.asarray(X) > 100)]
)
@pytest.mark.parametrize("scoring", ["dice", "f1", f1_score, overlap])
def test_dice_after_a_threshold(last, scoring):
    pipeline = Pipeline([("smooth", PeronaMalik(K=20)), ("cut", last)])
    X, y = NOISY[:2], MASKS[:2]
    found = grid_search(pipeline, {"smooth__n_iter": [1, 4, 16]}, X, y, scoring=scoring)
    assert len(found.study_.trials) == 1
    assert (found.noisy_scores_, found.data_range_) == ({}, None)
    assert_rows_hold(found, overlap, X, y)


def test_a_later_step_sees_all_the_images_at_once():
    centre = FunctionTransformer(lambda X: X - np.mean(X) + CLEAN.mean())
    pipeline = Pipeline([("smooth", HeatEquation()), ("centre", centre)])
    assert_rows_hold(
        grid_search(pipeline, {"smooth__n_iter": [1, 4]}, scoring=closeness), closeness
    )


def test_a_scorer_that_ranks_pixels():
    found = grid_search(X=NOISY[:1], y=MASKS[:1], scoring="roc_auc")
    assert_rows_hold(found, lambda x, u: roc_auc_score(x.ravel(), u.ravel()), NOISY[:1], MASKS[:1])


def test_references_need_not_be_images():
    def area_error(area, image):
        return -abs(area - np.sum(image > 100))

    areas = MASKS.sum(axis=(1, 2))
    assert_rows_hold(grid_search(y=areas, scoring=area_error), area_error, y=areas)


def test_a_metric_that_changes_its_arguments_harms_nothing():
    def vandal(reference, image):
        score = closeness(reference, image)
        reference[:] = image[:] = 0
        return score

    assert_rows_hold(grid_search(y=CLEAN.copy(), scoring=vandal), closeness)


def test_a_scorer_of_the_estimator_is_given_the_estimator():
    def small_change(estimator, X, y):
        return -estimator.K - np.abs(estimator.transform(X) - y).mean()

    found = grid_search(scoring=small_change)
    assert found.best_params_["K"] == 5
    assert found.best_score_ == pytest.approx(small_change(found.best_estimator_, NOISY, CLEAN))


def test_an_error_that_is_maximised_is_pointed_out():
    with pytest.warns(UserWarning, match="normalized_root_mse is 0 for a perfect result"):
        grid_search(scoring=normalized_root_mse)


def test_dice_of_a_grey_image_is_refused():
    with pytest.raises(ValueError, match="End the pipeline with a Threshold"):
        grid_search(y=MASKS, scoring="dice")


def test_score_keeps_the_data_range_of_the_search():
    found = grid_search(X=NOISY * 8, y=CLEAN * 8.0)
    dim = CLEAN[:1] * 0.5
    error = np.mean((found.transform(dim + 1) - dim) ** 2)
    assert found.score(dim + 1, dim) == pytest.approx(10 * np.log10(found.data_range_**2 / error))


def test_images_on_different_scales_are_pointed_out():
    with pytest.warns(UserWarning, match="different scales"):
        grid_search(y=CLEAN / 255)


@pytest.mark.parametrize("cv", [3, ShuffleSplit(4, test_size=2, random_state=0), GroupKFold(2)])
def test_folds_equal_grid_search_cv_with_one_run_for_all_of_them(cv):
    groups = [0, 0, 1, 1, 2, 2, 2] if isinstance(cv, GroupKFold) else None
    found = DiffusionSearch(PeronaMalik(), GRID, sampler="grid", cv=cv).fit(NOISY, CLEAN, groups)
    plain = GridSearchCV(PeronaMalik(), GRID, cv=cv).fit(NOISY, CLEAN, groups=groups)
    for column in (name for name in plain.cv_results_ if "_test_" in name):
        np.testing.assert_allclose(found.cv_results_[column], plain.cv_results_[column])
    assert (found.best_params_, found.n_splits_) == (plain.best_params_, plain.n_splits_)
    assert found.study_.best_value == found.best_score_
    assert len(found.study_.trials) == 3


def test_the_held_out_score_is_that_of_searching_without_each_fold():
    noisy = CLEAN + (NOISY - CLEAN) * np.array([0.2, 0.2, 0.3, 1, 1, 3, 3])[:, None, None]
    found = grid_search(X=noisy, cv=3)
    folds = [
        grid_search(X=noisy[train], y=CLEAN[train]).score(noisy[test], CLEAN[test])
        for train, test in KFold(3).split(noisy)
    ]
    assert found.held_out_score_ == pytest.approx(np.mean(folds))
    assert np.mean(found.held_out_scores_["psnr"][:3]) == pytest.approx(folds[0])
    assert found.held_out_score_ < found.best_score_ - 1


def test_a_step_that_learns_never_sees_its_test_fold():
    seen = []

    class Spy(Blur):
        def fit(self, X, y=None):
            seen.append(len(X))
            return super().fit(X)

    grid_search(Spy(), {"sigma": [1.0]}, cv=7)
    assert seen == [6] * 7 + [7]


@pytest.mark.parametrize("options", [{}, {"scoring": "neg_log_loss", "cv": 3}])
def test_a_pipeline_that_ends_in_a_classifier_equals_grid_search_cv(options):
    X, y = (each[:150] for each in load_digits(return_X_y=True))
    pipeline = make_pipeline(HeatEquation(image_shape=(8, 8)), PCA(8), GaussianNB())
    grid = {"heatequation__n_iter": [0, 2, 30]}
    found = grid_search(pipeline, grid, X, y, **options)
    plain = GridSearchCV(pipeline, grid, **options).fit(X, y)
    for column in (name for name in plain.cv_results_ if "_test_" in name):
        np.testing.assert_allclose(found.cv_results_[column], plain.cv_results_[column])
    np.testing.assert_allclose(found.predict_proba(X), plain.predict_proba(X))
    assert found.score(X, y) == pytest.approx(plain.score(X, y))
    assert is_classifier(found)
    assert list(found.classes_) == list(range(10))
    assert found.held_out_score_ <= found.best_score_


@pytest.mark.parametrize("scoring", ["psnr", "dice"])
def test_a_classifier_of_pixels_is_validated_on_whole_images(scoring):
    pipeline = make_pipeline(HeatEquation(), Flatten(rows="pixels"), GaussianNB())
    found = grid_search(pipeline, {"heatequation__n_iter": [0, 3]}, y=MASKS, cv=7, scoring=scoring)
    fitted = clone(pipeline).set_params(**found.best_params_).fit(NOISY[1:], MASKS[1:].ravel())
    labels, mask = fitted.predict(NOISY[:1]), MASKS[0].ravel()
    expected = overlap(mask, labels) if scoring == "dice" else np.mean(labels == mask)
    assert found.cv_results_["split0_test_score"][found.best_index_] == pytest.approx(expected)


def test_the_labels_of_pixels_may_be_one_row():
    pipeline = make_pipeline(FeatureBank(output="pixels"), GaussianNB())
    grid = {"gaussiannb__var_smoothing": [1e-9, 100.0]}
    flat, shaped = (grid_search(pipeline, grid, y=y, cv=2) for y in (MASKS.ravel(), MASKS))
    assert flat.best_score_ == shaped.best_score_ > 0.8
    assert flat.score(NOISY, MASKS.ravel()) == np.mean(flat.predict(NOISY) == MASKS.ravel())


def test_more_folds_than_images_are_refused():
    with pytest.raises(ValueError, match="cv=8 cannot split 7 images"):
        grid_search(cv=8)
