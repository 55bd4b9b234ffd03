"""A study from its config to its files."""

import math
import os
import warnings
from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from skdiffusion._gate import Layout
from skdiffusion._import_path import looking_in
from skdiffusion.report._internal import Condition, load_report, render_report, save_report
from skdiffusion.study import _outputs, _reporting
from skdiffusion.study._config import QUICKSTART, read_config
from skdiffusion.study._images import load_images
from skdiffusion.study._methods import Method, read_methods
from skdiffusion.study._outputs import Outcome
from skdiffusion.study._testing import Examination, Marks, metrics_for
from skdiffusion.tuning._internal import (
    NoWinnerError,
    Search,
    Storage,
    StorageLike,
    Task,
    stored_attributes,
)

JOURNAL = "optuna.log"

Progress = Callable[[str, int, int], None]
"""Called with what is being done, and with the work finished and the work in all."""


def run_study(
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    n_jobs: int | None = None,
    storage: StorageLike = None,
) -> list[dict[str, Any]]:
    """Run or continue a study, as ``skdiffusion run`` does.

    Parameters
    ----------
    config : str or path, optional
        The study's TOML file. By default, the quickstart.
    out : str or path, optional
        The folder for the report, the tables and the pipelines. By default, ``results/<name>``.
    n_jobs : int, optional
        Trials to run at once; -1 is one per core.
    storage : path, URL or Optuna storage, optional
        Where to keep the trials. By default, a journal file in `out`.

    Returns
    -------
    list of dict
        The rows of ``results.csv``. A method that failed has its cause under "failure".
    """
    study = Study(config, out)
    outcomes = study.run(n_jobs, storage)
    for message in study.warnings(outcomes):
        warnings.warn(message, UserWarning, stacklevel=2)
    return _outputs.result_rows(outcomes, study.images)


def rebuild_report(directory: Path) -> Path:
    return render_report(load_report(directory), directory / "report.html")


@dataclass
class _Level:
    """The searches at one noise level, which share their images."""

    level: float | None
    task: Task
    searches: list[Search]


