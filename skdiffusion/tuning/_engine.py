"""A search from start to finish: claim a trial, score it, record it, and confirm the winner."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor

from optuna.trial import FrozenTrial, TrialState

from skdiffusion.filters import PDEFilter
from skdiffusion.tuning._describe import changed_params
from skdiffusion.tuning._evaluator import Evaluator, Verdict
from skdiffusion.tuning._ledger import Ledger
from skdiffusion.tuning._proposals import Proposer
from skdiffusion.tuning._results import Results, Row, read_rows
from skdiffusion.tuning._runner import assess, fit
from skdiffusion.tuning._space import Space, steps_of
from skdiffusion.tuning._storage import Storage
from skdiffusion.tuning._task import Task

Progress = Callable[[int], None]
"""Called with the number of finished trials."""

# A long search ends in dozens of near-ties. Only so many are refined on their promise alone.
_MOST_HOPEFULS = 3


class NoWinnerError(ValueError):
    """Every trial failed."""


class Search:
    """Creating one checks the settings, `open` checks the storage, and `run` does the work."""

    ledger: Ledger

    def __init__(
        self, space: Space, task: Task, *, sampler: str, n_trials: int | None, seed: int
    ) -> None:
        self.space, self.task, self._sampler = space, task, sampler
        self._is_grid = sampler == "grid"
        _check_shapes(space, task)
        self._proposer = Proposer(space, sampler, seed, task.first)
        if n_trials is None and math.isinf(self._proposer.size):
            raise ValueError('n_trials=None runs a whole grid. Use sampler="grid", or a number.')
        self.total = int(min(n_trials or math.inf, self._proposer.size))

    def open(self, storage: Storage, name: str, settings: Mapping[str, str] | None = None) -> None:
        """Find the earlier trials. `settings` are more things that must not have changed."""
        fingerprint = {**(settings or {}), **_fingerprint(self.space), "sampler": self._sampler}
        fingerprint |= self.task.fingerprint
        self.ledger = Ledger(storage, name, len(self.task.metrics), fingerprint)

    def run(self, n_jobs: int = 1, progress: Progress | None = None) -> Results:
        """Work until the search has all its trials, whoever runs them."""
        self.task.prepare()
        stop = threading.Event()
        evaluators = [Evaluator(self.space, self.task, self._is_grid, stop) for _ in range(n_jobs)]
        with ThreadPoolExecutor(n_jobs) as pool:
            try:
                others = [pool.submit(self._work, each, stop, progress) for each in evaluators[1:]]
                self._work(evaluators[0], stop, progress)
            finally:
                stop.set()
        for other in others:
            other.result()
        stop.clear()
        return self._confirm_winner(evaluators[0])

    def rows(self, every_count: bool = False) -> list[Row]:
        return read_rows(self.ledger.trials(), self.space.counts if every_count else ())

    def warnings(self, results: Results) -> list[str]:
        found = self.space.edge_warnings(results.params(results.best))
        tried = len(self.ledger.trials())
        if self._is_grid and tried < self._proposer.size:
            found.append(
                f"Only {tried} of the grid's {self._proposer.size} runs were made. "
                "Raise n_trials to cover it."
            )
        return found

    def _work(self, evaluator: Evaluator, stop: threading.Event, progress: Progress | None) -> None:
        proposer = self._proposer
        try:
            while not stop.is_set():
                trial = self.ledger.claim(self.total, proposer.propose, proposer.distributions)
                trials = self.ledger.trials()
                finished = [each for each in trials if each.state.is_finished()]
                if progress is not None:
                    progress(len(finished))
                if trial is not None:
                    self._try(evaluator, trial, finished)
                elif len(finished) == len(trials):
                    return
                else:
                    # Stay, in case a worker dies and leaves its trial.
                    stop.wait(0.05)
        except CancelledError:
            pass
        finally:
            stop.set()

    def _try(self, evaluator: Evaluator, trial: FrozenTrial, earlier: list[FrozenTrial]) -> None:
        try:
            verdict = evaluator.evaluate(trial, earlier)
        except (CancelledError, KeyboardInterrupt, SystemExit):
            self.ledger.hand_back(trial)
            raise
        except Exception as error:
            verdict = Verdict(TrialState.FAIL, {"reason": f"{type(error).__name__}: {error}"})
        self.ledger.finish(trial, *verdict)

    def _confirm_winner(self, evaluator: Evaluator) -> Results:
        """Refine and rescore the leader, and then any other row that may still be ahead of it."""
        rows = self.rows(evaluator.scores_every_count)
        confirmed: dict[int, Results] = {}

        def promise(index: int) -> float:
            row = rows[index]
            is_final = index in confirmed or evaluator.scores_every_count
            return (
                row.mean() if is_final or len(confirmed) >= _MOST_HOPEFULS else row.curve.promise()
            )

        complete = [index for index, row in enumerate(rows) if row.state == "complete"]
        if not complete:
            cause = rows[0].reason if rows else "none was recorded."
            raise NoWinnerError(
                f"All {len(self.ledger.trials())} trials failed. The first: {cause}"
            )
        while (leader := max(complete, key=promise)) not in confirmed:
            row = rows[leader]
            if not evaluator.scores_every_count:
                row.count = evaluator.refine(row.point, row.curve)
            estimator = fit(self.space.build(self.space.params(row.point, row.count)), self.task)
            scores, _, seconds = assess(estimator, self.task)
            row.curve.add(row.count or 0, scores)
            by_metric = self.task.by_metric(scores)
            confirmed[leader] = Results(
                self.space, self.task.metrics, rows, leader, estimator, by_metric, seconds
            )
        return confirmed[leader]


def _fingerprint(space: Space) -> dict[str, str]:
    steps = steps_of(space.estimator)
    fixed = {
        prefix + name: text
        for prefix, step in steps.items()
        for name, text in changed_params(step).items()
    }
    searched = {name: f"in the range {axis}" for name, axis in space.axes.items()}
    classes = " then ".join(type(step).__name__ for step in steps.values())
    return {"estimator": classes} | {f"parameter {k}": v for k, v in (fixed | searched).items()}


def _check_shapes(space: Space, task: Task) -> None:
    keeps_shape = all(isinstance(step, PDEFilter) for step in steps_of(space.estimator).values())
    if task.clean is None or not keeps_shape:
        return
    for image, pair in enumerate(zip(task.noisy.originals, task.clean.originals, strict=True)):
        if pair[0].shape != pair[1].shape:
            raise ValueError(
                f"Noisy image {image} has shape {pair[0].shape}, but its clean image has "
                f"{pair[1].shape}. Give pairs of one shape, in the same order."
            )
