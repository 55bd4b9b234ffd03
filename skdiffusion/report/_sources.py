"""Fitted searches of any make, in the same terms."""

import copy
import re
from typing import Any

import numpy as np
from optuna.trial import TrialState
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError

from skdiffusion.filters import ImageTransformer
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.report import _format
from skdiffusion.report._candidates import fold_scores, metric_names, plain_params
from skdiffusion.report._model import ImageScores
from skdiffusion.report._steps import flat_steps, step_names
from skdiffusion.tuning import DiffusionSearch
from skdiffusion.tuning._internal import score_images

_STATES = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


def read_source(search: Any) -> "Source":
    """Check that this is a fitted search of a known kind, and wrap it."""
    is_search = any(hasattr(search, name) for name in ("param_grid", "param_distributions"))
    if is_search and not hasattr(search, "cv_results_"):
        raise NotFittedError(f"This {type(search).__name__} is not fitted. Call its fit first.")
    if isinstance(search, DiffusionSearch):
        return OwnSource(search)
    if hasattr(search, "cv_results_") and hasattr(search, "estimator"):
        table = _optuna_table(search) if hasattr(search, "trials_") else search.cv_results_
        if "params" in table and metric_names(table):
            return Source(search, table)
    raise TypeError(
        "write_report takes a fitted DiffusionSearch, GridSearchCV, RandomizedSearchCV, halving "
        f"search or OptunaSearchCV, then a path; got a {type(search).__name__}."
    )


def _optuna_table(search: Any) -> dict[str, Any]:
    """OptunaSearchCV's `cv_results_` lacks the parameters and the states."""
    trials = [trial for trial in search.trials_ if trial.state in _STATES]
    columns = dict.fromkeys(name for trial in trials for name in trial.user_attrs)
    return {name: [trial.user_attrs.get(name, np.nan) for trial in trials] for name in columns} | {
        "mean_test_score": [np.nan if trial.value is None else trial.value for trial in trials],
        "params": [trial.params for trial in trials],
        "trial": [trial.number for trial in trials],
        "state": [_STATES[trial.state] for trial in trials],
    }


class Source:
    """A search that scores its candidates on validation folds, as scikit-learn's do."""

    #: Whether a candidate has a score for each validation fold, and not for each image.
    scores_folds = has_folds = True

    def __init__(self, search: Any, table: dict[str, Any]) -> None:
        self.search, self.table = search, table
        self.metrics = self._metrics()
        self._names: dict[str, tuple[str, ...]] = {}
        self._fixed = search.estimator.get_params()

    @property
    def best_index(self) -> int | None:
        """The winner's row, which several metrics without a refit leave open."""
        if hasattr(self.search, "trials_"):
            is_won = "complete" in self.table["state"]
            return self.table["trial"].index(self.search.best_index_) if is_won else None
        index = getattr(self.search, "best_index_", None)
        return None if index is None else int(index)

    @property
    def rounds(self) -> list[str]:
        resource = getattr(self.search, "resource", None)
        return [
            _format.count(amount, "sample") if resource == "n_samples" else f"{resource} = {amount}"
            for amount in getattr(self.search, "n_resources_", [])
        ]

    def paired_scores(self) -> list[Any]:
        """Return each row's scores on the same images or folds, or None."""
        return fold_scores(self.table, self.metrics)

    def estimator(self, row: int) -> Any:
        """Return a row's estimator, unfitted."""
        return self._with(self.table["params"][row])

    def chain(self, row: int) -> tuple[str, ...]:
        """Name the steps that a row runs, which a search over steps changes."""
        replaced = {
            name: value
            for name, value in self.table["params"][row].items()
            if _is_step(value) or _is_step(self._fixed.get(name))
        }
        key = repr(replaced)
        if key not in self._names:
            self._names[key] = step_names(self._with(replaced))
        return self._names[key]

    def score_images(self, estimator: Any, X: Any, y: Any) -> ImageScores:
        """Score each image as the search did, unless that was with PSNR or SSIM."""
        scorers = self.search.scorer_
        if not isinstance(scorers, dict):
            is_stock = self.search.scoring is None and self.metrics == ["psnr"]
            scorers = {} if is_stock else {self.metrics[0]: scorers}
        scores: ImageScores = {}
        for name, scorer in scorers.items():
            for index in range(0 if scorer in (psnr_scorer, ssim_scorer) else len(X)):
                found = scorer(estimator, X[index : index + 1], y[index : index + 1])
                for metric, score in (found if isinstance(found, dict) else {name: found}).items():
                    scores.setdefault(metric, []).append(float(score))
        return scores

    def facts(self) -> dict[str, str]:
        search = self.search
        facts = {"Search": type(search).__name__}
        if getattr(search, "n_splits_", None):
            facts["Validation folds"] = str(search.n_splits_)
        if sampler := getattr(search, "sampler", None):
            facts["Sampler"] = sampler if isinstance(sampler, str) else type(sampler).__name__
        space = getattr(search, "param_grid", None) or getattr(search, "param_distributions", None)
        grids = [space] if isinstance(space, dict) else space or []
        described = (
            ", ".join(f"{name} in {_describe(values)}" for name, values in grid.items())
            for grid in grids
        )
        return facts | {"Parameters": "; or ".join(described) or "the filter's own ranges"}

    def _with(self, params: dict[str, Any]) -> Any:
        return clone(self.search.estimator).set_params(**clone(params, safe=False))

    def _metrics(self) -> list[str]:
        """Name the scores, with the one that the search refits on first."""
        names = metric_names(self.table)
        if names != ["score"]:
            return sorted(names, key=lambda name: name != self.search.refit)
        scoring = self.search.scoring
        if scoring is None:
            steps = flat_steps(self._with(self.table["params"][0]))
            return [_default_metric(steps[-1]) if steps else "score"]
        return [scoring if isinstance(scoring, str) else _scorer_name(scoring)]


