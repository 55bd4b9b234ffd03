"""Candidates from a search's `cv_results_`."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skdiffusion.report._model import Candidate, Curve, ImageScores, Method, Value
from skdiffusion.report._ranking import paired_gap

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


def _told_apart(settings: Sequence[Mapping[str, object]]) -> list[dict[str, Value]]:
    """Return plain parameters, numbering different objects that read alike, such as two lambdas."""
    rows = [plain_params(params) for params in settings]
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    for params, row in zip(settings, rows, strict=True):
        for name, text in row.items():
            if isinstance(text, str) and not isinstance(params[name], str):
                seen, own = alike[name, text], repr(params[name])
                seen += [own] * (own not in seen)
                row[name] = f"{text} #{seen.index(own) + 1}" if seen.index(own) else text
    return rows


def metric_names(cv_results: Mapping[str, Any]) -> list[str]:
    """Return the names of the scores in `cv_results`: "score" if there is only one."""
    return [key.removeprefix(_MEAN) for key in cv_results if key.startswith(_MEAN)]


def _suffixes(cv_results: Mapping[str, Any], metrics: Sequence[str]) -> dict[str, str]:
    """Return what the columns call each metric."""
    if len(metrics) == 1 and _MEAN + metrics[0] not in cv_results:
        return {metrics[0]: "score"}
    return {metric: metric for metric in metrics}


def read_candidates(
    cv_results: Mapping[str, Any],
    metrics: Sequence[str],
    curves: Sequence[Mapping[str, Any] | None] | None = None,
) -> list[Candidate]:
    """Return one candidate for each row of `cv_results`, with which `curves` is aligned."""
    suffixes = _suffixes(cv_results, metrics)

    def cell(column: str, row: int, default: Any = None) -> Any:
        return cv_results[column][row] if column in cv_results else default

    candidates: list[Candidate] = []
    for row, params in enumerate(_told_apart(cv_results["params"])):
        scores = {name: float(cell(_MEAN + suffix, row)) for name, suffix in suffixes.items()}
        is_scored = not all(map(math.isnan, scores.values()))
        seconds = cell("mean_fit_time", row, 0.0) + cell("mean_score_time", row, math.nan)
        candidate = Candidate(
            trial=int(cell("trial", row, row)),
            params=params,
            scores=scores,
            state=cell("state", row, "complete" if is_scored else "failed"),
            cut_short=bool(cell("cut_short", row)),
            reason=cell("reason", row),
            spread=_known(cell(f"std_test_{suffixes[metrics[0]]}", row, math.nan)),
            seconds=_known(seconds),
            round=int(cell("iter", row, 0)),
        )
        if curves and (row == 0 or candidate.trial != candidates[-1].trial):
            candidate.curve = _read_curve(curves[row])
        candidates.append(candidate)
    return candidates


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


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


def fold_scores(cv_results: Mapping[str, Any], metrics: Sequence[str]) -> list[ImageScores]:
    """Return each row's score on each validation fold."""
    splits = {
        metric: [
            column
            for name, column in cv_results.items()
            if re.fullmatch(rf"split\d+_test_{re.escape(suffix)}", name)
        ]
        for metric, suffix in _suffixes(cv_results, metrics).items()
    }
    return [
        {metric: [float(column[row]) for column in columns] for metric, columns in splits.items()}
        for row in range(len(cv_results["params"]))
    ]


def compare_with_winner(
    candidates: Sequence[Candidate], scores: Sequence[ImageScores | None], best: int, metric: str
) -> int:
    """Give each complete candidate of the winner's round its gap; return the number of pairs."""
    winning = (scores[best] or {}).get(metric, [])
    for row, (candidate, own) in enumerate(zip(candidates, scores, strict=True)):
        if len(winning) == 1:
            candidate.spread = None
        is_rival = row != best and candidate.round == candidates[best].round
        if winning and own and is_rival and candidate.state == "complete":
            candidate.gap = paired_gap(own[metric], winning).interval
    return len(winning)


def ranked_candidates(candidates: Sequence[Candidate], metric: str) -> list[Candidate]:
    """Return the complete candidates of the last round that have a score, best first."""
    scored = [
        candidate
        for candidate in candidates
        if candidate.state == "complete" and not math.isnan(candidate.scores.get(metric, math.nan))
    ]
    last = max((candidate.round for candidate in scored), default=0)
    finalists = (candidate for candidate in scored if candidate.round == last)
    return sorted(finalists, key=lambda candidate: -candidate.scores[metric])


def chosen_index(method: Method, metric: str) -> int | None:
    """Return the position of the candidate whose parameters the method uses."""
    ranked = ranked_candidates(method.candidates, metric)
    if not ranked:
        return None
    return method.candidates.index(ranked[0]) if method.best_index is None else method.best_index
