"""One pipeline of a search, the parameters of it that are searched, and its candidates."""

import copy
import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from optuna.distributions import IntDistribution
from sklearn.base import clone

from skdiffusion.filters import PDEFilter
from skdiffusion.tuning._axis import Axis, Choices, Interval
from skdiffusion.tuning._ranges import steps_of, with_params

Point = dict[str, Any]
"""One label for each sampled parameter."""


class Counting(Enum):
    """Which `n_iter` is read off a run rather than sampled."""

    NONE = auto()
    #: As in release 1.0, whose stored searches continue so.
    OF_LAST_STEP = auto()
    OF_LAST_FILTER = auto()


class Branch:
    """The candidates that share their steps.

    One `n_iter` is not sampled, because one run passes through all of its values. It is
    `count_name`, and its values are `counts`; every other parameter is in `sampled`.
    """

    def __init__(
        self, estimator: Any, steps: Mapping[str, Any], axes: dict[str, Axis], counting: Counting
    ) -> None:
        self.estimator, self.steps, self.axes = with_params(estimator, steps), steps, axes
        self.count_name, self.counts = self._find_counts(counting)
        # A grid then varies the last step fastest, and reuses the results of the earlier ones.
        prefixes = list(steps_of(self.estimator))
        order = sorted(axes, key=lambda name: [name.startswith(p) for p in prefixes[::-1]])
        self.sampled = {name: axes[name] for name in order if name != self.count_name}
        self.time_steps = [name for name in self.sampled if name.rpartition("__")[2] == "dt"]
        self._limits: dict[tuple[Any, ...], float] = {}

    @property
    def lists_counts(self) -> bool:
        """Whether the counts were given one by one, or in steps, and not as all in a range."""
        return isinstance(self.counts, list) or getattr(self.counts, "step", 1) > 1

    def step_limit(self, name: str, point: Point, X: Any) -> float:
        """Return the largest stable value of the time step `name`, given the rest of a point."""
        others = {key: point[key] for key in self.sampled if key not in self.time_steps}
        key = (name, *others.values())
        if key not in self._limits:
            self._limits[key] = self._find_limit(name, others, X)
        return self._limits[key]

    def unstable(self, point: Point, X: Any) -> list[str]:
        """Name the time steps that are above their limits."""
        numbers = (name for name in self.time_steps if isinstance(point[name], int | float))
        return [name for name in numbers if point[name] > self.step_limit(name, point, X)]

    def edge_warnings(self, params: Mapping[str, Any]) -> list[str]:
        """Say which of the best values lie where a wider range might do better."""
        warnings = []
        for name, axis in self.axes.items():
            value = params[name]
            end = axis.edge(value)
            # dt trades against n_iter and ends at the stability limit, so its edges say nothing.
            if end is None or name in self.time_steps:
                continue
            if end == "lower" and (value == 0 or (value == 1 and isinstance(value, int))):
                continue
            warnings.append(
                f"The best {name}, {value:.4g}, is at the {end} edge of its range ({axis}). "
                "A wider range may score higher."
            )
        return warnings

    def _find_limit(self, name: str, others: Point, X: Any) -> float:
        try:
            step = steps_of(Candidate(self, others).build()).get(name.removesuffix("dt"))
            if not isinstance(step, PDEFilter) or getattr(step, "allow_unstable", False):
                return math.inf
            step.dt = "auto"
            return step.step_limit(X)
        except (ValueError, TypeError):
            # The candidate is wrong in another way, and its trial will record how.
            return math.inf

    def _find_counts(self, counting: Counting) -> tuple[str | None, Sequence[int]]:
        steps = steps_of(self.estimator)
        prefixes = [] if counting is Counting.NONE else list(reversed(steps))
        if counting is Counting.OF_LAST_STEP:
            skipped = [n for n, step in getattr(self.estimator, "steps", ()) if not steps_of(step)]
            is_settled = not any(
                name in skipped or (prefixes and prefixes[0].startswith(f"{name}__"))
                for name in self.axes
            )
            prefixes = prefixes[:1] if is_settled else []
        for prefix in (each for each in prefixes if isinstance(steps[each], PDEFilter)):
            name = f"{prefix}n_iter"
            axis = self.axes.get(name)
            if isinstance(axis, Choices) and all(type(v) is int for v in axis.values):
                return name, sorted(axis.values)
            if isinstance(axis, Interval) and isinstance(axis.distribution, IntDistribution):
                return name, range(axis.low, axis.high + 1, axis.distribution.step)
        return None, ()


class Candidate(NamedTuple):
    """What one trial runs."""

    branch: Branch
    point: Point

    def params(self, count: int | None = None) -> dict[str, Any]:
        """The parameters as `set_params` takes them, with the chosen steps."""
        return {**self.branch.steps, **self._values(count)}

    def build(self, count: int | None = None) -> Any:
        # The branch's own clone is never fitted, so a copy serves, and takes a third of the time.
        estimator, values = copy.deepcopy(self.branch.estimator), self._values(count)
        return estimator.set_params(**clone(values, safe=False))

    def _values(self, count: int | None) -> dict[str, Any]:
        axes, name = self.branch.sampled, self.branch.count_name
        values = {key: axes[key].value(self.point[key]) for key in axes if key in self.point}
        return values if name is None or count is None else values | {name: count}
