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
from skdiffusion.study._methods import Method
from skdiffusion.study._testing import Marks
from skdiffusion.tuning._internal import Results, Row, Space


@dataclass
class Outcome:
    """One method at one noise level. It has `results` unless every trial failed."""

    method: Method
    level: float | None
    space: Space
    rows: list[Row]
    results: Results | None
    marks: Marks
    warnings: list[str]

    def mean(self, metric: str) -> float | None:
        scores = self.marks.scores.get(metric)
        return float(np.mean(scores)) if scores else None

    @property
    def params(self) -> dict[str, Any]:
        return {} if self.results is None else plain_params(self.results.params(self.results.best))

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


def result_rows(outcomes: Sequence[Outcome], estimated: bool) -> list[dict[str, Any]]:
    return [
        {
            "method": outcome.method.name,
            "sigma": plain_number(outcome.level),
            "psnr": outcome.mean("psnr"),
            "ssim": outcome.mean("ssim"),
            "seconds": float(np.mean(outcome.marks.seconds)) if outcome.marks.seconds else None,
            "train_score": outcome.results and outcome.results.best.mean(),
            "n_trials": len({row.trial for row in outcome.rows}),
            "estimated": estimated,
            "params": outcome.params,
            "pipeline": outcome.results and outcome.pipeline_file,
            "failure": outcome.marks.failure,
        }
        for outcome in outcomes
    ]


def write_tables(
    outcomes: Sequence[Outcome], metrics: Sequence[str], estimated: bool, out: Path
) -> None:
    _write_csv(result_rows(outcomes, estimated), out / "results.csv")
    trials = [
        {
            "method": outcome.method.name,
            "sigma": plain_number(outcome.level),
            "trial": row.trial,
            "state": row.state,
            **{metric: row.mean(index) for index, metric in enumerate(metrics)},
            "seconds": row.seconds,
            "reason": row.reason,
            **{
                f"param_{name}": value
                for name, value in plain_params(outcome.space.params(row.point, row.count)).items()
            },
        }
        for outcome in outcomes
        for row in outcome.rows
    ]
    _write_csv(trials, out / "trials.csv")


def write_pipelines(outcomes: Sequence[Outcome], metric: str, out: Path) -> None:
    best = winner(outcomes, metric)
    for outcome in outcomes:
        if outcome.results is not None:
            estimator = outcome.results.best_estimator
            pipeline = estimator if isinstance(estimator, Pipeline) else make_pipeline(estimator)
            save_pipeline(pipeline, out / outcome.pipeline_file)
            if outcome is best:
                save_pipeline(pipeline, out / "best.json")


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
