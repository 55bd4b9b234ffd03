"""One search's trials in a storage, handed out to workers so that each is run once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from optuna import Trial
from optuna.distributions import BaseDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from skdiffusion.tuning._storage import Storage
from skdiffusion.tuning._studies import StoppableStudy, quiet_optuna

Params = tuple[dict[str, Any], dict[str, BaseDistribution]]
"""Some or all of a trial's params, and their distributions."""

_RESTARTS = 3
_STARTED = (TrialState.RUNNING, TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)


def stored_attributes(storage: Storage, name: str) -> dict[str, Any] | None:
    """Return a study's user attributes, or None if it has not begun."""
    try:
        study_id = storage.backend.get_study_id_from_name(name)
    except KeyError:
        return None
    has_begun = storage.backend.get_n_trials(study_id, _STARTED)
    return storage.backend.get_study_user_attrs(study_id) if has_begun else None


class Ledger:
    """An Optuna study, and the locks that tell which of its trials have a living worker."""

    def __init__(
        self, storage: Storage, name: str, n_metrics: int, sampler: BaseSampler | None
    ) -> None:
        self._backend, self._locks, self._name = storage.backend, storage.locks, name
        with self.held():
            try:
                self._id = self._backend.get_study_id_from_name(name)
            except KeyError:
                with quiet_optuna():
                    directions = [StudyDirection.MAXIMIZE] * n_metrics
                    self._id = self._backend.create_new_study(directions, name)
            self.study = StoppableStudy(name, self._backend, sampler or RandomSampler())

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep every other worker from starting a trial."""
        with self._locks.holding(self._name):
            yield

    def trials(self) -> list[FrozenTrial]:
        return self.study.get_trials(deepcopy=False, states=_STARTED)

    def waiting(self) -> list[FrozenTrial]:
        """The trials that were enqueued, and have not begun."""
        return self.study.get_trials(deepcopy=False, states=[TrialState.WAITING])

    def claim(
        self,
        is_due: Callable[[int], bool],
        propose: Callable[[Sequence[FrozenTrial]], Params | None],
    ) -> FrozenTrial | None:
        """Take over a trial whose worker has died, or else start an enqueued or a new one.

        Call it while `held`. `is_due` is asked with the number of trials so far.
        """
        trials = self.trials()
        for trial in trials:
            if trial.state == TrialState.RUNNING and self._adopt(trial):
                return trial
        if not is_due(len(trials)):
            return None
        if waiting := self.waiting():
            trial_id = self._trial_id(waiting[0])
            self._backend.set_trial_state_values(trial_id, TrialState.RUNNING)
        elif proposal := propose(trials):
            params, distributions = proposal
            new = create_trial(state=TrialState.RUNNING, params=params, distributions=distributions)
            trial_id = self._backend.create_new_trial(self._id, new)
        else:
            return None
        trial = self._backend.get_trial(trial_id)
        self._locks.take(self._lock_name(trial))
        return trial

    def live(self, trial: FrozenTrial) -> Trial:
        """Return a running trial as the study's sampler fills it in."""
        return Trial(self.study, self._trial_id(trial))

    def add_params(self, trial: FrozenTrial, added: Params) -> None:
        params, distributions = added
        for key in params.keys() - trial.params.keys():
            number = distributions[key].to_internal_repr(params[key])
            self._backend.set_trial_param(self._trial_id(trial), key, number, distributions[key])

    def finish(
        self,
        trial: FrozenTrial,
        state: TrialState,
        record: Mapping[str, Any],
        values: Sequence[float] | None = None,
        params: Params = ({}, {}),
    ) -> FrozenTrial:
        # On a storage without shared locks, another process may have run this trial too.
        if not (current := self._current(trial)).state.is_finished():
            with suppress(UpdateFinishedTrialError):
                self.add_params(current, params)
                self._note(trial, "result", record)
                self.study.tell(trial.number, values, state, skip_if_finished=True)
        self._locks.discard(self._lock_name(trial))
        return self._current(trial)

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
