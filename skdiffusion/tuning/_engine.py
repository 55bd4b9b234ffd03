"""A search from start to finish: claim a trial, score it, record it, and name the winner."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor

from optuna.trial import FrozenTrial, TrialState

from skdiffusion.filters import PDEFilter
from skdiffusion.tuning import _continuing
from skdiffusion.tuning._branch import Candidate, Counting
from skdiffusion.tuning._code import code_hashes
from skdiffusion.tuning._evaluator import Evaluator, Verdict
from skdiffusion.tuning._folds import Folds
from skdiffusion.tuning._ledger import Ledger, Params, stored_attributes
from skdiffusion.tuning._proposals import Proposer
from skdiffusion.tuning._ranges import Alternative, steps_of, tuple_warnings, with_params
from skdiffusion.tuning._results import Results
from skdiffusion.tuning._settings import Settings
from skdiffusion.tuning._space import BRANCH, Space
from skdiffusion.tuning._standings import Standings
from skdiffusion.tuning._storage import Storage
from skdiffusion.tuning._task import Task

Progress = Callable[[Sequence[FrozenTrial]], None]
"""Called with the finished trials."""

_POLL_SECONDS = 0.05


class Search:
    """Creating one checks the settings, `open` checks the storage, and `run` does the work."""

    ledger: Ledger

    def __init__(
        self, estimator: object, alternatives: list[Alternative], task: Task, settings: Settings
    ) -> None:
        self.task, self._settings = task, settings
        pipelines = [with_params(estimator, each.steps) for each in alternatives]
        _check_shapes(pipelines, task)
        self.folds = Folds.of(settings.cv, settings.groups, task, pipelines)
        counting = Counting.NONE if self.folds.refits else Counting.OF_LAST_FILTER
        self._use(Space(estimator, alternatives, counting))
        may_end = settings.timeout or settings.callbacks or settings.own_sampler
        if math.isinf(self.total) and not may_end:
            raise ValueError(
                'n_trials=None runs a whole grid. Use sampler="grid", a number, or a timeout.'
            )

    @property
    def total(self) -> float:
        """The number of trials, unless the search is stopped before."""
        size = math.inf if self._settings.own_sampler else self._proposer.size
        return min(self._settings.n_trials or math.inf, size + len(self._starts))

    def open(self, storage: Storage, name: str, more: Mapping[str, str] | None = None) -> None:
        """Find the earlier trials. `more` are further settings that must not have changed."""
        settings, n_metrics = self._settings, len(self.task.metrics)
        self.ledger = Ledger(storage, name, n_metrics, settings.own_sampler)
        study = self.ledger.study
        with self.ledger.held():
            attributes = stored_attributes(storage, name)
            if (begun := _continuing.as_begun(self.space, attributes)) is not self.space:
                self._use(begun)
            fingerprint = {**(more or {}), **self.space.fingerprint, **settings.fingerprint}
            fingerprint |= self.task.fingerprint | self.folds.fingerprint
            given = [dict(each.given) for each in self.space.alternatives]
            code = code_hashes([self.space.estimator, given, [m.source for m in self.task.metrics]])
            self._is_vouched_for = True
            # Until its first trial, a study may be started afresh with other settings.
            if attributes is None and len(study.directions) == n_metrics:
                _continuing.begin(study, fingerprint, self.space, code)
            else:
                self._is_vouched_for = _continuing.check(study, fingerprint, self.space, code)
            for start in self._starts:
                study.enqueue_trial(self.space.stored(start)[0], skip_if_exists=True)
        self._earlier = {each.number for each in self.ledger.trials() if each.state.is_finished()}
        if self._earlier and settings.own_sampler:
            settings.own_sampler.reseed_rng()  # or its seed would repeat the first trials

    def run(self, n_jobs: int = 1, progress: Progress | None = None) -> Results:
        """Work until the search has all its trials, whoever runs them."""
        self.task.prepare()
        self._deadline = time.monotonic() + (self._settings.timeout or math.inf)
        stop, is_grid = threading.Event(), self._settings.sampler == "grid"
        options = {"is_grid": is_grid, "shortcuts": self._settings.shortcuts}
        evaluators = [Evaluator(self.task, self.folds, stop, **options) for _ in range(n_jobs)]
        with ThreadPoolExecutor(n_jobs) as pool:
            try:
                others = [pool.submit(self._work, each, stop, progress) for each in evaluators[1:]]
                self._work(evaluators[0], stop, progress)
            finally:
                stop.set()
        for other in others:
            other.result()
        stop.clear()
        standings = Standings(self.space, self.task, self.folds, evaluators[0], self.ledger.study)
        results = standings.conclude(self._earlier, self._is_vouched_for)
        results.warnings += self._warnings()
        return results

    def _use(self, space: Space) -> None:
        settings, self.space = self._settings, space
        sampler = settings.sampler if isinstance(settings.sampler, str) else "random"
        self._proposer = Proposer(space, sampler, settings.seed, self.task.first)
        self._starts = [space.locate(each) for each in settings.initial_params]

    def _warnings(self) -> list[str]:
        found = tuple_warnings(list(self.space.alternatives)) + self._proposer.warnings()
        trials, size = self.ledger.trials(), self._proposer.size
        if self._settings.sampler == "grid" and self._proposer.propose(self.ledger.study, trials):
            found.append(
                f"Only {len(trials)} of the grid's {size} runs were made. "
                "Raise n_trials to cover it, or set it to None."
            )
        if waiting := self.ledger.waiting():
            found.append(f"{len(waiting)} enqueued trials have not been run. Raise n_trials.")
        return found

    def _work(self, evaluator: Evaluator, stop: threading.Event, progress: Progress | None) -> None:
        try:
            while not stop.is_set():
                with self.ledger.held():
                    trial = self.ledger.claim(self._is_due, self._propose)
                    claimed = trial and (trial, self._settle(trial))
                trials = self.ledger.trials()
                finished = [each for each in trials if each.state.is_finished()]
                if progress is not None:
                    progress(finished)
                if claimed:
                    self._try(evaluator, *claimed, finished)
                elif len(finished) == len(trials):
                    return
                else:
                    # Stay, in case a worker dies and leaves its trial.
                    stop.wait(_POLL_SECONDS)
        except CancelledError:
            pass
        finally:
            stop.set()

    def _is_due(self, n_trials: int) -> bool:
        is_over = self.ledger.study.is_stopped or (n_trials and time.monotonic() > self._deadline)
        return not is_over and n_trials < (self._settings.n_trials or math.inf)

    def _propose(self, trials: Sequence[FrozenTrial]) -> Params | None:
        if self._settings.own_sampler:
            return {}, {}  # It needs a trial that is already running.
        candidate = self._proposer.propose(self.ledger.study, trials)
        return None if candidate is None else self.space.stored(candidate)

    def _settle(self, trial: FrozenTrial) -> Candidate | Verdict:
        """Give a trial the params that it lacks, or say why it cannot be run."""
        space = self.space
        wanted = trial.system_attrs.get("fixed_params", {}) | trial.params
        try:
            if (candidate := space.read(trial.params)) is None:
                start = space.locate(wanted)
                if self._settings.own_sampler:
                    candidate = self._ask_sampler(trial, start if wanted else None)
                else:
                    candidate = self._proposer.complete(start)
                    self.ledger.add_params(trial, space.stored(candidate))
        except ValueError as error:
            return Verdict(TrialState.FAIL, {"reason": str(error)})
        if unstable := candidate.branch.unstable(candidate.point, self.task.first):
            reason = f"Its {unstable[0]} is above the stability limit."
            return Verdict(TrialState.PRUNED, {"reason": reason})
        return candidate

    def _ask_sampler(self, trial: FrozenTrial, start: Candidate | None) -> Candidate:
        space = self.space
        if start is not None:
            self.ledger.add_params(trial, space.stored(start))
        live = self.ledger.live(trial)
        if len(space.branches) > 1:
            space.choice.suggest(live, BRANCH)
        branch = space.branch_of(live.params)
        assert branch is not None
        axes = branch.sampled.items()
        return Candidate(branch, {n: axis.suggest(live, space.key(branch, n)) for n, axis in axes})

    def _try(
        self,
        evaluator: Evaluator,
        trial: FrozenTrial,
        candidate: Candidate | Verdict,
        earlier: list[FrozenTrial],
    ) -> None:
        params: Params = {}, {}
        if isinstance(candidate, Candidate):
            try:
                verdict = evaluator.evaluate(candidate, trial.number, earlier)
            except (CancelledError, KeyboardInterrupt, SystemExit):
                self.ledger.hand_back(trial)
                raise
            branch, count = candidate.branch, verdict.record.get("n_iter")
            if branch.count_name is not None and count is not None:
                params = self.space.stored(Candidate(branch, {branch.count_name: count}))
        else:
            verdict = candidate
        finished = self.ledger.finish(trial, *verdict, params)
        for callback in self._settings.callbacks:
            callback(self.ledger.study, finished)


def _check_shapes(pipelines: Sequence[object], task: Task) -> None:
    steps = [step for each in pipelines for step in steps_of(each).values()]
    keeps_shape = all(isinstance(step, PDEFilter) for step in steps)
    if task.clean is None or task.data_range is None or not keeps_shape:
        return
    for image, pair in enumerate(zip(task.noisy.originals, task.clean.originals, strict=True)):
        if pair[0].shape != pair[1].shape:
            raise ValueError(
                f"Noisy image {image} has shape {pair[0].shape}, but its clean image has "
                f"{pair[1].shape}. Give pairs of one shape, in the same order."
            )
