"""The report of one fitted search."""

import os
from collections import defaultdict
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from skdiffusion._gate import Layout
from skdiffusion.filters import AddNoise
from skdiffusion.report import _format
from skdiffusion.report._candidates import chosen_index, compare_with_winner, read_candidates
from skdiffusion.report._code import python_source
from skdiffusion.report._crops import Scene, add_crops
from skdiffusion.report._examine import add_images, add_preview, preview_of
from skdiffusion.report._model import Condition, Method, Report
from skdiffusion.report._notebook import displayable
from skdiffusion.report._page import render_report
from skdiffusion.report._provenance import versions
from skdiffusion.report._sources import OwnSource, Source, read_source
from skdiffusion.report._steps import adds_noise, name_chains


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
    search : DiffusionSearch, GridSearchCV, RandomizedSearchCV, a halving search or OptunaSearchCV
        A fitted search. With several metrics, the one that chose the winner comes first. If it
        chose between filters, each is shown as a method.
    path : str or path
        The file to write. An existing one is replaced once the new one is complete.
    noisy : array or list of arrays, optional
        Images to filter with the best parameters, laid out as for ``fit``; the first three are
        shown. Of a Pipeline that ends in a classifier, the leading filters are applied.
    clean : array or list of arrays, optional
        Their references or masks. Each image is then scored as in the search, and against a clean
        image by PSNR and SSIM too. For a fair measure, give images that the search has not seen.
    title : str, optional
        The page's heading. By default, the names of the steps.

    Returns
    -------
    Path
        The file that was written. As the last value of a notebook's cell, it shows the page.

    Examples
    --------
    >>> write_report(search, "report.html", noisy=test_noisy, clean=test_clean)  # doctest: +SKIP
    """
    source = read_source(search)
    if Path(path).is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Name the file, such as {Path(path) / 'report.html'}."
        )
    if clean is not None and noisy is None:
        raise ValueError("clean was given without noisy. Give the images to filter as noisy=.")

    heading, entries = _entries(source)
    report = _describe(source, entries, heading if title is None else str(title))
    estimators, layout = [entry.estimator for entry in entries], Layout.of(entries[0].estimator)
    scene = None
    if noisy is not None:
        add_images(report, source, estimators, noisy, clean)
        scene = Scene("image 0", layout, noisy, clean)
    elif preview := preview_of(search, layout):
        add_preview(report, estimators, *preview)
        scene = Scene("a training image", layout, *preview)
    if scene:
        builders = [entry.build for entry in entries]
        add_crops(report.conditions[0], builders, report.metrics[0], scene)
    return displayable(render_report(report, path))


@dataclass
class _Entry:
    """A method, and the rows of the search that are its candidates."""

    source: Source
    method: Method
    rows: list[int]
    estimator: Any = None
    """That of its best candidate. Only the winner's can be fitted."""

    def build(self, candidate: int) -> Any:
        return self.source.estimator(self.rows[candidate])

    def choose(self, last_round: int, paired: list[Any]) -> None:
        """Find the method's best candidate, and describe the method by it."""
        source, search, method = self.source, self.source.search, self.method
        index = method.best_index = chosen_index(method, source.metrics[0])
        if index is None:
            method.failure = method.candidates[0].reason or "none of its candidates has a score."
            return
        best, row = method.candidates[index], self.rows[index]
        is_refitted = row == source.best_index and hasattr(search, "best_estimator_")
        self.estimator = search.best_estimator_ if is_refitted else self.build(index)
        method.params, method.code = best.params, python_source(self.estimator)
        if best.round == last_round:
            method.image_scores, method.seconds_per_image = paired[row] or {}, best.seconds
        else:
            method.warnings.append(
                f"It was eliminated in round {best.round + 1}, so its scores cannot be compared "
                "with the winner's."
            )
        if hasattr(search, "param_grid"):
            method.warnings += _edge_warnings(method)


