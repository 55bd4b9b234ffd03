"""Optuna studies, made without its log lines and usable outside its own loop."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from optuna import Study, create_study, logging
from optuna.samplers import RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial


class StoppableStudy(Study):
    """Callbacks and samplers call `stop`, which Optuna allows only within `optimize`."""

    is_stopped = False

    def stop(self) -> None:
        self.is_stopped = True


@contextmanager
def quiet_optuna() -> Iterator[None]:
    level = logging.get_verbosity()
    logging.set_verbosity(max(level, logging.WARNING))
    try:
        yield
    finally:
        logging.set_verbosity(level)


def study_of(trials: Iterable[FrozenTrial], n_metrics: int, name: str = "trials") -> Study:
    """Return a study in memory that holds these trials."""
    with quiet_optuna():
        directions = [StudyDirection.MAXIMIZE] * n_metrics
        study = create_study(directions=directions, study_name=name, sampler=RandomSampler())
    study.add_trials(trials)
    return study


def detached(study: Study) -> Study:
    """Return a copy that needs no storage."""
    copy = study_of(study.trials, len(study.directions), study.study_name)
    for key, value in study.user_attrs.items():
        copy.set_user_attr(key, value)
    return copy
