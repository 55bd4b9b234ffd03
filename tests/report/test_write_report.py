import base64
import html
import io
import pickle
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.stats import loguniform, ttest_rel
from skimage.feature import match_template
from skimage.metrics import peak_signal_noise_ratio
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, RandomizedSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdiffusion import AddNoise, DiffusionSearch, EdgeDetector, Flatten, HeatEquation, PeronaMalik
from skdiffusion.baselines import TotalVariation
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.report import write_report
from skdiffusion.report._candidates import read_candidates

pytestmark = pytest.mark.filterwarnings("ignore:.*(edge|end) of:UserWarning")
TEST_IMAGES = re.compile("(?<!t-)test")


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
    assert "K × n_iter" in page["explore"]
    assert "Score against n_iter" in page["explore"]
    assert not TEST_IMAGES.search(page.text)
    assert "data:image" not in page.source


def test_given_images_are_scored_and_shown(grid, write):
    noisy, clean = pairs(seed=1)
    page = write(grid, noisy=noisy, clean=clean)
    for reference, result in zip(clean, grid.transform(noisy), strict=True):
        assert f"{peak_signal_noise_ratio(reference, result, data_range=255):.2f}" in page["images"]
    assert "4 supplied images" in page["result"]
    assert "Residual" in page["pictures"]
    assert not TEST_IMAGES.search(page.text)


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
    assert "Pareto front" in page["trials"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning", "ignore::UserWarning")
def test_failed_candidates_are_counted_and_never_win(write):
    search = GridSearchCV(HeatEquation(n_iter=2), {"dt": [9.0, 0.2, 0.1]}, cv=2).fit(*pairs())
    page = write(search)
    assert "3 trials, 1 failed" in page["trials"]
    assert f"dt={search.best_params_['dt']}" in page["parameters"]


@pytest.mark.parametrize(("counts", "is_on_edge"), [([20, 40, 80], True), ([0, 2, 80], False)])
def test_a_best_value_on_the_edge_of_a_grid_is_pointed_out(write, counts, is_on_edge):
    search = GridSearchCV(HeatEquation(), {"n_iter": counts}, cv=2).fit(*pairs())
    assert ("on the edge of its grid" in write(search)["parameters"]) == is_on_edge


def test_a_grid_keeps_one_curve_for_each_run():
    space = {"K": [10, 20], "n_iter": [1, 2, 4]}
    search = DiffusionSearch(PeronaMalik(), space, sampler="grid", n_trials=None).fit(*pairs())
    trials = read_candidates(search.cv_results_, ["psnr"], search.curves_)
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
    assert "PCA(n_components=9)" in page["trials"]
    assert "Residual" in page["pictures"]

    bare = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 3]}, cv=2).fit(X, y)
    assert "Score against n_neighbors" in write(bare)["explore"]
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
    assert "K × n_iter" in page["explore"]
    assert not TEST_IMAGES.search(page.text)


def test_a_search_without_references_says_that_it_estimates(write):
    noisy, clean = pairs()
    search = DiffusionSearch(HeatEquation(), n_trials=2, random_state=0).fit(noisy)
    assert "Every score on this page is an estimate" in write(search)["result"]
    measured = write(search, noisy=noisy, clean=clean)["result"]
    assert "scores of its candidates are estimates" in measured
    assert "Every score" not in measured


def test_a_result_with_other_channels_has_no_residual(write):
    noisy, clean = pairs((4, 24, 24, 3))
    edges = EdgeDetector().transform(clean)
    pipeline = make_pipeline(HeatEquation(), EdgeDetector())
    search = GridSearchCV(pipeline, {"heatequation__n_iter": [1, 4]}, cv=2).fit(noisy, edges)
    page = write(search, noisy=noisy, clean=edges)
    assert "Residual" not in page["pictures"]
    assert "noisy input" not in page["result"]


def searches_of(page):
    return {each["name"]: each for each in page.data["levels"][0]["methods"].values()}


def test_a_candidate_is_marked_if_a_paired_test_cannot_tell_it_from_the_winner(write):
    space = {"K": [10, 30, 31, 32], "n_iter": [8, 9]}
    search = GridSearchCV(PeronaMalik(), space, cv=4).fit(*pairs())
    folds = np.array([search.cv_results_[f"split{k}_test_score"] for k in range(4)]).T
    expected = [ttest_rel(row, folds[search.best_index_]).pvalue > 0.05 for row in folds]
    rows = searches_of(write(search))["PeronaMalik"]["candidates"]
    assert [row.get("isTied", False) for row in rows] == expected
    assert 0 < sum(expected) < 7
    assert [row["spread"] for row in rows] == pytest.approx(folds.std(axis=1))


