"""One search's trials in a storage, handed out to workers so that each is run once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from optuna import Study, logging
from optuna.exceptions import UpdateFinishedTrialError
from optuna.samplers import RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from skdiffusion.tuning._space import Point
from skdiffusion.tuning._storage import Storage

FORMAT_VERSION = 1
_KEY = "skdiffusion"
_RESTARTS = 3
_STARTED = (TrialState.RUNNING, TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    level = logging.get_verbosity()
    logging.set_verbosity(max(level, logging.WARNING))
    try:
        yield
    finally:
        logging.set_verbosity(level)


class Ledger:
    """An Optuna study that remembers what it searches, and refuses to continue as another."""

    def __init__(
        self, storage: Storage, name: str, n_metrics: int, fingerprint: dict[str, str]
    ) -> None:
        self._backend, self._locks, self._name = storage.backend, storage.locks, name
        with self._locks.holding(name):
            try:
                self._id = self._backend.get_study_id_from_name(name)
            except KeyError:
                directions = [StudyDirection.MAXIMIZE] * n_metrics
                with _quiet_optuna():
                    self._id = self._backend.create_new_study(directions, name)
            self.study = Study(name, self._backend, sampler=RandomSampler())
            self._check(fingerprint, n_metrics)

    def trials(self) -> list[FrozenTrial]:
        return self.study.get_trials(deepcopy=False, states=_STARTED)

    def claim(
        self,
        total: int,
        propose: Callable[[Study, Sequence[FrozenTrial]], Point],
        distributions: dict[str, Any],
    ) -> FrozenTrial | None:
        """Take over a trial whose worker has died, or start a new one if any is still due."""
        with self._locks.holding(self._name):
            trials = self.trials()
            for trial in trials:
                if trial.state == TrialState.RUNNING and self._adopt(trial):
                    return trial
            if len(trials) >= total:
                return None
            point = propose(self.study, trials)
            new = create_trial(state=TrialState.RUNNING, params=point, distributions=distributions)
            trial = self._backend.get_trial(self._backend.create_new_trial(self._id, new))
            self._locks.take(self._lock_name(trial))
            return trial

    def finish(
        self,
        trial: FrozenTrial,
        state: TrialState,
        record: dict[str, Any],
        values: Sequence[float] | None = None,
    ) -> None:
        # On a storage without shared locks, another process may have run this trial too.
        if not self._current(trial).state.is_finished():
            with suppress(UpdateFinishedTrialError):
                self._note(trial, "result", record)
                self.study.tell(trial.number, values, state, skip_if_finished=True)
        self._locks.discard(self._lock_name(trial))

    def hand_back(self, trial: FrozenTrial) -> None:
        """Leave an interrupted trial to the next worker, without counting it as a crash."""
        if self._current(trial).user_attrs.get("restarts"):
            with suppress(UpdateFinishedTrialError):
                self._note(trial, "restarts", 0)
        self._locks.release(self._lock_name(trial))

    def _adopt(self, trial: FrozenTrial) -> bool:
        if not self._locks.take(self._lock_name(trial)):
            return False
        current = self._current(trial)
        if current.state.is_finished():
            self._locks.discard(self._lock_name(trial))
            return False
        restarts = current.user_attrs.get("restarts", 0)
        if restarts >= _RESTARTS:
            reason = f"Its worker died {restarts + 1} times, perhaps for lack of memory."
            self.finish(trial, TrialState.FAIL, {"reason": reason})
            return False
        self._note(trial, "restarts", restarts + 1)
        return True

    def _trial_id(self, trial: FrozenTrial) -> int:
        return self._backend.get_trial_id_from_study_id_trial_number(self._id, trial.number)

    def _current(self, trial: FrozenTrial) -> FrozenTrial:
        return self._backend.get_trial(self._trial_id(trial))

    def _note(self, trial: FrozenTrial, key: str, value: Any) -> None:
        self._backend.set_trial_user_attr(self._trial_id(trial), key, value)

    def _lock_name(self, trial: FrozenTrial) -> str:
        return f"{self._name}\n{trial.number}"

    def _check(self, fingerprint: dict[str, str], n_metrics: int) -> None:
        stored = self.study.user_attrs.get(_KEY)
        way_out = "Restore the settings, or start a new study under another name or storage."
        # Until its first trial, a study may be started afresh with other settings.
        if not self.trials() and len(self.study.directions) == n_metrics:
            self.study.set_user_attr(_KEY, {"format_version": FORMAT_VERSION, **fingerprint})
            return
        if stored is None:
            raise ValueError(f"The study {self._name!r} was not made by skdiffusion. {way_out}")
        version = stored.pop("format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"The study {self._name!r} has format_version {version}, and this skdiffusion "
                f"reads up to {FORMAT_VERSION}. Upgrade skdiffusion."
            )
        changes = [
            f"{key} was {stored.get(key, 'not set')}, now {fingerprint.get(key, 'not set')}"
            for key in stored | fingerprint
            if stored.get(key) != fingerprint.get(key)
        ]
        if changes:
            raise ValueError(f"Cannot continue {self._name!r}: {'; '.join(changes)}. {way_out}")
