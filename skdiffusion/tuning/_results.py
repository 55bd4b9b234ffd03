"""What a search found: a row for each candidate, and the winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from optuna.trial import TrialState
from scipy.stats import rankdata

from skdiffusion.tuning._branch import Candidate
from skdiffusion.tuning._curve import Curve
from skdiffusion.tuning._folds import Folds
from skdiffusion.tuning._task import by_metric

State = Literal["complete", "pruned", "failed"]

_STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


@dataclass
class Row:
    """One candidate at one step count. A starting point that was refused has no candidate."""

    trial: int
    candidate: Candidate | None
    count: int | None
    curve: Curve
    state: State
    reason: str | None
    #: Whether a shortcut ended the run before its last count.
    cut_short: bool

    @property
    def params(self) -> dict[str, Any]:
        return {} if self.candidate is None else self.candidate.params(self.count)

    @property
    def seconds(self) -> float:
        """The time that filtering one image takes."""
        return self.curve.seconds.get(self.count or 0, math.nan)

    @property
    def scores(self) -> np.ndarray | None:
        """Shaped (images or folds, metrics)."""
        return self.curve.scores.get(self.count or 0)

    def mean(self, metric: int = 0) -> float:
        return self._of(self.curve.means, metric)

    def deviation(self, metric: int = 0) -> float:
        return self._of(self.curve.deviations, metric)

    def _of(self, table: dict[int, list[float]], metric: int) -> float:
        return table[self.count][metric] if self.count in table else math.nan


def read_rows(
    number: int,
    candidate: Candidate | None,
    trial_state: TrialState,
    record: dict[str, Any],
    every_count: Sequence[int],
) -> list[Row]:
    """Return the row of a finished trial, or one for each of `every_count` if it has any."""
    curve = Curve.from_json(record["curve"]) if "curve" in record else Curve()
    counts = candidate.branch.counts if candidate else ()
    has_ended_early = bool(counts and curve.means) and max(curve.means) < counts[-1]
    rows = []
    best: Any = record.get("n_iter")
    for count in every_count or [best]:
        state, reason = _STATES[trial_state], record.get("reason")
        is_cut = state == "pruned" or (has_ended_early and not every_count)
        if state == "complete" and count not in curve.means:
            state, reason = "failed", "The run has no score at this step: it may have diverged."
        elif state == "complete" and is_cut:
            reason = reason or f"The run stopped at step {max(curve.means)} of {counts[-1]}."
        elif state == "complete":
            reason = None
        rows.append(Row(number, candidate, count, curve, state, reason, is_cut))
    return rows


@dataclass
class Results:
    """The rows of a search, and its winner as fitted to all the images."""

    metrics: tuple[str, ...]
    folds: Folds
    rows: list[Row]
    best_index: int
    best_estimator: Any
    image_scores: dict[str, list[float]]
    seconds_per_image: float
    #: With folds, each score of the candidate that won without that image, and their mean.
    held_out: dict[str, list[float]] | None
    held_out_score: float | None
    warnings: list[str]

    @property
    def best(self) -> Row:
        return self.rows[self.best_index]

    def estimator_for(self, row: Row) -> Any:
        assert row.candidate is not None
        return row.candidate.build(row.count)

    def table(self) -> dict[str, Any]:
        """Lay the rows out as GridSearchCV's `cv_results_`."""
        params = [row.params for row in self.rows]
        zeros = np.zeros(len(params))
        table: dict[str, Any] = {
            "mean_fit_time": zeros.copy(),
            "std_fit_time": zeros.copy(),
            "mean_score_time": np.array([row.seconds for row in self.rows]),
            "std_score_time": zeros.copy(),
        }
        for name in dict.fromkeys(name for each in params for name in each):
            table[f"param_{name}"] = _column(name, params)
        table["params"] = params
        splits = self._split_scores()
        for index, metric in enumerate(self.metrics):
            suffix = metric if len(self.metrics) > 1 else "score"
            for fold in range(splits.shape[1]):
                table[f"split{fold}_test_{suffix}"] = splits[:, fold, index]
            means = np.array([row.mean(index) for row in self.rows])
            ranks = rankdata(np.where(np.isnan(means), np.inf, -means), method="min")
            table[f"mean_test_{suffix}"] = means
            table[f"std_test_{suffix}"] = np.array([row.deviation(index) for row in self.rows])
            table[f"rank_test_{suffix}"] = ranks.astype(np.int32)
        table["trial"] = np.array([row.trial for row in self.rows])
        table["state"] = [row.state for row in self.rows]
        table["cut_short"] = np.array([row.cut_short for row in self.rows])
        table["reason"] = [row.reason for row in self.rows]
        return table

    def candidate_scores(self) -> list[dict[str, list[float]] | None]:
        scores = (row.scores for row in self.rows)
        return [None if each is None else by_metric(self.metrics, each) for each in scores]

    def curves(self) -> list[dict[str, Any] | None]:
        """Return each row's curve. The rows of one run share theirs."""
        first_rows = {row.trial: row for row in reversed(self.rows)}
        by_trial = {number: self._curve(row) for number, row in first_rows.items()}
        return [by_trial[row.trial] for row in self.rows]

    def _curve(self, row: Row) -> dict[str, Any] | None:
        means = row.curve.means
        if row.candidate is None or row.candidate.branch.count_name is None or not means:
            return None
        counts = sorted(means)
        scores = {m: [means[count][i] for count in counts] for i, m in enumerate(self.metrics)}
        return {"param": row.candidate.branch.count_name, "n_iter": counts, **scores}

    def _split_scores(self) -> np.ndarray:
        n_folds = len(self.folds.splits) if self.folds.holds_out else 0
        splits = np.full((len(self.rows), n_folds, len(self.metrics)), np.nan)
        for target, row in zip(splits, self.rows, strict=True):
            if n_folds and row.scores is not None:
                target[:] = self.folds.by_split(row.scores)
        return splits


def _column(name: str, params: list[dict[str, Any]]) -> np.ma.MaskedArray:
    """Mask the rows that do not have this parameter."""
    mask = [name not in each for each in params]
    values = [each.get(name, 0) for each in params]
    if all(type(value) in (int, float) for value in values):
        return np.ma.MaskedArray(values, mask=mask)
    return np.ma.MaskedArray(np.fromiter(values, object, len(values)), mask=mask)