def test_several_filters_in_one_grid_are_compared_as_methods(write):
    space = [
        {"f": [PeronaMalik()], "f__K": [5, 10], "f__n_iter": [1, 2]},
        {"f": [TotalVariation()], "f__weight": [10, 20, 40]},
        {"f": ["passthrough"]},
    ]
    pipeline = Pipeline([("f", PeronaMalik()), ("last", HeatEquation(n_iter=0))])
    search = GridSearchCV(pipeline, space, cv=4).fit(*pairs())
    page = write(search)
    sizes = {name: len(each["candidates"]) for name, each in searches_of(page).items()}
    names = ["TotalVariation", "PeronaMalik", "passthrough"]
    assert "TotalVariation, PeronaMalik or passthrough → HeatEquation" in page["header"]
    assert sizes == dict(zip(names, [3, 4, 1], strict=True))
    lead = search.best_score_ - search.cv_results_["mean_test_score"][:4].max()
    assert f"{names[0]} wins by {lead:.2f} dB" in page["result"]
    assert "4 validation folds" in page["methods"]
    assert page.data["levels"][0]["opening"] == {"method": "0", "explored": "0"}

    # On images without noise, the method that the search liked least is the best.
    clean = pairs()[1]
    other = write(search, noisy=clean + 1, clean=clean)
    assert f"The search itself chose {names[0]}" in other["result"]


def test_two_functions_of_one_name_are_two_choices(write):
    space = {"func": [lambda X: X, lambda X: X + 9], "validate": [False]}
    search = GridSearchCV(FunctionTransformer(), space, cv=2, scoring=psnr_scorer).fit(*pairs())
    axis = searches_of(write(search))["FunctionTransformer"]["axes"][0]
    assert axis["labels"] == ["<lambda>", "<lambda> #2"]


def test_a_classifier_of_pixels_is_scored_on_its_labels(write):
    noisy, clean = pairs()
    noisy, masks = 4 * noisy - 3 * clean, clean > 125
    pipeline = make_pipeline(HeatEquation(), Flatten(rows="pixels"), GaussianNB())
    search = DiffusionSearch(pipeline, {"heatequation__n_iter": [0, 1]}, sampler="grid", cv=2)
    page = write(search.fit(noisy, masks), noisy=noisy, clean=masks)
    assert f"scores {np.mean(search.predict(noisy) == masks.ravel()):.4f}" in page["result"]
    assert "Reference" in write(search)["pictures"]
    assert "dB" not in page.text


def test_the_rounds_of_a_halving_search_are_kept_apart(write):
    space = {"K": [10, 20, 30], "n_iter": [3, 8, 20]}
    search = HalvingGridSearchCV(PeronaMalik(), space, cv=2, factor=4, random_state=0)
    results = search.fit(*pairs((16, 16, 16))).cv_results_
    last = np.sort(results["mean_test_score"][results["iter"] == 1])
    page = write(search)
    assert "1 method · 9 candidates" in page["header"]
    assert f"next candidate {last[-1] - last[-2]:+.2f} dB of 9 candidates" in page["result"]
    assert "3 complete candidates of the last round" in page["trials"]
    rows = searches_of(page)["PeronaMalik"]["candidates"]
    assert {row["round"] for row in rows if "gap" in row} == {1}


@pytest.mark.filterwarnings("ignore")
def test_an_optuna_search(write):
    integration = pytest.importorskip("optuna_integration")
    from optuna.distributions import CategoricalDistribution, FloatDistribution

    space = {"K": FloatDistribution(5, 80), "dt": CategoricalDistribution([0.1, 9.0])}
    search = integration.OptunaSearchCV(
        PeronaMalik(n_iter=3), space, cv=2, n_trials=6, random_state=0, verbose=0
    )
    page = write(search.fit(*pairs()), noisy=pairs()[0])
    assert f"scores {search.best_score_:.2f} dB" in page["result"]
    assert f"K={search.best_params_['K']}" in page["parameters"]
    failed = sum(trial.params["dt"] == 9 for trial in search.trials_)
    assert f"6 trials, {failed} failed" in page["trials"]


def dice(estimator, X, y):
    found = zip(estimator.transform(X), y, strict=True)
    return np.mean(
        [2 * ((a > 0) & (b > 0)).sum() / ((a > 0).sum() + (b > 0).sum()) for a, b in found]
    )


@pytest.mark.parametrize("label", [True, np.uint8(255)])
def test_masks_are_scored_by_the_searchs_own_scorer(write, label):
    noisy, clean = pairs()
    noisy, masks = 3 * noisy - 2 * clean, (clean > 125) * label
    pipeline = make_pipeline(HeatEquation(), FunctionTransformer(lambda X: (X > 125) * label))
    search = GridSearchCV(pipeline, {"heatequation__n_iter": [0, 1]}, cv=2, scoring=dice)
    page = write(search.fit(noisy, masks), noisy=noisy, clean=masks)
    assert f"scores {dice(search, noisy, masks):.4f} Dice" in page["result"]
    assert f"image 2 {dice(search, noisy[2:3], masks[2:3]):.4f}" in page["images"]
    for word in ("dB", "PSNR", "noisy input", "Residual"):
        assert word not in page.text


