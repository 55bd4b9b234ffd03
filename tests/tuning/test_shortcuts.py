"""The shortcuts of a search, held against brute force."""

import itertools

import numpy as np
import pytest
from search_support import photographs
from skimage import data
from sklearn.base import clone

from skdiffusion import AddNoise, DiffusionSearch, EdgeEnhancingDiffusion, HeatEquation, PeronaMalik
from skdiffusion.filters import Range
from skdiffusion.metrics import psnr, ssim
from skdiffusion.tuning._task import Task

pytestmark = pytest.mark.filterwarnings("ignore:The best .* edge")

PHANTOM = (data.shepp_logan_phantom() * 255).astype(np.uint8)
# The first is searched whole, the second through every fourth image, the last through patches.
IMAGES = {
    "small": [data.coins()[20:84, 20:84], data.checkerboard()[:48, :48]],
    "many": [data.camera()[100 + 17 * i :, 200 + 5 * i :][:24, :24] for i in range(12)],
    "large": [PHANTOM, data.coins()[:200, :320]],
}
FILTERS = [PeronaMalik(), PeronaMalik(diffusivity="exponential"), EdgeEnhancingDiffusion()]


def dice(reference, image):
    truth, found = reference > 100, image > 100
    return (2 * np.sum(truth & found) + 1) / (truth.sum() + found.sum() + 1)


METRICS = {
    "psnr": ("psnr", lambda x, u: psnr(x, u, 255)),
    "ssim": ("ssim", lambda x, u: ssim(x, u, 255)),
    "dice": (dice, dice),
}
CASES = [
    (seed, *case)
    for seed, case in enumerate(
        itertools.product(IMAGES, ["gaussian", "salt_pepper", "speckle", "poisson"], METRICS)
    )
    if case[0] == "small" or (case[1] in ("gaussian", "salt_pepper") and case[2] != "dice")
]


def brute_force(estimator, noisy, clean, metric):
    stages = estimator.staged_transform(noisy)
    return [np.mean(list(map(metric, clean, stage))) for stage in stages]


@pytest.fixture
def pixels_scored(monkeypatch):
    sizes, score = [], Task.score

    def counting(task, image, results, *fast):
        sizes.append(results[0].size)
        return score(task, image, results, *fast)

    monkeypatch.setattr(Task, "score", counting)
    return sizes


@pytest.mark.parametrize(("seed", "images", "kind", "metric"), CASES)
def test_the_winner_is_that_of_brute_force(seed, images, kind, metric):
    clean, (scoring, function) = IMAGES[images], METRICS[metric]
    noisy = AddNoise(kind=kind, sigma=30, random_state=seed).transform(clean)
    estimator, last = FILTERS[(seed + seed // 3) % 3], 120 if images == "small" else 48
    ranges = {"K": Range(5.0, 100.0, log=True), "n_iter": Range(1, last)}
    options = {"scoring": scoring, "sampler": "random", "n_trials": 7, "random_state": seed}
    found = DiffusionSearch(estimator, ranges, **options).fit(noisy, clean)
    best = max(
        max(brute_force(clone(estimator).set_params(K=K, n_iter=last), noisy, clean, function))
        for K in found.cv_results_["param_K"]
    )
    # Dice jumps by a few pixels from step to step, anywhere along a run.
    assert found.best_score_ == pytest.approx(best, abs=1e-3 if metric == "dice" else 1e-6)


@pytest.mark.parametrize("sampler", ["grid", "tpe"])
@pytest.mark.parametrize("tiles", [1, 5])
def test_a_second_peak_long_after_a_dip_is_found(sampler, tiles):
    clean = [np.tile(data.coins()[20:116, 20:116], (tiles, tiles))]
    noisy = AddNoise(kind="salt_pepper", sigma=30, random_state=0).transform(clean)
    estimator = PeronaMalik(K=15, dt=0.2, n_iter=200)
    curve = np.array(brute_force(estimator, noisy, clean, METRICS["ssim"][1]))
    first_dip = np.flatnonzero(np.diff(curve) < 0)[0]
    assert curve.max() > curve[first_dip] + 0.1
    search = DiffusionSearch(estimator, {"n_iter": Range(1, 200)}, scoring="ssim", sampler=sampler)
    assert search.fit(noisy, clean).best_params_ == {"n_iter": curve.argmax() + 1}


@pytest.mark.parametrize("images", ["many", "large"])
def test_shortcuts_save_work_are_marked_and_can_be_turned_off(images, pixels_scored):
    clean = IMAGES[images]
    noisy = AddNoise(sigma=25, random_state=0).transform(clean)
    ranges = {"K": Range(3.0, 300.0, log=True), "n_iter": Range(1, 60)}
    search = DiffusionSearch(PeronaMalik(), ranges, sampler="random", n_trials=12, random_state=0)
    quick, work = search.fit(noisy, clean), sum(pixels_scored)
    table = quick.cv_results_
    assert "pruned" in table["state"]
    for curve, is_cut, reason in zip(
        quick.curves_, table["cut_short"], table["reason"], strict=True
    ):
        assert is_cut == (curve is None or curve["n_iter"][-1] < 60) == (reason is not None)

    full = clone(search).set_params(shortcuts=False).fit(noisy, clean)
    assert full.best_params_ == quick.best_params_
    assert not full.cv_results_["cut_short"].any()
    assert all(curve["n_iter"] == list(range(1, 61)) for curve in full.curves_)
    assert work < 0.25 * (sum(pixels_scored) - work)


def test_a_very_long_run_ends_long_after_its_peak():
    search = DiffusionSearch(HeatEquation(dt=0.02), {"n_iter": Range(1, 100_000)})
    found = search.fit(*photographs())
    assert 8 * found.best_params_["n_iter"] < found.curves_[0]["n_iter"][-1] < 1000
    assert "long been falling" in found.cv_results_["reason"][0]


@pytest.mark.parametrize("misled", [slice(0, 2), slice(-2, None)])
def test_a_peak_that_the_sample_misplaces_is_found(monkeypatch, misled):
    clean = IMAGES["many"]
    noisy = AddNoise(sigma=25, random_state=0).transform(clean)
    search = DiffusionSearch(PeronaMalik(K=20), {"n_iter": Range(1, 200)})
    expected = search.fit(noisy, clean).best_params_
    monkeypatch.setattr(
        "skdiffusion.tuning._evaluator._near_peaks", lambda curve, _: set(list(curve.means)[misled])
    )
    assert search.fit(noisy, clean).best_params_ == expected