class Study:
    """A config that has been read and checked, with its images loaded."""

    def __init__(
        self, config: str | os.PathLike[str] | None, out: str | os.PathLike[str] | None
    ) -> None:
        self._path = QUICKSTART if config is None else Path(config).expanduser()
        self.config, self._text = read_config(self._path)
        default = Path("results", _outputs.file_name(self.config.name))
        self.out = default if out is None else Path(out).expanduser()
        if self.out.exists() and not self.out.is_dir():
            raise NotADirectoryError(f"{self.out} is a file. Give a folder for the results.")
        try:
            with looking_in(self._path.parent):
                self.methods = read_methods(self.config)
                self.images = load_images(self.config, self._path.parent)
                for method in self.methods if self.images.has_missing_pixels else ():
                    method.omit_missing_pixels()
                metrics_for(self.images)
                self._levels = [self._plan(level) for level in self.images.levels]
            self.images.warnings += _scale_warnings(self._levels[0].task)
        except ValueError as error:
            raise ValueError(f"{self._path}: {error}") from None
        self._done = self._total = 0
        self._progress: Progress | None = None

    def run(
        self, n_jobs: int | None, storage: StorageLike, progress: Progress | None = None
    ) -> list[Outcome]:
        if n_jobs == 0:
            raise ValueError("The number of jobs cannot be 0. Give 1 or more, or -1 for all cores.")
        self._progress = progress
        opened = Storage.open(self.out / JOURNAL if storage is None else storage)
        self.out.mkdir(parents=True, exist_ok=True)
        if not os.access(self.out, os.W_OK):
            raise PermissionError(f"Cannot write to {self.out}. Give another folder.")
        outcomes: list[Outcome] = []
        conditions = []
        with opened.in_use():
            # Every search is opened first, so that one that cannot continue is refused at once.
            self._keep_stored_range(opened)
            levels = self._levels
            for level in levels:
                self._open(level, opened)
            trials = sum(_planned(search) for level in levels for search in level.searches)
            self._done, self._total = 0, trials + len(levels) * len(self.images.test.names)
            for level in levels:
                found, condition = self._run_level(level, effective_n_jobs(n_jobs))
                outcomes += found
                conditions.append(condition)

        self._show("writing the report", 0)
        earlier = _outputs.written_pipelines(self.out)
        current = _outputs.write_pipelines(outcomes, self.images.metric_names[0], self.out)
        for stale in earlier - current:
            stale.unlink(missing_ok=True)
        _outputs.write_tables(outcomes, self.images, self.out)
        save_report(_reporting.report(self.images, conditions, self._text), self.out)
        rebuild_report(self.out)
        return outcomes

    def warnings(self, outcomes: list[Outcome]) -> list[str]:
        return self.images.warnings + [
            f"{_label(outcome.method, outcome.level)}: {message}"
            for outcome in outcomes
            for message in outcome.warnings
        ]

    def _plan(self, level: float | None) -> _Level:
        config, images = self.config, self.images
        X, y = images.training_data(level)
        layout = Layout(ndim=config.data.ndim)
        task = Task(X, y, layout, images.metrics, images.data_range, images.clip)
        return _Level(level, task, [method.search(task) for method in self.methods])

    def _study_name(self, method: Method, level: float | None) -> str:
        suffix = "" if level is None else f"/sigma={_outputs.plain_number(level)}"
        return f"{self.config.name}/{method.name}{suffix}"

    def _keep_stored_range(self, storage: Storage) -> None:
        names = [self._study_name(m, level) for level in self.images.levels for m in self.methods]
        stored = next(filter(None, (stored_attributes(storage, name) for name in names)), None)
        before, self.images = self.images, self.images.as_begun(stored)
        if (self.images.data_range, self.images.clip) != (before.data_range, before.clip):
            self._levels = [self._plan(level) for level in self.images.levels]

    def _open(self, level: _Level, storage: Storage) -> None:
        config, noise = self.config, self.config.data.noise
        settings = {"seed": str(config.seed), "noise": noise.kind if noise else "none"}
        for method, search in zip(self.methods, level.searches, strict=True):
            search.open(storage, self._study_name(method, level.level), settings)

    def _run_level(self, level: _Level, n_jobs: int) -> tuple[list[Outcome], Condition]:
        outcomes = [
            self._tune(method, level.level, search, n_jobs)
            for method, search in zip(self.methods, level.searches, strict=True)
        ]
        level.task.forget()
        tuned = {each.method.name: each.results.best_estimator for each in outcomes if each.results}
        examination = Examination(self.images, level.level, tuned)
        for index in range(len(self.images.test.names)):
            self._show(f"testing, {_reporting.level_label(level.level)}", 0)
            examination.take(index)
            self._done += 1
        for outcome in outcomes:
            outcome.marks = examination.marks.get(outcome.method.name, outcome.marks)
        return outcomes, _reporting.condition(self.images, outcomes, examination)

    def _tune(self, method: Method, level: float | None, search: Search, n_jobs: int) -> Outcome:
        progress = partial(self._show_trials, _label(method, level), _planned(search))
        try:
            results = search.run(n_jobs, progress)
        except NoWinnerError as error:
            failed = Marks(failure=str(error))
            return Outcome(method, level, error.rows, None, failed, [])
        finally:
            self._done += _planned(search)
        return Outcome(method, level, results.rows, results, Marks(), results.warnings)

    def _show_trials(self, label: str, total: int, finished: Sized) -> None:
        self._show(label, min(len(finished), total))

    def _show(self, label: str, extra: int) -> None:
        if self._progress is not None:
            self._progress(label, self._done + extra, self._total)


def _scale_warnings(task: Task) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        task.check_scales()
    return [str(each.message) for each in caught]


def _planned(search: Search) -> int:
    """A search that only a timeout ends counts as one piece of work."""
    return 1 if math.isinf(search.total) else int(search.total)


def _label(method: Method, level: float | None) -> str:
    return method.name if level is None else f"{method.name}, {_reporting.level_label(level)}"