def _entries(source: Source) -> tuple[str, list[_Entry]]:
    """Sort the candidates by the steps that they run, and find a title.

    The winner's method comes first.
    """
    metric, curves = source.metrics[0], getattr(source.search, "curves_", None)
    candidates = read_candidates(source.table, source.metrics, curves)
    everything = Method(name="", candidates=candidates, best_index=source.best_index)
    best = chosen_index(everything, metric)
    if best is None:
        raise ValueError(
            f"None of the {len(candidates)} candidates has a score, so there is nothing to report. "
            'Fit the search with error_score="raise" to see why.'
        )
    paired = source.paired_scores()
    n_pairs = compare_with_winner(candidates, paired, best, metric)

    groups: dict[tuple[str, ...], list[int]] = defaultdict(list, {source.chain(best): []})
    for row in range(len(candidates)):
        groups[source.chain(row)].append(row)
    entries = []
    title, names = name_chains(list(groups))
    for name, rows in zip(names, groups.values(), strict=True):
        method = Method(
            name=name,
            candidates=[candidates[row] for row in rows],
            best_index=rows.index(best) if best in rows else None,
            spread_over="folds" if source.has_folds else "images",
            paired_over=_format.count(n_pairs, "fold" if source.scores_folds else "image"),
        )
        entries.append(_Entry(source, method, rows))
        entries[-1].choose(candidates[best].round, paired)
    return title, entries


def _describe(source: Source, entries: list[_Entry], title: str) -> Report:
    search, winner = source.search, entries[0].method
    condition = Condition(label="", methods=[entry.method for entry in entries], chosen=0)
    seed = getattr(search, "random_state", None)
    report = Report(
        title=title,
        metrics=source.metrics,
        conditions=[condition],
        scored_on="folds" if source.scores_folds else "training",
        cross_validated=source.scores_folds,
        rounds=source.rounds,
        seed=int(seed) if isinstance(seed, Integral) else None,
        versions=versions(),
        facts=source.facts(),
    )
    if isinstance(source, OwnSource):
        _add_own_results(report, source)
    else:
        report.timed_per = "fold"
        # A lone method's folds have nothing to be compared with.
        winner.image_scores = winner.image_scores if len(entries) > 1 else {}
    if _varies_noise(entries[0].estimator, source.table["params"]):
        report.warnings.append(
            "The search varied the noise that the pipeline adds, so the best score belongs to the "
            "mildest noise. Compare candidates only at the same noise."
        )
    return report


def _add_own_results(report: Report, source: OwnSource) -> None:
    search, (condition,) = source.search, report.conditions
    winner = condition.methods[0]
    report.estimated, report.data_range = search.estimated_, search.data_range_
    condition.held_out = search.held_out_scores_ or {}
    condition.held_out_score = search.held_out_score_
    winner.warnings, winner.seconds_per_image = list(search._warnings), search.seconds_per_image_
    if source.scores_images:
        winner.image_scores = search.image_scores_
        condition.noisy_scores = {} if adds_noise(search.best_estimator_) else search.noisy_scores_
    elif not source.scores_folds:
        # There is one score for all the images together.
        for method in condition.methods:
            method.image_scores = {}


def _varies_noise(estimator: Any, settings: list[dict[str, Any]]) -> bool:
    steps = {name for name, step in estimator.get_params().items() if isinstance(step, AddNoise)}
    return any(
        len({repr(params.get(name)) for params in settings}) > 1
        for name in settings[0]
        if name in steps or name.rpartition("__")[0] in steps
    )


def _edge_warnings(method: Method) -> list[str]:
    """Name the chosen values that are at an end of three or more numbers in a grid."""
    messages = []
    for name, best in method.params.items():
        tried = [
            candidate.params.get(name) for candidate in method.candidates if candidate.round == 0
        ]
        numbers = sorted({number for number in tried if _format.is_number(number)})
        # Little can go below zero, so a grid that starts there is wide enough.
        if (
            len(numbers) >= 3
            and _format.is_number(best)
            and best != 0
            and best not in numbers[1:-1]
        ):
            messages.append(
                f"The best {name}, {best:g}, is on the edge of its grid "
                f"({numbers[0]:g} to {numbers[-1]:g}). A wider one may score higher."
            )
    return messages
