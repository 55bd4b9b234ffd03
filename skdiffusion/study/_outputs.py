"""The tables and pipeline files of a finished study."""

import csv
import hashlib
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from skdiffusion._atomic import atomic_path
from skdiffusion._pipeline_json import save_pipeline
from skdiffusion.report._internal import plain_params
from skdiffusion.study._images import Images
from skdiffusion.study._methods import Method
from skdiffusion.study._testing import Marks
from skdiffusion.tuning._internal import METRICS, Results, Row


@dataclass
class Outcome:
    """One method at one noise level. It has `results` unless every trial failed."""

    method: Method
    level: float | None
    rows: list[Row]
    results: Results | None
    marks: Marks
    warnings: list[str]

    def mean(self, metric: str) -> float | None:
        scores = self.marks.scores.get(metric)
        return float(np.mean(scores)) if scores else None

    @property
    def params(self) -> dict[str, Any]:
        return {} if self.results is None else plain_params(self.results.best.params)

    @property
    def held_out_score(self) -> float | None:
        return None if self.results is None else self.results.held_out_score

    @property
    def has_folds(self) -> bool:
        return self.method.config.search.cv is not None or self.held_out_score is not None

    @property
    def pipeline_file(self) -> str:
        suffix = "" if self.level is None else f"-sigma{plain_number(self.level)}"
        return f"pipelines/{file_name(self.method.name)}{suffix}.json"


def file_name(name: str) -> str:
    """Make a name safe on every file system, and keep different names apart."""
    slug = re.sub(r"[^A-Za-z0-9_+-]+", "-", name).strip("-+")
    if slug == name:
        return name
    return f"{slug or 'unnamed'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def plain_number(level: float | None) -> float | None:
    return int(level) if level is not None and level.is_integer() else level


def winner(outcomes: Sequence[Outcome], metric: str) -> Outcome | None:
    """Return the best method at the first noise level that has one."""
    scored = [outcome for outcome in outcomes if outcome.marks.failure is None]
    first = [outcome for outcome in scored if outcome.level == scored[0].level]
    return max(first, key=lambda outcome: outcome.mean(metric) or 0.0, default=None)


def result_rows(outcomes: Sequence[Outcome], images: Images) -> list[dict[str, Any]]:
    metrics = dict.fromkeys([*METRICS, *images.metric_names])
    return [
        {
            "method": outcome.method.name,
            "sigma": plain_number(outcome.level),
            **{metric: outcome.mean(metric) for metric in metrics},
            "seconds": float(np.mean(outcome.marks.seconds)) if outcome.marks.seconds else None,
            "train_score": outcome.results and outcome.results.best.mean(),
            **({"held_out_score": outcome.held_out_score} if outcome.has_folds else {}),
            "n_trials": len({row.trial for row in outcome.rows}),
            "estimated": images.estimated,
            "params": outcome.params,
            "pipeline": outcome.results and outcome.pipeline_file,
            "failure": outcome.marks.failure,
        }
        for outcome in outcomes
    ]


def write_tables(outcomes: Sequence[Outcome], images: Images, out: Path) -> None:
    _write_csv(result_rows(outcomes, images), out / "results.csv")
    trials = [
        {
            "method": outcome.method.name,
            "sigma": plain_number(outcome.level),
            "trial": row.trial,
            "state": row.state,
            **{metric: row.mean(index) for index, metric in enumerate(images.metric_names)},
            "seconds": row.seconds,
            "cut_short": row.cut_short,
            "reason": row.reason,
            **_split_columns(outcome.results, row),
            **{f"param_{name}": value for name, value in plain_params(row.params).items()},
        }
        for outcome in outcomes
        for row in outcome.rows
    ]
    _write_csv(trials, out / "trials.csv")


def written_pipelines(out: Path) -> set[Path]:
    """Return the pipeline files that the last run into this folder wrote, and no one else's."""
    try:
        with (out / "results.csv").open(encoding="utf-8", newline="") as file:
            names = {row.get("pipeline") for row in csv.DictReader(file)}
    except (OSError, ValueError, csv.Error):
        return set()
    listed = {path for path in out.glob("pipelines/*.json") if f"pipelines/{path.name}" in names}
    return listed | {out / "best.json"}


def write_pipelines(outcomes: Sequence[Outcome], metric: str, out: Path) -> set[Path]:
    best, written = winner(outcomes, metric), set()
    for outcome in outcomes:
        if outcome.results is not None:
            estimator = outcome.results.best_estimator
            pipeline = estimator if isinstance(estimator, Pipeline) else make_pipeline(estimator)
            for name in [outcome.pipeline_file] + ["best.json"] * (outcome is best):
                save_pipeline(pipeline, out / name)
                written.add(out / name)
    return written


def _split_columns(results: Results | None, row: Row) -> dict[str, float]:
    if results is None or not results.folds.holds_out or row.scores is None:
        return {}
    return {
        f"split{fold}_{metric}": score
        for fold, scores in enumerate(results.folds.by_split(row.scores).tolist())
        for metric, score in zip(results.metrics, scores, strict=True)
    }


def _write_csv(rows: Sequence[dict[str, Any]], path: Path) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value)
    if isinstance(value, float) and math.isnan(value):
        return None
    # A spreadsheet would run this as a formula.
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
