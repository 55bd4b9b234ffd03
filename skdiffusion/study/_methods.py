"""From a config's [[method]] tables to estimators and their ranges."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from optuna.distributions import FloatDistribution, IntDistribution
from pydantic import ValidationError
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skdiffusion import baselines
from skdiffusion._pipeline_json import check_storable, import_transformer
from skdiffusion._registry import find_filter
from skdiffusion.filters import ImageTransformer
from skdiffusion.study._config import (
    Config,
    MethodConfig,
    Span,
    first_problem,
    with_known_keys,
)
from skdiffusion.tuning._internal import Search, Space, Task, default_ranges, steps_of

_DEFAULT_TRIALS = 50


@dataclass
class Step:
    estimator: Any
    fixed: set[str]
    spans: dict[str, Span]


@dataclass
class Method:
    """One entry of the comparison."""

    name: str
    steps: list[Step]
    n_trials: int | None
    sampler: str

    @property
    def estimator(self) -> Any:
        estimators = [step.estimator for step in self.steps]
        return estimators[0] if len(estimators) == 1 else make_pipeline(*estimators)

    @property
    def is_baseline(self) -> bool:
        return all(type(step.estimator).__module__ == baselines.__name__ for step in self.steps)

    def search(self, task: Task, seed: int) -> Search:
        with _in(f"method {self.name!r}"):
            space = self.space(task.X, task.y)
            return Search(space, task, sampler=self.sampler, n_trials=self.n_trials, seed=seed)

    def space(self, X: Any, y: Any) -> Space:
        """Check every given value against the images, and add the filters' own ranges."""
        estimator = self.estimator
        ranges: dict[str, Any] = {}
        open_names: list[str] = []
        for prefix, step in zip(steps_of(estimator), self.steps, strict=True):
            ranges |= {prefix + name: each for name, each in _ranges(step, X[:1]).items()}
            # A grid is what its author lists: default ranges would multiply its size.
            if not (self.sampler == "grid" and step.spans):
                unset = step.estimator.get_params().keys() - step.fixed - step.spans.keys()
                open_names += [prefix + name for name in unset]
        defaults = default_ranges(estimator, X, y) if open_names else {}
        ranges |= {name: each for name, each in defaults.items() if name in open_names}
        return Space(estimator, ranges)


def read_methods(config: Config) -> list[Method]:
    methods = [_read_method(table, number, config) for number, table in enumerate(config.method, 1)]
    names = [method.name.casefold() for method in methods]
    for method in methods:
        if names.count(method.name.casefold()) > 1:
            raise ValueError(f"two methods are named {method.name!r}. Give each its own name.")
    return methods


@contextmanager
def _in(place: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise ValueError(f"{place}: {first_problem(error)}") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None


def _read_method(table: MethodConfig, number: int, config: Config) -> Method:
    with _in(f"method {table.name or number!r}"):
        steps = [_read_step(step, config.data.ndim) for step in table.steps]
    is_grid = config.search.sampler == "grid"
    n_trials = table.n_trials or config.search.n_trials or (None if is_grid else _DEFAULT_TRIALS)
    name = table.name or "+".join(type(step.estimator).__name__ for step in steps)
    return Method(name, steps, n_trials, config.search.sampler)


def _read_step(table: dict[str, Any], ndim: int) -> Step:
    name = next((value for key, value in table.items() if key.lower() == "filter"), None)
    if not isinstance(name, str):
        raise ValueError('each step needs a filter, such as filter = "PeronaMalik".')
    cls = _find_class(name.strip())
    parameters = inspect.signature(cls).parameters
    values = with_known_keys(table, ["filter", *parameters], f"{cls.__name__} parameter")
    del values["filter"]
    spans = {}
    for key in [key for key, value in values.items() if isinstance(value, dict)]:
        with _in(key):
            spans[key] = Span.model_validate(values.pop(key))
    if issubclass(cls, ImageTransformer):
        if "image_shape" in values or values.setdefault("ndim", ndim) != ndim or "ndim" in spans:
            raise ValueError("the images' shape is not set in a step. Set ndim under [data].")
        values = {key: _with_none(value) for key, value in values.items()}
        for span in spans.values():
            span.choices = span.choices and [_with_none(choice) for choice in span.choices]
    required = {key for key in spans if parameters[key].default is inspect.Parameter.empty}
    estimator = cls(**values, **{key: _examples(spans[key])[0] for key in required})
    check_storable(estimator)
    return Step(estimator, set(values), spans)


def _find_class(name: str) -> type:
    if "." not in name:
        return find_filter(name)
    # What cannot be loaded from a pipeline file is refused now, and not after the search.
    return import_transformer(name)


def _with_none(value: Any) -> Any:
    """TOML has no null."""
    return None if isinstance(value, str) and value.lower() == "none" else value


def _examples(span: Span) -> list[Any]:
    return span.choices or [span.low, span.high]


def _ranges(step: Step, X: Any) -> dict[str, Any]:
    """Turn a step's spans into distributions, having checked their ends if it is one of ours."""
    if isinstance(step.estimator, ImageTransformer):
        _check_values(step, X)
    ranges: dict[str, Any] = {}
    for name, span in step.spans.items():
        if span.choices is not None:
            ranges[name] = span.choices
        elif _takes_whole_numbers(step, name, X):
            ranges[name] = IntDistribution(span.low, span.high, log=span.log, step=span.step or 1)
        else:
            ranges[name] = FloatDistribution(span.low, span.high, log=span.log, step=span.step)
    return ranges


def _problem(step: Step, X: Any, **params: Any) -> Exception | None:
    estimator = clone(step.estimator).set_params(**params)
    # Where a range crosses the stability limit, the search keeps to the stable part.
    if "allow_unstable" in estimator.get_params() and "dt" in step.spans:
        estimator.set_params(allow_unstable=True)
    try:
        estimator.fit(X)
    except (ValueError, TypeError) as error:
        return error
    return None


def _check_values(step: Step, X: Any) -> None:
    """Refuse a value that is wrong whatever the others are, such as a misspelt choice."""
    examples = {name: _examples(span) for name, span in step.spans.items()}
    backgrounds = [{name: each[end] for name, each in examples.items()} for end in (0, -1)]
    changes = [{name: value} for name, values in examples.items() for value in values]
    for change in changes or [{}]:
        first = _problem(step, X, **change)
        if first and all(_problem(step, X, **(others | change)) for others in backgrounds):
            has_list = any(isinstance(getattr(step.estimator, key), list) for key in step.fixed)
            hint = " To search a list, write { choices = [...] }." if has_list else ""
            raise ValueError(f"{first}{hint}")


def _takes_whole_numbers(step: Step, name: str, X: Any) -> bool:
    """`K = {low = 5, high = 80}` is continuous, though `n_iter` written the same way is not."""
    span = step.spans[name]
    if not all(isinstance(end, int) for end in (span.low, span.high, span.step or 1)):
        return False
    annotation = inspect.signature(type(step.estimator)).parameters[name].annotation
    if annotation in (int, "int", float, "float"):
        return annotation in (int, "int")
    if not isinstance(step.estimator, ImageTransformer):
        return not isinstance(step.estimator.get_params()[name], float)
    is_checked = _problem(step, X, **{name: span.low + 0.5}) is not None
    return is_checked or name == "n_iter"
