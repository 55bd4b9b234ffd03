"""From `param_distributions` to the alternatives of a search, with the filters' own ranges."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from optuna.distributions import CategoricalDistribution
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skdiffusion.filters import Range
from skdiffusion.tuning._axis import read_axis
from skdiffusion.tuning._describe import changed_params


@dataclass(frozen=True)
class Alternative:
    """One choice of steps, and the ranges that go with it."""

    #: The ranges as the user gave them, perhaps with lists of steps.
    given: Mapping[str, Any]
    #: The ranges that the filters supplied.
    own: Mapping[str, Range] = field(default_factory=dict)
    #: What takes the place of a Pipeline's steps, by their names.
    steps: Mapping[str, Any] = field(default_factory=dict)


def steps_of(estimator: Any, prefix: str = "") -> dict[str, Any]:
    """Return the estimators that run, in order, by the prefix of their parameters' names."""
    if not isinstance(estimator, Pipeline):
        return {} if estimator is None or isinstance(estimator, str) else {prefix: estimator}
    steps: dict[str, Any] = {}
    for name, step in estimator.steps:
        steps |= steps_of(step, f"{prefix}{name}__")
    return steps


def with_params(estimator: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy that shares nothing with the estimator or the values."""
    return clone(estimator).set_params(**clone(dict(params), safe=False))


def read_alternatives(estimator: Any, distributions: Any, X: Any, y: Any) -> list[Alternative]:
    if distributions is None:
        own = default_ranges(estimator, X, y)
        if not own:
            raise ValueError(
                f"{type(estimator).__name__} has no ranges of its own to search. "
                "Give param_distributions."
            )
        return [Alternative({}, own)]
    grids = distributions if isinstance(distributions, list | tuple) else [distributions]
    if not grids or not all(isinstance(grid, Mapping) for grid in grids):
        raise TypeError(
            "param_distributions must be a dict from parameter names to their ranges, or a list "
            f"of such dicts, not {distributions!r}."
        )
    return [each for grid in grids for each in _choices_of_steps(estimator, grid, X, y)]


def default_ranges(
    estimator: Any, X: Any, y: Any = None, names: Collection[str] | None = None
) -> dict[str, Range]:
    """Ask each step for its own ranges, on the data as that step will receive them."""
    steps = steps_of(clone(estimator))
    asked = [
        prefix
        for prefix, step in steps.items()
        if hasattr(step, "search_space")
        and (names is None or any(name.startswith(prefix) for name in names))
    ]
    ranges: dict[str, Range] = {}
    for prefix, step in steps.items() if asked else ():
        if prefix in asked:
            ranges |= {prefix + name: _rounded(each) for name, each in step.search_space(X).items()}
        if prefix == asked[-1]:
            break
        X = step.fit(X, y).transform(X)
    return {name: each for name, each in ranges.items() if names is None or name in names}


def tuple_warnings(alternatives: list[Alternative]) -> list[str]:
    pairs = {
        name: values
        for alternative in alternatives
        for name, values in alternative.given.items()
        if isinstance(values, tuple) and len(values) == 2
        if all(isinstance(each, Real) and not isinstance(each, bool) for each in values)
    }
    return [
        f"The tuple {values} for {name} is read as two values, not as a range. "
        f"Write Range{values} for a range, or {list(values)} for the two."
        for name, values in pairs.items()
    ]


def _choices_of_steps(estimator: Any, grid: Mapping[str, Any], X: Any, y: Any) -> list[Alternative]:
    slots = _step_names(estimator)
    lists = {
        name: read_axis(name, given).values  # type: ignore[union-attr]
        for name, given in grid.items()
        if name in slots and isinstance(given, list | tuple | CategoricalDistribution)
    }
    alternatives = []
    for chosen in itertools.product(*lists.values()):
        steps = dict(zip(lists, chosen, strict=True))
        unset = [
            prefix + name
            for slot, choice in (steps.items() if len(lists) == len(grid) else ())
            for prefix, step in steps_of(choice, f"{slot}__").items()
            for name in _left_open(step)
        ]
        own = default_ranges(with_params(estimator, steps), X, y, unset)
        alternatives.append(Alternative(grid, own, steps))
    return alternatives


def _left_open(step: Any) -> set[str]:
    """Name the parameters at their defaults. A given `n_iter` means steps of the usual size."""
    given = set(changed_params(step))
    return step.get_params(deep=False).keys() - given - ({"dt"} if "n_iter" in given else set())


def _step_names(estimator: Any, prefix: str = "") -> list[str]:
    names = []
    for name, step in estimator.steps if isinstance(estimator, Pipeline) else ():
        names += [prefix + name, *_step_names(step, f"{prefix}{name}__")]
    return names


def _rounded(span: Range) -> Range:
    """Machines that share a search must agree on its ranges, whatever their last digits."""
    low, high = (float(f"{e:.3g}") if isinstance(e, float) else e for e in (span.low, span.high))
    return Range(low, high, log=span.log)