@pytest.mark.parametrize("make", [partial(GridSearchCV, cv=2), DiffusionSearch])
def test_a_pipeline_that_adds_noise_is_compared_with_that_noise(write, make):
    clean, noise = pairs()[1], AddNoise(sigma=20, random_state=0)
    pipeline = make_pipeline(noise, PeronaMalik(n_iter=5))
    search = make(pipeline, {"peronamalik__K": [10, 30]}).fit(clean, clean)
    assert "input" not in write(search)["result"]
    images = zip(clean, noise.transform(clean), strict=True)
    before = np.mean([peak_signal_noise_ratio(*pair, data_range=255) for pair in images])
    page = write(search, noisy=clean, clean=clean)
    assert f"Over the noisy input +{search.score(clean, clean) - before:.2f} dB" in page["result"]

    varied = make(pipeline, {"addnoise__sigma": [10, 30]}).fit(clean, clean)
    assert "varied the noise" in write(varied)["result"]


def overlap(reference, image):
    return 2 * (reference & image).sum() / (reference.sum() + image.sum())


def test_a_cross_validated_choice_of_filters_is_headed_by_its_held_out_score(write):
    noisy, clean = pairs((5, 24, 24))
    noisy, masks = 4 * noisy - 3 * clean, clean > 125
    threshold = FunctionTransformer(lambda X: np.asarray(X) > 125)
    space = [
        {"f": [HeatEquation()], "f__n_iter": [1, 2, 4]},
        {"f": [TotalVariation()], "f__weight": [20, 40]},
    ]
    pipeline = Pipeline([("f", HeatEquation()), ("mask", threshold)])
    search = DiffusionSearch(pipeline, space, scoring=overlap, sampler="grid", cv=3)
    page = write(search.fit(noisy, masks))
    assert f"scores {search.held_out_score_:.4f} overlap on held-out images" in page["result"]
    assert "2 methods · 3 trials · 5 candidates" in page["header"]
    assert f"{search.held_out_scores_['overlap'][4]:.4f}" in page["images"]
    for word in ("dB", "noisy input", "Residual", "Data range"):
        assert word not in page.text
    rows = [row for each in searches_of(page).values() for row in each["candidates"]]
    table = search.cv_results_
    assert sorted((row["trial"], row["scores"][0], row["spread"]) for row in rows) == sorted(
        zip(table["trial"], table["mean_test_score"], table["std_test_score"], strict=True)
    )
    assert all("picture" in row for row in rows)

    expected = np.mean(list(map(overlap, masks[:2], search.transform(noisy[:2]))))
    assert f"{expected:.4f}" in write(search, noisy=noisy[:2], clean=masks[:2])["methods"]


def test_a_search_of_ours_that_ends_in_a_classifier_shows_its_folds(write):
    X, y = (each[:90] for each in load_digits(return_X_y=True))
    pipeline = make_pipeline(HeatEquation(image_shape=(8, 8)), KNeighborsClassifier())
    search = DiffusionSearch(pipeline, {"heatequation__n_iter": [0, 1, 9]}, sampler="grid", cv=3)
    page = write(search.fit(X, y))
    assert f"{search.best_score_:.4f} on 3 validation folds" in page["result"]
    assert "training image" not in page["result"] + page["methods"]
    with pytest.raises(ValueError, match="a label for each image"):
        write(search, noisy=X, clean=y)


def test_a_crop_is_what_its_setting_makes_of_the_busiest_spot(write):
    clean = np.zeros((2, 300, 240), np.float32)
    clean[:, 170:250, 100:180] = 100 + 100 * (np.indices((80, 80)) // 10).sum(axis=0) % 200
    space = {"n_iter": [0, 2, 9], "dt": [0.1, 0.2]}
    search = GridSearchCV(HeatEquation(), space, cv=2).fit(clean + 1, clean)
    page = write(search, noisy=clean)

    def decode(number):
        content = re.search(rf"\.p{number} {{[^,]*,([^)]*)", page.source)[1]
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(content))).convert("L"))

    shown = decode(page.data["levels"][0]["crop"]["noisy"])
    top, left = np.unravel_index(match_template(clean[0], shown).argmax(), (221, 161))
    assert abs(top - 170) < 5 > abs(left - 100)
    rows = searches_of(page)["HeatEquation"]["candidates"]
    for row, params in zip(rows, search.cv_results_["params"], strict=True):
        whole = HeatEquation(**params).transform(clean[0])[top : top + 80, left : left + 80]
        # Black and white are the darkest and the brightest of the spot.
        expected = (whole - 100).clip(0, 100) * 2.55
        np.testing.assert_allclose(decode(row["picture"]), expected, atol=0.51)


def test_the_page_still_shows_from_another_working_folder(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_report(grid, "report.html")
    monkeypatch.chdir(tmp_path.parent)
    assert path._repr_html_().startswith("<iframe")


def test_the_path_shows_the_page_in_a_notebook(grid, tmp_path):
    path = write_report(grid, tmp_path / "report.html")
    assert isinstance(path, Path)
    assert path == tmp_path / "report.html" == pickle.loads(pickle.dumps(path))
    framed = re.match(r'<iframe srcdoc="([^"]*)"', path._repr_html_())
    assert html.unescape(framed[1]) == path.read_text(encoding="utf-8")
    assert path.parent._repr_html_() is None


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
