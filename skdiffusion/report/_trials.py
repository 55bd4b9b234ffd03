"""Trials from a search's `cv_results_`."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skdiffusion.report._model import Curve, Method, Trial, Value

_MEAN = "mean_test_"


def plain_params(params: Mapping[str, object]) -> dict[str, Value]:
    """Return the parameters with numbers and strings as they are, and anything else as text."""
    return {name: _plain(value) for name, value in params.items()}


def _plain(value: object) -> Value:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    text = getattr(value, "__name__", None) or repr(value)
    # An address would make two reports of the same search differ.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def metric_names(cv_results: Mapping[str, Any]) -> list[str]:
    """Return the names of the scores in `cv_results`: "score" if there is only one."""
    return [key.removeprefix(_MEAN) for key in cv_results if key.startswith(_MEAN)]


def read_trials(
    cv_results: Mapping[str, Any],
    curves: Sequence[Mapping[str, Any] | None] | None = None,
    *,
    metric: str = "score",
) -> list[Trial]:
    """Return one trial for each row of `cv_results`.

    `curves` is aligned with the rows. `metric` names the column that scikit-learn calls "score".
    """
    curves = curves or [None] * len(cv_results["params"])
    columns = {name: cv_results[_MEAN + name] for name in metric_names(cv_results)}
    if list(columns) == ["score"]:
        columns = {metric: columns["score"]}

    runs = cv_results.get("trial", range(len(curves)))
    trials = []
    for row, params in enumerate(cv_results["params"]):
        scores = {name: float(column[row]) for name, column in columns.items()}
        trial = Trial(number=row, params=plain_params(params), scores=scores)
        # A grid has a row for each step count of a run, and they all hold that run's curve.
        if row == 0 or runs[row] != runs[row - 1]:
            trial.curve = _read_curve(curves[row])
        if "state" in cv_results:
            trial.state, trial.reason = cv_results["state"][row], cv_results["reason"][row]
        elif all(math.isnan(score) for score in scores.values()):
            trial.state = "failed"
        trials.append(trial)
    return trials


def _read_curve(curve: Mapping[str, Any] | None) -> Curve | None:
    if curve is None:
        return None
    return Curve(
        param=curve["param"],
        n_iter=[int(count) for count in curve["n_iter"]],
        scores={
            name: [float(score) for score in scores]
            for name, scores in curve.items()
            if name not in ("param", "n_iter")
        },
    )


def ranked_trials(trials: Sequence[Trial], metric: str) -> list[Trial]:
    """Return the complete trials that have a score, best first."""
    scored = [
        trial
        for trial in trials
        if trial.state == "complete" and not math.isnan(trial.scores.get(metric, math.nan))
    ]
    return sorted(scored, key=lambda trial: -trial.scores[metric])


def chosen_trial(method: Method, metric: str) -> Trial | None:
    """Return the trial whose parameters the method uses."""
    ranked = ranked_trials(method.trials, metric)
    named = [trial for trial in ranked if trial.number == method.best_trial]
    return next(iter(named or ranked), None)
