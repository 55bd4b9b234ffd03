"""An estimator, and the parameters of it that are searched."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import IntDistribution
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skdiffusion.filters import PDEFilter, Range
from skdiffusion.tuning._axis import Axis, Choices, Interval, read_axis

Point = dict[str, Any]
"""One label for each sampled parameter, as Optuna stores it."""


def steps_of(estimator: Any, prefix: str = "") -> dict[str, Any]:
    """Return the transformers that run, in order, by the prefix of their parameters' names."""
    if not isinstance(estimator, Pipeline):
        return {} if estimator is None or isinstance(estimator, str) else {prefix: estimator}
    steps: dict[str, Any] = {}
    for name, step in estimator.steps:
        steps |= steps_of(step, f"{prefix}{name}__")
    return steps


def default_ranges(estimator: Any, X: Any, y: Any = None) -> dict[str, Range]:
    """Ask each step for its own ranges, on the data as that step will receive them."""
    steps = list(steps_of(clone(estimator)).items())
    ranges: dict[str, Range] = {}
    for index, (prefix, step) in enumerate(steps):
        if hasattr(step, "search_space"):
            ranges |= {prefix + name: _rounded(each) for name, each in step.search_space(X).items()}
        if any(hasattr(later, "search_space") for _, later in steps[index + 1 :]):
            X = step.fit(X, y).transform(X)
    return ranges


def _rounded(span: Range) -> Range:
    """Machines that share a search must agree on its ranges, whatever their last digits."""
    low, high = (float(f"{e:.3g}") if isinstance(e, float) else e for e in (span.low, span.high))
    return Range(low, high, log=span.log)


class Space:
    """The candidates of a search.

    The last step's `n_iter` is not sampled, because one run passes through all of its values.
    It is `count_name`, and its values are `counts`; every other parameter is in `sampled`.
    """

    def __init__(self, estimator: Any, distributions: Mapping[str, Any]) -> None:
        if not isinstance(distributions, Mapping):
            raise TypeError(
                "param_distributions must be a dict from parameter names to their ranges, "
                f"not {type(distributions).__name__}."
            )
        self.estimator = estimator
        self.axes = {name: read_axis(name, given) for name, given in distributions.items()}
        self._check_names()
        self.count_name, self.counts = self._find_counts()
        # A grid then varies the last step fastest, and reuses the results of the earlier ones.
        prefixes = list(steps_of(estimator))
        order = sorted(self.axes, key=lambda name: [name.startswith(p) for p in prefixes[::-1]])
        self.sampled = {name: self.axes[name] for name in order if name != self.count_name}
        self.time_steps = [name for name in self.sampled if name.rpartition("__")[2] == "dt"]

    def params(self, point: Point, count: int | None = None) -> dict[str, Any]:
        params = {name: self.sampled[name].value(point[name]) for name in self.sampled}
        return params if self.count_name is None else params | {self.count_name: count}

    def build(self, params: Mapping[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(dict(params), safe=False))

    def distance(self, one: Point, other: Point) -> float:
        """Tell how unlike two candidates are, time steps apart."""
        names = self.sampled.keys() - self.time_steps
        return math.fsum(self.sampled[name].gap(one[name], other[name]) ** 2 for name in names)

    def step_limit(self, name: str, point: Point, X: Any) -> float:
        """Return the largest stable value of the time step `name`, given the rest of a point."""
        params = self.params(point)
        others = {key: params[key] for key in self.sampled if key not in self.time_steps}
        try:
            step = steps_of(self.build(others)).get(name.removesuffix("dt"))
            if not isinstance(step, PDEFilter) or step.get_params().get("allow_unstable"):
                return math.inf
            return step.set_params(dt="auto").step_limit(X)
        except (ValueError, TypeError):
            # The candidate is wrong in another way, and its trial will record how.
            return math.inf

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

    def _check_names(self) -> None:
        known = self.estimator.get_params()
        for name in self.axes:
            in_searched_step = any(name.startswith(f"{other}__") for other in self.axes)
            if name not in known and not in_searched_step:
                same = [key for key in known if key.lower().split("__")[-1] == name.lower()]
                near = same or difflib.get_close_matches(name, known, 1)
                hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(known)}."
                owner = type(self.estimator).__name__
                raise ValueError(f"{owner} has no parameter {name!r}. {hint}")

    def _find_counts(self) -> tuple[str | None, Sequence[int]]:
        steps = steps_of(self.estimator)
        prefix = next(reversed(steps), "")
        name = f"{prefix}n_iter"
        axis: Axis | None = self.axes.get(name)
        is_replaced = any(
            prefix.startswith(f"{other}__") or other in _skipped(self.estimator)
            for other in self.axes
        )
        if isinstance(steps.get(prefix), PDEFilter) and not is_replaced:
            if isinstance(axis, Choices) and all(type(v) is int for v in axis.values):
                return name, sorted(axis.values)
            if isinstance(axis, Interval) and isinstance(axis.distribution, IntDistribution):
                return name, range(axis.low, axis.high + 1, axis.distribution.step)
        return None, ()


def _skipped(estimator: Any) -> list[str]:
    """Name the steps that are "passthrough" for now, and that a search may fill."""
    if not isinstance(estimator, Pipeline):
        return []
    return [name for name, step in estimator.steps if not steps_of(step)]
