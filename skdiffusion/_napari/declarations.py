"""What the panel offers, read from the filters' parameter declarations."""

import inspect
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from skdiffusion._base import Range, Rule
from skdiffusion._registry import filter_classes

# These return no image, or need a Python function.
_NOT_OFFERED = ("ApplyFunction", "FeatureBank", "Flatten", "TensorDiffusion")
# The layer decides these, or they do not belong in a window.
_HIDDEN = ("ndim", "channel_axis", "image_shape", "spacing", "n_threads", "allow_unstable")
_LITERAL = re.compile(r'"(.*)"|(None|True|False|-?\d+)')
_INTERVAL = re.compile(r"a number from (\S+) to (\S+)")
_ANYTHING = Rule(("any value",), lambda value: True)
# A slider with no search range reaches this factor beyond the usual value.
_REACH = 10
# Numbers that are off by default are mostly widths, in pixels.
_WIDTHS = Range(0.0, 5.0)


@dataclass(frozen=True)
class Declaration:
    name: str
    default: Any
    rule: Rule
    doc: str

    @property
    def words(self) -> list[str]:
        """The default and the other values that the rule lists, as one would type them."""
        listed = filter(None, map(_LITERAL.fullmatch, self.rule.texts))
        return list(dict.fromkeys([str(self.default), *(m[1] or m[2] for m in listed)]))

    @property
    def is_quantity(self) -> bool:
        if self.rule is _ANYTHING:
            return _is_number(self.default)
        is_count = any(text.startswith("an integer >") for text in self.rule.texts)
        return is_count or self.rule.accepts(0.5)

    def usual_range(self, value: Any, grey_levels: Range) -> Range:
        """The range of a slider that `search_space` lacks, given what the default comes to."""
        for interval in filter(None, map(_INTERVAL.fullmatch, self.rule.texts)):
            return Range(float(interval[1]), float(interval[2]))
        usual = value if _is_number(value) and value > 0 else 0
        if not self.rule.accepts(0.5) or (self.rule is _ANYTHING and isinstance(value, int)):
            return Range(0 if self.rule.accepts(0) else 1, _REACH * max(int(usual), 1))
        if usual:
            return Range(usual / _REACH, float(usual * _REACH), log=True)
        if self.rule.accepts(-1.0) and isinstance(value, str):
            return grey_levels
        return _WIDTHS if self.rule.accepts(0.0) else Range(_WIDTHS.high / 50, _WIDTHS.high)


def filter_names() -> list[str]:
    return [name for name in filter_classes() if name not in _NOT_OFFERED]


def declarations(filter_name: str) -> list[Declaration]:
    """A filter's parameters, those with a slider first."""
    cls = filter_classes()[filter_name]
    found = []
    for name, parameter in inspect.signature(cls).parameters.items():
        field = cls.__dataclass_fields__.get(name)
        about: Any = field.metadata if field else {}
        if name not in _HIDDEN:
            rule, doc = about.get("rule", _ANYTHING), about.get("doc", "")
            found.append(Declaration(name, parameter.default, rule, doc))
    return sorted(found, key=lambda declaration: not declaration.is_quantity)


def slider_values(interval: Range, n_values: int = 201) -> np.ndarray:
    """The values at a slider's positions."""
    low, high = interval.low, interval.high
    if isinstance(low, int) and isinstance(high, int):
        return np.arange(low, high + 1)
    exact = (np.geomspace if interval.log else np.linspace)(low, high, n_values)
    # Rounding must not pass an end, which may be a stability limit.
    return np.clip([float(f"{value:.4g}") for value in exact], low, high)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
