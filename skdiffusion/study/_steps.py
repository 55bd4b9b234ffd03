"""From a config's [[method.steps]] tables to estimators and their ranges."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from optuna.distributions import FloatDistribution, IntDistribution
from pydantic import ValidationError
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skdiffusion._pipeline_json import check_storable, import_transformer
from skdiffusion._registry import find_filter
from skdiffusion.filters import ApplyFunction, FeatureBank, ImageTransformer
from skdiffusion.study._config import Span, first_problem, with_known_keys


@dataclass
class Step:
    estimator: Any
    fixed: set[str]
    spans: dict[str, Span]


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise ValueError(f"{place}: {first_problem(error)}") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None


def read_choices(table: dict[str, Any], ndim: int) -> list[Step]:
    """Read one step, or the several that the search is to choose from."""
    entries = {key.lower(): value for key, value in table.items()}
    if entries.keys() == {"choices"}:
        tables = entries["choices"]
        if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
            raise ValueError('choices must be a list of steps, such as [{ filter = "Median" }].')
        return [_read_step(each, ndim) for each in tables]
    if not isinstance(entries.get("filter"), dict):
        return [_read_step(table, ndim)]
    with within("filter"):
        names = Span.model_validate(entries["filter"]).choices or [None]
    others = {key: value for key, value in table.items() if key.lower() != "filter"}
    return [_read_step(others | {"filter": name}, ndim) for name in names]


def _read_step(table: dict[str, Any], ndim: int) -> Step:
    name = next((value for key, value in table.items() if key.lower() == "filter"), None)
    if not isinstance(name, str):
        raise ValueError('each step needs a filter, such as filter = "PeronaMalik".')
    cls = _find_class(name.strip())
    parameters = inspect.signature(cls).parameters
    values = with_known_keys(table, ["filter", *parameters], f"{cls.__name__} parameter")
    del values["filter"]
    keywords = values.pop("kw_args", {}) if issubclass(cls, ApplyFunction) else {}
    spans = _take_spans(values)
    if keywords:
        values["kw_args"], nested = _read_keywords(keywords)
        spans |= nested
    if issubclass(cls, FeatureBank) and "filters" in values:
        values["filters"], nested = _read_members(values["filters"], ndim)
        spans |= nested
    if issubclass(cls, ImageTransformer):
        if "image_shape" in values or values.setdefault("ndim", ndim) != ndim or "ndim" in spans:
            raise ValueError("the images' shape is not set in a step. Set ndim under [data].")
        values = {key: _with_none(value) for key, value in values.items()}
        for span in spans.values():
            span.choices = span.choices and [_with_none(choice) for choice in span.choices]
    required = {
        key
        for key in spans.keys() & parameters
        if parameters[key].default is inspect.Parameter.empty
    }
    estimator = cls(**values, **{key: _examples(spans[key])[0] for key in required})
    check_storable(estimator)
    return Step(estimator, set(values), spans)


def _take_spans(values: dict[str, Any]) -> dict[str, Span]:
    spans = {}
    for key in [key for key, value in values.items() if isinstance(value, dict)]:
        with within(key):
            spans[key] = Span.model_validate(values.pop(key))
    return spans


def _read_keywords(table: Any) -> tuple[dict[str, Any], dict[str, Span]]:
    """A function's keyword arguments, each of which is fixed or searched."""
    with within("kw_args"):
        if not isinstance(table, dict):
            raise ValueError("it must be a table, such as { sigma = 2 }.")
        values = dict(table)
        spans = _take_spans(values)
    values |= {key: _examples(span)[0] for key, span in spans.items()}
    return values, {f"kw_args__{key}": span for key, span in spans.items()}


def _read_members(entries: Any, ndim: int) -> tuple[list[Any], dict[str, Span]]:
    """A bank's filters, each a name or a step's table."""
    with within("filters"):
        if not isinstance(entries, list):
            raise ValueError('it must be a list, such as ["HeatEquation", "Median"].')
        steps = [
            _read_step(each if isinstance(each, dict) else {"filter": each}, ndim)
            for each in entries
        ]
    members = make_pipeline(*(step.estimator for step in steps)).steps
    spans = {
        f"{name}__{key}": span
        for (name, _), step in zip(members, steps, strict=True)
        for key, span in step.spans.items()
    }
    return members, spans


def _find_class(name: str) -> type:
    if "." not in name:
        return find_filter(name)
    # What cannot be loaded from a pipeline file is refused now, and not after the search.
    return import_transformer(name, may_predict=True)


def _with_none(value: Any) -> Any:
    """TOML has no null."""
    return None if isinstance(value, str) and value.lower() == "none" else value


def _examples(span: Span) -> list[Any]:
    return span.choices or [span.low, span.high]


def ranges_of(step: Step, X: Any) -> dict[str, Any]:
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
    if "kw_args__" in name:
        return True
    owner, _, key = name.rpartition("__")
    cls = type(step.estimator.get_params()[owner] if owner else step.estimator)
    annotation = inspect.signature(cls).parameters[key].annotation
    if annotation in (int, "int", float, "float"):
        return annotation in (int, "int")
    if not isinstance(step.estimator, ImageTransformer):
        return not isinstance(step.estimator.get_params()[name], float)
    is_checked = _problem(step, X, **{name: span.low + 0.5}) is not None
    return is_checked or key == "n_iter"
