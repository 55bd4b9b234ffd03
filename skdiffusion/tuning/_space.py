"""All the candidates of a search, and how Optuna stores each."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, check_distribution_compatibility

from skdiffusion.tuning._axis import Axis, Choices, read_axis
from skdiffusion.tuning._branch import Branch, Candidate, Counting
from skdiffusion.tuning._describe import changed_params, describe, is_same
from skdiffusion.tuning._ranges import Alternative, steps_of, with_params

#: The Optuna parameter that tells a trial's branch, where there are several.
BRANCH = "alternative"


class Space:
    """An estimator, and a branch for each of the alternatives that are searched."""

    def __init__(
        self, estimator: Any, alternatives: Sequence[Alternative], counting: Counting
    ) -> None:
        self.estimator, self.alternatives, self.counting = estimator, alternatives, counting
        known = [with_params(estimator, each.steps).get_params() for each in alternatives]
        self.branches = []
        for alternative, own_names in zip(alternatives, known, strict=True):
            pairs = zip(alternatives, known, strict=True)
            siblings = {
                n for other, names in pairs if other.given is alternative.given for n in names
            }
            _check_names(estimator, alternative.given, siblings)
            # A range that only some of a list's steps have is left out for the others.
            absent = (siblings - own_names.keys()) | alternative.steps.keys()
            ranges = {**alternative.given, **alternative.own}
            axes = {n: read_axis(n, each) for n, each in ranges.items() if n not in absent}
            self.branches.append(Branch(estimator, alternative.steps, axes, counting))
        self.choice = Choices.of([_label(*each) for each in enumerate(alternatives, 1)])
        self._clashing = _clashing_names(self.branches)

    @property
    def names(self) -> list[str]:
        """Every parameter that some candidate sets."""
        return list(dict.fromkeys(n for each in self.branches for n in (*each.steps, *each.axes)))

    @property
    def fingerprint(self) -> dict[str, str]:
        steps = steps_of(self.estimator)
        texts = {
            f"parameter {prefix}{name}": text
            for prefix, step in steps.items()
            for name, text in changed_params(step).items()
        }
        for label, branch in zip(self.choice.labels, self.branches, strict=True):
            place = f" of alternative {label}" if len(self.branches) > 1 else ""
            texts |= {f"parameter {n}{place}": describe(s) for n, s in branch.steps.items()}
            texts |= {f"parameter {n}{place}": f"in the range {a}" for n, a in branch.axes.items()}
        return {"estimator": " then ".join(type(step).__name__ for step in steps.values())} | texts

    def key(self, branch: Branch, name: str) -> str:
        """Optuna lets no name be a list in one trial and a range in another."""
        return f"{name} ({self.branches.index(branch) + 1})" if name in self._clashing else name

    def stored(self, candidate: Candidate) -> tuple[dict[str, Any], dict[str, BaseDistribution]]:
        """Return a trial's params and their distributions."""
        branch, point = candidate
        entries: dict[str, tuple[Any, Axis]] = {}
        if len(self.branches) > 1:
            entries[BRANCH] = self.choice.labels[self.branches.index(branch)], self.choice
        entries |= {self.key(branch, name): (point[name], branch.axes[name]) for name in point}
        params = {key: label for key, (label, _) in entries.items()}
        return params, {key: axis.distribution for key, (_, axis) in entries.items()}

    def branch_of(self, params: Mapping[str, Any]) -> Branch | None:
        if len(self.branches) == 1:
            return self.branches[0]
        if params.get(BRANCH) not in self.choice.labels:
            return None
        return self.branches[self.choice.labels.index(params[BRANCH])]

    def read(self, params: Mapping[str, Any]) -> Candidate | None:
        """Return a trial's candidate, or None if it does not have all of its params."""
        branch = self.branch_of(params)
        if branch is None:
            return None
        keys = {name: self.key(branch, name) for name in branch.sampled}
        if not all(key in params for key in keys.values()):
            return None
        return Candidate(branch, {name: params[key] for name, key in keys.items()})

    def locate(self, wanted: Mapping[str, Any]) -> Candidate:
        """Return the first branch that holds a starting point, and the labels of its values."""
        named = self.branch_of(wanted)
        problems = []
        for branch in [named] if named else self.branches:
            try:
                return Candidate(branch, self._labels(branch, wanted))
            except ValueError as error:
                problems.append(error)
        raise ValueError(f"The starting point {dict(wanted)} cannot be tried: {problems[0]}")

    def _labels(self, branch: Branch, wanted: Mapping[str, Any]) -> dict[str, Any]:
        names = {self.key(branch, name): name for name in branch.axes}
        point = {}
        for key, value in wanted.items():
            name = names.get(key, key)
            if name in branch.steps:
                step = branch.steps[name]
                if not is_same(step, value) and describe(step) != describe(value):
                    raise ValueError(f"{name} is not among the steps to choose from.")
            elif name in branch.axes:
                try:
                    point[name] = branch.axes[name].label(value)
                except ValueError:
                    raise ValueError(f"{name} is not in its range, {branch.axes[name]}.") from None
            elif name != BRANCH:
                raise ValueError(f"{name} is not searched. These are: {', '.join(self.names)}.")
        # Its run passes through this count, among all the others.
        return {name: label for name, label in point.items() if name != branch.count_name}


def _label(number: int, alternative: Alternative) -> str:
    steps = ", ".join(map(describe, alternative.steps.values()))
    return f"{number}: {steps}" if steps else str(number)


def _clashing_names(branches: Sequence[Branch]) -> set[str]:
    first: dict[str, BaseDistribution] = {}
    clashing = set()
    for name, axis in (item for branch in branches for item in branch.axes.items()):
        try:
            distribution = axis.distribution
            check_distribution_compatibility(first.setdefault(name, distribution), distribution)
        except ValueError:
            clashing.add(name)
    return clashing


def _check_names(estimator: Any, given: Mapping[str, Any], known: set[str]) -> None:
    for name in given:
        is_replaced = any(name.startswith(f"{other}__") for other in given)
        if name in known or is_replaced:
            continue
        same = [key for key in known if key.lower().split("__")[-1] == name.lower()]
        near = sorted(same) or difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(sorted(known))}."
        raise ValueError(f"{type(estimator).__name__} has no parameter {name!r}. {hint}")
