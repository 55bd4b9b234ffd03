import numpy as np
import pytest
from scipy.stats import loguniform
from skimage.metrics import peak_signal_noise_ratio
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline

from skdiffusion import DiffusionSearch, EdgeDetector, HeatEquation, PeronaMalik
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.report import write_report
from skdiffusion.report._trials import read_trials

pytestmark = pytest.mark.filterwarnings("ignore:.*(edge|end) of:UserWarning")


def pairs(shape=(4, 24, 24), seed=0):
    clean = np.full(shape, 60, np.float32)
    clean[:, shape[1] // 2 :] = 190
    return clean + np.random.default_rng(seed).normal(0, 20, shape).astype("f4"), clean


@pytest.fixture
def write(tmp_path, read_page):
    return lambda search, **given: read_page(write_report(search, tmp_path / "r.html", **given))


@pytest.fixture(scope="module")
def grid():
    space = {"K": [10, 20, 40], "n_iter": [2, 8], "diffusivity": ["rational", "exponential"]}
    return GridSearchCV(PeronaMalik(), space, cv=2).fit(*pairs())


def test_without_images_the_page_shows_validation_scores(grid, write):
    page = write(grid, title="My grid")
    assert "My grid" in page["header"]
    assert f"PeronaMalik scores {grid.best_score_:.2f} dB" in page["result"]
    assert "validation folds" in page["result"]
    assert "noisy=noisy_images" in page["pictures"]
    assert "K × n_iter" in page["sensitivity"]
    assert "Score against iterations" in page["sensitivity"]
    assert "test" not in page.text
    assert "data:image" not in page.source


def test_given_images_are_scored_and_shown(grid, write):
    noisy, clean = pairs(seed=1)
    page = write(grid, noisy=noisy, clean=clean)
    for reference, result in zip(clean, grid.transform(noisy), strict=True):
        assert f"{peak_signal_noise_ratio(reference, result, data_range=255):.2f}" in page["images"]
    assert "4 supplied images" in page["result"]
    assert "Residual" in page["pictures"]
    assert "test" not in page.text


def test_noisy_images_alone_give_pictures_but_no_scores(grid, write):
    page = write(grid, noisy=pairs()[0][0])
    assert "Residual" in page["pictures"]
    assert "images" not in page.sections


@pytest.mark.parametrize(("refit", "first"), [(False, "psnr"), ("ssim", "ssim")])
def test_several_metrics(write, refit, first):
    scoring = {"psnr": psnr_scorer, "ssim": ssim_scorer}
    search = GridSearchCV(HeatEquation(), {"n_iter": [1, 3, 9]}, scoring=scoring, refit=refit, cv=2)
    noisy, clean = pairs()
    page = write(search.fit(noisy, clean), noisy=noisy, clean=clean)
    best = search.cv_results_["params"][search.cv_results_[f"mean_test_{first}"].argmax()]
    assert f"HeatEquation(n_iter={best['n_iter']})" in page["parameters"]
    assert f"tuned for {first.upper()} and" in page["header"]
    assert "Pareto front" in page["sensitivity"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning", "ignore::UserWarning")
def test_failed_candidates_are_counted_and_never_win(write):
    search = GridSearchCV(HeatEquation(n_iter=2), {"dt": [9.0, 0.2, 0.1]}, cv=2).fit(*pairs())
    page = write(search)
    assert "3 trials, 1 failed" in page["sensitivity"]
    assert f"dt={search.best_params_['dt']}" in page["parameters"]


@pytest.mark.parametrize(("counts", "is_on_edge"), [([20, 40, 80], True), ([0, 2, 80], False)])
def test_a_best_value_on_the_edge_of_a_grid_is_pointed_out(write, counts, is_on_edge):
    search = GridSearchCV(HeatEquation(), {"n_iter": counts}, cv=2).fit(*pairs())
    assert ("on the edge of its grid" in write(search)["parameters"]) == is_on_edge


def test_a_grid_keeps_one_curve_for_each_run():
    space = {"K": [10, 20], "n_iter": [1, 2, 4]}
    search = DiffusionSearch(PeronaMalik(), space, sampler="grid", n_trials=None).fit(*pairs())
    trials = read_trials(search.cv_results_, search.curves_, metric="psnr")
    assert len(trials) == 6
    assert [trial.curve.n_iter for trial in trials if trial.curve] == [[1, 2, 4]] * 2


def test_a_classifier_pipeline_shows_its_accuracy_and_its_filter(write):
    X, y = (each[:90] for each in load_digits(return_X_y=True))
    heat = HeatEquation(image_shape=(8, 8), n_iter=1)
    pipeline = Pipeline([("smooth", heat), ("pca", PCA(5)), ("knn", KNeighborsClassifier())])
    space = [
        {"smooth__n_iter": [0, 2], "knn__weights": ["uniform", "distance"]},
        {"pca": ["passthrough", PCA(9)]},
    ]
    search = GridSearchCV(pipeline, space, cv=2).fit(X, y)
    page = write(search, noisy=X[:5], clean=X[:5])
    assert f"scores {search.best_score_:.4f} accuracy" in page["result"]
    assert "PCA(n_components=9)" in page["sensitivity"]
    assert "Residual" in page["pictures"]

    bare = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 3]}, cv=2).fit(X, y)
    assert "Score against n_neighbors" in write(bare)["sensitivity"]
    with pytest.raises(TypeError, match="does not filter images"):
        write(bare, noisy=X)


