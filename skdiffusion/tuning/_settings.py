"""How a search is run, apart from what it searches and on which images."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from skdiffusion.tuning._proposals import SAMPLERS


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `DiffusionSearch` that have these names, checked."""

    sampler: str | BaseSampler
    n_trials: int | None
    seed: int
    timeout: float | None = None
    shortcuts: bool = True
    cv: Any = None
    groups: Any = None
    initial_params: Sequence[Mapping[str, Any]] = ()
    callbacks: Sequence[Callable[[Study, FrozenTrial], None]] = ()

    def __post_init__(self) -> None:
        n_trials, timeout = self.n_trials, self.timeout
        if self.own_sampler is None and self.sampler not in SAMPLERS:
            raise ValueError(
                f"sampler must be one of {SAMPLERS} or an Optuna sampler, not {self.sampler!r}."
            )
        if n_trials is not None and not (isinstance(n_trials, Integral) and n_trials >= 1):
            raise ValueError(f"n_trials must be a whole number of at least 1, not {n_trials!r}.")
        if timeout is not None and not (
            isinstance(timeout, Real) and 0 < float(timeout) < math.inf
        ):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        if self.shortcuts not in (True, False):
            raise ValueError(f"shortcuts must be True or False, not {self.shortcuts!r}.")
        if not _is_list_of(self.callbacks, Callable):
            raise TypeError(
                f"callbacks must be a list of functions of (study, trial), not {self.callbacks!r}."
            )
        if not _is_list_of(self.initial_params, Mapping):
            raise TypeError(f"initial_params must be a list of dicts, not {self.initial_params!r}.")

    @property
    def own_sampler(self) -> BaseSampler | None:
        """The user's sampler object, if there is one."""
        return self.sampler if isinstance(self.sampler, BaseSampler) else None

    @property
    def fingerprint(self) -> dict[str, str]:
        name = self.sampler if isinstance(self.sampler, str) else type(self.sampler).__name__
        return {"sampler": name} | ({} if self.shortcuts else {"shortcuts": "off"})


def _is_list_of(values: Any, kind: Any) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(each, kind) for each in values)