class OwnSource(Source):
    """A DiffusionSearch, which scores each image unless a step or a scorer needs several."""

    def __init__(self, search: DiffusionSearch) -> None:
        super().__init__(search, search.cv_results_)
        self.has_folds = hasattr(search, "n_splits_")
        self.scores_images = not search._refits
        self.scores_folds = self.has_folds and not self.scores_images

    def paired_scores(self) -> list[Any]:
        return self.search.candidate_scores_

    def score_images(self, estimator: Any, X: Any, y: Any) -> ImageScores:
        stand_in = copy.copy(self.search)
        stand_in.best_estimator_ = estimator
        scores = score_images(stand_in, X, y)
        if len(scores[self.metrics[0]]) == len(X):
            return scores
        # The scorer takes a set of images as a whole.
        each = [score_images(stand_in, X[i : i + 1], y[i : i + 1]) for i in range(len(X))]
        return {metric: [one[metric][0] for one in each] for metric in scores}

    def _metrics(self) -> list[str]:
        return list(self.search.metrics_)


def _is_step(value: Any) -> bool:
    return hasattr(value, "get_params") or (isinstance(value, str) and value == "passthrough")


def _default_metric(step: Any) -> str:
    if getattr(type(step), "score", None) is ImageTransformer.score:
        return "psnr"
    if type(step).__module__.startswith("sklearn.") and not getattr(step, "scoring", None):
        return "accuracy" if is_classifier(step) else "r2" if is_regressor(step) else "score"
    return "score"


def _scorer_name(scorer: Any) -> str:
    if scorer in (psnr_scorer, ssim_scorer):
        return "psnr" if scorer is psnr_scorer else "ssim"
    if made := re.match(r"make_scorer\((\w+)", repr(scorer)):
        return ("neg_" if "greater_is_better=False" in repr(scorer) else "") + made[1]
    name = getattr(scorer, "__name__", "")
    return name if name.isidentifier() else "score"


def _describe(values: Any) -> str:
    if hasattr(values, "dist"):  # SciPy's frozen distributions have no repr
        arguments = [*map(str, values.args), *(f"{k}={v}" for k, v in values.kwds.items())]
        return f"{values.dist.name}({', '.join(arguments)})"
    return str(plain_params({"": values.tolist() if hasattr(values, "tolist") else values})[""])
