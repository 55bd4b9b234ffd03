"""The report of one fitted search."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any

from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from skdiffusion.filters import ImageTransformer
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.report._chart import is_number
from skdiffusion.report._code import python_source
from skdiffusion.report._examine import add_images, add_preview
from skdiffusion.report._model import Condition, Method, Report
from skdiffusion.report._page import render_report
from skdiffusion.report._provenance import versions
from skdiffusion.report._trials import chosen_trial, metric_names, plain_params, read_trials


def write_report(
    search: Any,
    path: str | os.PathLike[str],
    *,
    noisy: Any = None,
    clean: Any = None,
    title: str | None = None,
) -> Path:
    """Write one HTML page about a fitted search. It works offline and needs no other file.

    Parameters
    ----------
    search : DiffusionSearch, GridSearchCV or RandomizedSearchCV
        A fitted search. With several metrics, the one that chose the winner comes first.
    path : str or path
        The file to write. An existing one is replaced once the new one is complete.
    noisy : array or list of arrays, optional
        Images to filter with the best parameters, laid out as for ``fit``; the first three are
        shown. Of a Pipeline that ends in a classifier, the leading filters are applied.
    clean : array or list of arrays, optional
        Their references. Each image then gets its PSNR and SSIM. For a fair measure, give images
        that the search has not seen.
    title : str, optional
        The page's heading. By default, the estimator's name.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> write_report(search, "report.html", noisy=test_noisy, clean=test_clean)  # doctest: +SKIP
    """
    _check_arguments(search, path, noisy, clean)
    is_ours = hasattr(search, "curves_")
    metrics = list(search.metrics_) if is_ours else _metrics(search)
    method, estimator = _best(search, metrics[0])
    condition = Condition(label="", methods=[method])
    seed = getattr(search, "random_state", None)
    report = Report(
        title=method.name if title is None else str(title),
        metrics=metrics,
        conditions=[condition],
        scored_on="training",
        cross_validated=not is_ours,
        seed=int(seed) if isinstance(seed, Integral) else None,
        versions=versions(),
        facts=_facts(search),
    )
    if is_ours:
        report.estimated, report.data_range = search.estimated_, search.data_range_
        condition.noisy_scores = search.noisy_scores_
        method.image_scores = search.image_scores_
        method.seconds_per_image = search.seconds_per_image_
        method.warnings = list(search._warnings)
    elif hasattr(search, "param_grid"):
        method.warnings = _edge_warnings(method)
    if noisy is not None:
        add_images(report, estimator, noisy, clean)
    elif is_ours:
        add_preview(report, estimator, *search._preview)
    return render_report(report, path)


def _check_arguments(search: Any, path: Any, noisy: Any, clean: Any) -> None:
    is_search = any(hasattr(search, name) for name in ("param_grid", "param_distributions"))
    if is_search and not hasattr(search, "cv_results_"):
        raise NotFittedError(f"This {type(search).__name__} is not fitted. Call its fit first.")
    if not (hasattr(search, "cv_results_") and hasattr(search, "estimator")):
        raise TypeError(
            "write_report takes a fitted DiffusionSearch, GridSearchCV or RandomizedSearchCV, "
            f"then a path; got a {type(search).__name__}."
        )
    if Path(path).is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Name the file, such as {Path(path) / 'report.html'}."
        )
    if clean is not None and noisy is None:
        raise ValueError("clean was given without noisy. Give the images to filter as noisy=.")


def _metrics(search: Any) -> list[str]:
    """Name the scores of a scikit-learn search, with the one that it refits on first."""
    names = metric_names(search.cv_results_)
    if names != ["score"]:
        return sorted(names, key=lambda name: name != search.refit)
    scoring, last = search.scoring, _steps(search.estimator)[-1]
    if isinstance(scoring, str):
        return [scoring]
    if scoring is ssim_scorer:
        return ["ssim"]
    scores_by_psnr = getattr(type(last), "score", None) is ImageTransformer.score
    if scoring is psnr_scorer or (scoring is None and scores_by_psnr):
        return ["psnr"]
    is_stock = type(last).__module__.startswith("sklearn.") and not getattr(last, "scoring", None)
    if scoring is None and is_stock and is_classifier(last):
        return ["accuracy"]
    return ["score"]


def _steps(estimator: Any) -> list[Any]:
    if not isinstance(estimator, Pipeline):
        return [estimator]
    used = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [inner for step in used for inner in _steps(step)] or [estimator]


def _best(search: Any, metric: str) -> tuple[Method, Any]:
    """Return the winner's record and its estimator, which is unfitted under ``refit=False``."""
    results = search.cv_results_
    trials = read_trials(results, getattr(search, "curves_", None), metric=metric)
    method = Method(name="", trials=trials, best_trial=getattr(search, "best_index_", None))
    chosen = chosen_trial(method, metric)
    if chosen is None:
        raise ValueError(
            f"None of the {len(trials)} candidates has a score, so there is nothing to report. "
            'Fit the search with error_score="raise" to see why.'
        )
    params = results["params"][chosen.number]
    estimator = clone(search.estimator).set_params(**clone(params, safe=False))
    method.name = " → ".join(type(step).__name__ for step in _steps(estimator))
    method.best_trial, method.params = chosen.number, plain_params(params)
    is_refitted = hasattr(search, "best_estimator_") and search.best_index_ == chosen.number
    estimator = search.best_estimator_ if is_refitted else estimator
    method.code = python_source(estimator)
    return method, estimator


def _edge_warnings(method: Method) -> list[str]:
    """Name the chosen values that are at an end of three or more numbers in a grid."""
    messages = []
    for name, best in method.params.items():
        tried = [trial.params.get(name) for trial in method.trials]
        numbers = sorted({number for number in tried if is_number(number)})
        # Little can go below zero, so a grid that starts there is wide enough.
        if len(numbers) >= 3 and is_number(best) and best != 0 and best not in numbers[1:-1]:
            messages.append(
                f"The best {name}, {best:g}, is on the edge of its grid "
                f"({numbers[0]:g} to {numbers[-1]:g}). A wider one may score higher."
            )
    return messages


def _facts(search: Any) -> dict[str, str]:
    facts = {"Search": type(search).__name__}
    if hasattr(search, "n_splits_"):
        facts["Validation folds"] = str(search.n_splits_)
    if isinstance(getattr(search, "sampler", None), str):
        facts["Sampler"] = search.sampler
    space = getattr(search, "param_grid", None) or getattr(search, "param_distributions", None)
    grids = [space] if isinstance(space, dict) else space or []
    described = (
        ", ".join(f"{name} in {_describe(values)}" for name, values in grid.items())
        for grid in grids
    )
    return facts | {"Parameters": "; or ".join(described) or "the filter's own ranges"}


def _describe(values: Any) -> str:
    if hasattr(values, "dist"):  # SciPy's frozen distributions have no repr
        arguments = [*map(str, values.args), *(f"{k}={v}" for k, v in values.kwds.items())]
        return f"{values.dist.name}({', '.join(arguments)})"
    return str(plain_params({"": values.tolist() if hasattr(values, "tolist") else values})[""])
