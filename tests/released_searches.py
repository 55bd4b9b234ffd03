"""The searches in released/searches.log, which release 1.0.0 ran with three trials each."""

import numpy as np
from optuna.distributions import IntDistribution
from sklearn.pipeline import Pipeline

from skdiffusion import DiffusionSearch, HeatEquation, PeronaMalik
from skdiffusion.baselines import Median
from skdiffusion.filters import Range

_rows, _columns = np.indices((48, 48))
CLEAN = np.array([60 + 100 * (_columns > 15 + i) + _rows for i in range(2)], np.uint8)
NOISY = (CLEAN + np.random.RandomState(0).normal(0, 15, CLEAN.shape)).astype(np.float32)

_two_steps = Pipeline([("heat", HeatEquation(n_iter=2)), ("median", Median())])
SEARCHES = {
    "own ranges": (PeronaMalik(), None, {}),
    "two metrics": (PeronaMalik(), None, {"scoring": ["psnr", "ssim"]}),
    "automatic K": (PeronaMalik(), {"dt": Range(0.05, 0.2), "n_iter": Range(1, 30)}, {}),
    "stepped grid": (
        PeronaMalik(),
        {"K": [10, 20, 30, 40], "n_iter": IntDistribution(5, 50, step=5)},
        {"sampler": "grid"},
    ),
    "earlier step": (_two_steps, {"heat__n_iter": Range(1, 30)}, {}),
    "list of steps": (
        _two_steps,
        {"heat": [HeatEquation(), PeronaMalik(K=20, n_iter=5), Median(), "passthrough"]},
        {"sampler": "grid"},
    ),
}


def run(name, storage, n_trials):
    estimator, ranges, options = SEARCHES[name]
    options = {"storage": storage, "study_name": name, "n_trials": n_trials, **options}
    return DiffusionSearch(estimator, ranges, random_state=0, **options).fit(NOISY, CLEAN)
