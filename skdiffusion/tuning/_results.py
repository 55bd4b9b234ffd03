"""What a search found: a row for each candidate, and the winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from optuna.trial import FrozenTrial, TrialState
from scipy.stats import rankdata

from skdiffusion.tuning._space import Point, Space
from skdiffusion.tuning._trajectory import Curve

State = Literal["complete", "pruned", "failed"]


@dataclass
class Row:
    """One candidate at one step count."""

    trial: int
    point: Point
    count: int | None
    curve: Curve
    state: State
    reason: str | None
    seconds: float

    def mean(self, metric: int = 0) -> float:
        return self._of(self.curve.means, metric)

    def deviation(self, metric: int = 0) -> float:
        return self._of(self.curve.deviations, metric)

    def _of(self, table: dict[int, list[float]], metric: int) -> float:
        return table[self.count][metric] if self.count in table else math.nan


def read_rows(trials: Sequence[FrozenTrial], every_count: Sequence[int]) -> list[Row]:
    """Return a row for each finished trial, or one for each of `every_count` if it has any."""
    states: dict[TrialState, State] = {
        TrialState.COMPLETE: "complete",
        TrialState.PRUNED: "pruned",
        TrialState.FAIL: "failed",
    }
    rows = []
    for trial in trials:
        record = trial.user_attrs.get("result")
        if record is None or trial.state not in states:
            continue
        curve = Curve.from_json(record["curve"]) if "curve" in record else Curve()
        for count in every_count or [record.get("n_iter")]:
            state, reason = states[trial.state], record.get("reason")
            if state == "complete" and count not in curve.means:
                state, reason = "failed", "The run diverged before this step."
            seconds = record.get("seconds", 0.0)
            rows.append(Row(trial.number, trial.params, count, curve, state, reason, seconds))
    return rows


@dataclass
class Results:
    """The rows of a search, and its winner as scored afresh in full precision."""

    space: Space
    metrics: tuple[str, ...]
    rows: list[Row]
    best_index: int
    best_estimator: Any
    image_scores: dict[str, list[float]]
    seconds_per_image: float

    @property
    def best(self) -> Row:
        return self.rows[self.best_index]

    def params(self, row: Row) -> dict[str, Any]:
        return self.space.params(row.point, row.count)

    def table(self) -> dict[str, Any]:
        """Lay the rows out as GridSearchCV's `cv_results_`."""
        params = [self.params(row) for row in self.rows]
        zeros = np.zeros(len(params))
        table: dict[str, Any] = {
            "mean_fit_time": zeros.copy(),
            "std_fit_time": zeros.copy(),
            "mean_score_time": np.array([row.seconds for row in self.rows]),
            "std_score_time": zeros.copy(),
        }
        for name in self.space.axes:
            table[f"param_{name}"] = _column([each[name] for each in params])
        table["params"] = params
        for index, metric in enumerate(self.metrics):
            suffix = metric if len(self.metrics) > 1 else "score"
            means = np.array([row.mean(index) for row in self.rows])
            ranks = rankdata(np.where(np.isnan(means), np.inf, -means), method="min")
            table[f"mean_test_{suffix}"] = means
            table[f"std_test_{suffix}"] = np.array([row.deviation(index) for row in self.rows])
            table[f"rank_test_{suffix}"] = ranks.astype(np.int32)
        table["trial"] = np.array([row.trial for row in self.rows])
        table["state"] = [row.state for row in self.rows]
        table["reason"] = [row.reason for row in self.rows]
        return table

    def curves(self) -> list[dict[str, Any] | None]:
        return [self._curve(row.curve) for row in self.rows]

    def _curve(self, curve: Curve) -> dict[str, Any] | None:
        if self.space.count_name is None or not curve.means:
            return None
        counts = sorted(curve.means)
        scores = {m: [curve.means[c][i] for c in counts] for i, m in enumerate(self.metrics)}
        return {"param": self.space.count_name, "n_iter": counts, **scores}


def _column(values: list[Any]) -> np.ma.MaskedArray:
    if all(type(value) in (int, float) for value in values):
        return np.ma.MaskedArray(values, mask=False)
    return np.ma.MaskedArray(np.fromiter(values, object, len(values)), mask=False)