def test_a_random_search_with_a_scorer_of_its_own(write):
    def negative_error(estimator, X, y):
        return -np.abs(estimator.transform(X) - y).mean()

    space = {"K": loguniform(5, 80)}
    search = RandomizedSearchCV(
        PeronaMalik(n_iter=3), space, n_iter=4, scoring=negative_error, cv=2, random_state=77
    )
    page = write(search.fit(*pairs()))
    assert f"scores −{-search.best_score_:#.4g}" in page["result"]
    assert "dB" not in page.text
    assert "K in loguniform(5, 80)" in page["reproduce"]
    assert "77" in page["reproduce"]


@pytest.mark.parametrize(
    ("shape", "layout", "picture"),
    [
        ((2, 24, 24, 3), {}, "webp"),
        ((2, 500), {"ndim": 1}, "svg"),
        ((1, 12, 14, 16), {"ndim": 3}, "webp"),
        ((2, 144), {"image_shape": (12, 12)}, "webp"),
    ],
)
def test_a_diffusion_search_brings_its_own_picture(write, shape, layout, picture):
    search = DiffusionSearch(PeronaMalik(**layout), n_trials=3, random_state=0).fit(*pairs(shape))
    page = write(search)
    assert f"{search.best_score_:.2f} dB on {shape[0]} training image" in page["result"]
    assert f"data:image/{picture}" in page.source
    assert "K × n_iter" in page["sensitivity"]
    assert "test" not in page.text


def test_a_search_without_references_says_that_it_estimates(write):
    noisy, clean = pairs()
    search = DiffusionSearch(HeatEquation(), n_trials=2, random_state=0).fit(noisy)
    assert "Every score on this page is an estimate" in write(search)["result"]
    measured = write(search, noisy=noisy, clean=clean)["result"]
    assert "scores under Sensitivity are estimates" in measured
    assert "Every score" not in measured


def test_a_result_with_other_channels_has_no_residual(write):
    noisy, clean = pairs((4, 24, 24, 3))
    edges = EdgeDetector().transform(clean)
    pipeline = make_pipeline(HeatEquation(), EdgeDetector())
    search = GridSearchCV(pipeline, {"heatequation__n_iter": [1, 4]}, cv=2).fit(noisy, edges)
    page = write(search, noisy=noisy, clean=edges)
    assert "Residual" not in page["pictures"]
    assert "noisy input" not in page["result"]


def test_bad_arguments_leave_an_earlier_report_alone(grid, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    noisy, clean = pairs()
    for search, given, error, message in [
        (DiffusionSearch(PeronaMalik()), {}, NotFittedError, "not fitted"),
        (PeronaMalik(), {}, TypeError, "got a PeronaMalik"),
        (grid, {"clean": clean}, ValueError, "without noisy"),
        (grid, {"noisy": noisy, "clean": clean[:3]}, ValueError, "4 noisy images but 3 clean"),
        (grid, {"noisy": noisy, "clean": clean[:, 1:]}, ValueError, r"\(1, 23, 24\)"),
    ]:
        with pytest.raises(error, match=message):
            write_report(search, path, **given)
    with pytest.raises(IsADirectoryError, match="Name the file"):
        write_report(grid, tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
