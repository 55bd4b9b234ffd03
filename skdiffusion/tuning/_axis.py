"""The values that one parameter may take, from any of the ways to write them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from optuna import Trial
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from skdiffusion.filters import Range
from skdiffusion.tuning._describe import describe, is_same

GRID_POINTS = 5
_EDGE_FRACTION = 0.02


@dataclass(frozen=True)
class Choices:
    """A list. Optuna stores only numbers and strings, so other values go by a label."""

    labels: tuple[Any, ...]
    values: tuple[Any, ...]

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Choices":
        by_label: dict[Any, Any] = {}
        for value in values:
            label = value = value.item() if isinstance(value, np.generic) else value
            if not (value is None or isinstance(value, int | float | str)):
                label = describe(value)
            if label in by_label and not is_same(value, by_label[label]):
                label = f"{label} {len(by_label)}"
            by_label.setdefault(label, value)
        return cls(tuple(by_label), tuple(by_label.values()))

    @property
    def distribution(self) -> CategoricalDistribution:
        return CategoricalDistribution(self.labels)

    def value(self, label: Any) -> Any:
        return self.values[self.labels.index(label)]

    def label(self, value: Any) -> Any:
        """Return the label of a value, or of a label. Raise ValueError if it is not listed."""
        pairs = list(zip(self.labels, self.values, strict=True))
        found = [label for label, each in pairs if is_same(each, value)]
        found += [label for label, each in pairs if describe(each) == describe(value)]
        return found[0] if found else self.labels[self.labels.index(value)]

    def suggest(self, trial: Trial, name: str) -> Any:
        return trial.suggest_categorical(name, self.labels)

    def at(self, fraction: float) -> Any:
        return self.labels[min(int(fraction * len(self.labels)), len(self.labels) - 1)]

    def every(self) -> Sequence[Any]:
        return self.labels

    def grid(self) -> Sequence[Any]:
        return self.labels

    def up_to(self, limit: float) -> "Choices | None":
        kept = [v for v in self.values if not isinstance(v, int | float) or v <= limit]
        return Choices.of(kept) if kept else None

    def edge(self, value: Any) -> str | None:
        """Name the end at which the value lies, if the list is long enough to have a middle."""
        if len(self.values) < 3 or not all(type(each) in (int, float) for each in self.values):
            return None
        return {min(self.values): "lower", max(self.values): "upper"}.get(value)

    def __str__(self) -> str:
        return str(list(self.labels))


@dataclass(frozen=True)
class Interval:
    """The numbers between two ends."""

    distribution: FloatDistribution | IntDistribution

    @property
    def low(self) -> Any:
        return self.distribution.low

    @property
    def high(self) -> Any:
        return self.distribution.high

    def value(self, label: Any) -> Any:
        return label

    def label(self, value: Any) -> Any:
        """Return a value as Optuna stores it. Raise ValueError if it is not in the interval."""
        if not isinstance(value, Real) or not self.low <= value <= self.high:
            raise ValueError(value)
        steps = (value - self.low) / (self.distribution.step or math.inf)
        if not math.isclose(steps, round(steps), abs_tol=1e-8):
            raise ValueError(value)
        return self.distribution.to_external_repr(float(value))

    def suggest(self, trial: Trial, name: str) -> Any:
        is_whole = isinstance(self.distribution, IntDistribution)
        draw: Any = trial.suggest_int if is_whole else trial.suggest_float
        step, log = self.distribution.step, self.distribution.log
        return draw(name, self.low, self.high, step=step, log=log)

    def at(self, fraction: float) -> Any:
        """Return the value this far along the interval, on its own scale."""
        low, high, step = self.low, self.high, self.distribution.step
        if self.distribution.log:
            value = low * (high / low) ** fraction
        else:
            margin = (step or 0) / 2
            value = low - margin + fraction * (high - low + 2 * margin)
        if step:
            value = round(low + step * round((value - low) / step), 12)
        return min(max(value, low), high)

    def every(self) -> Sequence[Any] | None:
        """Return all values, or None if there is no end to them."""
        low, high, step = self.low, self.high, self.distribution.step
        if isinstance(self.distribution, IntDistribution):
            return range(low, high + 1, self.distribution.step)
        if step and (high - low) / step < 1e6:
            return [round(low + step * i, 12) for i in range(round((high - low) / step) + 1)]
        return [low] if low == high else None

    def grid(self) -> Sequence[Any]:
        every = self.every()
        is_whole = isinstance(self.distribution, IntDistribution) and self.distribution.step == 1
        if every is not None and not (is_whole and len(every) > 2 * GRID_POINTS):
            return every
        spaced = np.geomspace if self.distribution.log else np.linspace
        points = spaced(self.low, self.high, GRID_POINTS).tolist()
        rounded = (round(point) if is_whole else float(f"{point:.6g}") for point in points)
        return sorted({min(max(point, self.low), self.high) for point in rounded})

    def up_to(self, limit: float) -> "Interval | Choices | None":
        every = self.every()
        if every is not None:
            return Choices.of(every).up_to(limit)
        if self.low > limit:
            return None
        high = min(self.high, limit)
        return Interval(FloatDistribution(self.low, high, log=self.distribution.log))

    def edge(self, value: Any) -> str | None:
        if self.low == self.high:
            return None
        if value <= self.at(_EDGE_FRACTION) and (value == self.low or not self.distribution.step):
            return "lower"
        if value >= self.at(1 - _EDGE_FRACTION):
            return "upper"
        return None

    def __str__(self) -> str:
        is_whole = isinstance(self.distribution, IntDistribution)
        text = f"{self.low!r} to {self.high!r}"
        if self.distribution.step not in (None, 1 if is_whole else None):
            text += f" in steps of {self.distribution.step!r}"
        return text + (", log" if self.distribution.log else "")


Axis = Choices | Interval


def read_axis(name: str, given: Any) -> Axis:
    """Read a list, a Range, or a distribution of Optuna or SciPy."""
    if isinstance(given, CategoricalDistribution):
        given = given.choices
    if isinstance(given, list | tuple | range | np.ndarray):
        if len(given) == 0:
            raise ValueError(f"The list of values for {name} is empty. Give at least one.")
        return Choices.of(given)  # type: ignore[arg-type]
    try:
        distribution = _distribution(given)
    except ValueError as error:
        raise ValueError(f"The range of {name} is not valid: {error}") from None
    if distribution is None:
        raise TypeError(
            f"Cannot search {name} over {given!r}. Give a list, a Range, an Optuna distribution, "
            "or SciPy's uniform, loguniform or randint."
        )
    if not math.isfinite(distribution.high - distribution.low):
        raise ValueError(f"The range of {name} must have finite ends, not {given!r}.")
    return Interval(distribution)


def _distribution(given: Any) -> FloatDistribution | IntDistribution | None:
    if isinstance(given, FloatDistribution | IntDistribution):
        return given
    if isinstance(given, Range):
        if isinstance(given.low, int | np.integer) and isinstance(given.high, int | np.integer):
            return IntDistribution(int(given.low), int(given.high), log=given.log)
        return FloatDistribution(given.low, given.high, log=given.log)
    family = getattr(getattr(given, "dist", None), "name", None)
    if family == "randint":
        low, high = given.support()
        return IntDistribution(int(low), int(high))
    if family in ("uniform", "loguniform", "reciprocal"):
        low, high = given.support()
        return FloatDistribution(low, high, log=family != "uniform")
    return None
