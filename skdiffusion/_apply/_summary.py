"""Say what was read and what was run."""

import inspect
import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._step import Step, Values


def describe_image(geometry: Geometry, dtype: np.dtype) -> str:
    text = f"{'×'.join(map(str, geometry.shape))} {dtype.name}, axes {geometry.axes}"
    if geometry.guessed and geometry.axes != "YX":
        text += " (a guess; --axes changes it)"
    sizes = [geometry.sizes[i] for i in geometry.space]
    if any(sizes):
        edges = "×".join(f"{size:.4g}" if size else "?" for size in sizes)
        text += f", voxel {edges} {geometry.unit or ''}".rstrip()
    return text


def describe_step(step: Step, chosen: list[Values]) -> str:
    """Write the step as a Python call, with a range where the samples' values differ."""
    defaults = inspect.signature(type(step.estimator)).parameters
    texts = {name: _span([values[name] for values in chosen]) for name in chosen[0]}
    for name, value in step.estimator.get_params(deep=False).items():
        if name not in texts and _text(value) != _text(defaults[name].default):
            texts[name] = _text(value)
    arguments = ", ".join(f"{name}={text}" for name, text in texts.items())
    return f"{type(step.estimator).__name__}({arguments})"


def _span(values: list[Any]) -> str:
    if isinstance(values[0], Mapping):  # too long to print
        return "{...}"
    if not all(isinstance(value, Real) for value in values):
        return _text(values[0])
    low, high = _text(min(values)), _text(max(values))
    return low if low == high else f"{low}..{high}"


def _text(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, tuple) and 1 < len(value) <= 3:
        return f"({', '.join(map(_text, value))})"
    return f'"{value}"' if isinstance(value, str) else reprlib.repr(value)
