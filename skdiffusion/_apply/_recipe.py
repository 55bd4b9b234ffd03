"""What the user asked for, checked before any file is read."""

import ast
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from skdiffusion._apply._geometry import Geometry
from skdiffusion._base import check_rules, suggestion
from skdiffusion._pipeline_json import load_pipeline
from skdiffusion._registry import find_filter
from skdiffusion.filters import ImageTransformer
from skdiffusion.io._internal import (
    MAX_PIXELS,
    MAX_STREAMED_PIXELS,
    can_stream,
    check_axes,
    input_format,
)

_DEFAULT_FILTER = "PeronaMalik"
_WORDS = {"true": True, "false": False, "none": None, "null": None}
_DTYPES = [
    "bool",
    *(f"{kind}{bits}" for kind in ("uint", "int") for bits in (8, 16, 32, 64)),
    *(f"float{bits}" for bits in (16, 32, 64)),
]


@dataclass(frozen=True)
class Request:
    """A transformer, and those of its parameters that a file must not change."""

    estimator: Any
    fixed: dict[str, Any]
    is_stored: bool = False

    def fixed_for(self, geometry: Geometry) -> dict[str, Any]:
        """A stored channel_axis tells of the arrays once tuned on, so it replaces only a guess."""
        file_knows = not geometry.guessed or len(geometry.shape) <= self.fixed.get("ndim", 2)
        if self.is_stored and file_knows and self.fixed.get("channel_axis") is not None:
            return {name: value for name, value in self.fixed.items() if name != "channel_axis"}
        return self.fixed


@dataclass(frozen=True)
class Recipe:
    requests: list[Request]
    axes: str | None = None
    voxel_size: tuple[float, ...] | None = None
    dtype: np.dtype | None = None
    max_pixels: int | None = None
    overwrite: bool = False
    series: str | None = None
    mask: Path | None = None
    nodata: float | None = None
    heeds_validity: bool = True  # the no-data value and the mask that a file declares
    stream: bool | None = None  # None leaves it to the image's size

    def pixel_limit(self, *formats: str) -> int:
        """The size limit, which is higher among formats that are read and written in pieces."""
        in_pieces = self.stream is not False and all(map(can_stream, formats))
        return self.max_pixels or (MAX_STREAMED_PIXELS if in_pieces else MAX_PIXELS)


def make_recipe(
    *,
    filter_name: str | None,
    settings: list[str],
    pipeline: Path | None,
    axes: str | None,
    spacing: str | None,
    dtype: str | None,
    max_pixels: float | None,
    overwrite: bool,
    series: str | None,
    mask: Path | None,
    nodata: str | None,
    stream: bool | None,
) -> Recipe:
    if pipeline is None:
        requests = [_from_settings(filter_name or _DEFAULT_FILTER, settings)]
    elif filter_name or settings:
        raise ValueError(
            "--pipeline holds its own filters and parameters, so it takes no --filter or --set."
        )
    else:
        requests = _from_pipeline(load_pipeline(pipeline))
    for request in requests:
        if isinstance(request.estimator, ImageTransformer):
            check_rules(request.estimator)
    if spacing is not None and any("spacing" in request.fixed for request in requests):
        raise ValueError("--spacing has no effect, because the filter's own spacing is set.")
    if axes is not None:
        check_axes(axes := axes.upper())
    if dtype is not None and dtype.lower() not in _DTYPES:
        raise ValueError(f"--dtype must be one of {', '.join(_DTYPES)}; got {dtype!r}.")
    if max_pixels is not None and not 1 <= max_pixels < math.inf:
        raise ValueError(f"--max-pixels must be a number of at least 1; got {max_pixels:g}.")
    if mask is not None:
        input_format(mask := mask.expanduser())  # or every file would report that it is not there
    heeds_validity = nodata is None or nodata.lower() != "none"
    return Recipe(
        requests,
        axes,
        None if spacing is None else _voxel_size(spacing),
        None if dtype is None else np.dtype(dtype.lower()),
        None if max_pixels is None else int(max_pixels),
        overwrite,
        series,
        mask,
        _nodata(nodata) if nodata is not None and heeds_validity else None,
        heeds_validity,
        stream,
    )


def _from_settings(name: str, settings: list[str]) -> Request:
    cls = find_filter(name)
    known = cls._get_param_names()
    values = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not text:
            raise ValueError(f"--set takes NAME=VALUE, like --set K=20; got {setting!r}.")
        if key not in known:
            hint = suggestion(key, known) or f" `skdiffusion filters {name}` lists them."
            raise ValueError(f"{cls.__name__} has no parameter {key!r}.{hint}")
        if key == "image_shape":
            raise ValueError("image_shape is for flattened rows. A file has its own shape.")
        values[key] = _value(text)
    fixed = {
        key: value for key, value in values.items() if (key, value) != ("channel_axis", "auto")
    }
    return Request(cls(**values), fixed)


def _value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    with suppress(ValueError, TypeError, SyntaxError, RecursionError):
        return ast.literal_eval(text)
    words = tuple(word.strip() for word in text.split(","))
    return words if len(words) > 1 and all(map(str.isidentifier, words)) else text


def _from_pipeline(pipeline: Any) -> list[Request]:
    """A stored pipeline lists every parameter, so only those off their default count as set."""
    steps = _flatten(pipeline)
    if not steps:
        raise ValueError("The pipeline has no step that does anything.")
    if not hasattr(steps[-1], "transform") or is_classifier(steps[-1]):
        raise ValueError(
            f"The pipeline ends in {type(steps[-1]).__name__}, which predicts and must be fitted "
            "first: a pipeline file holds its parameters, and nothing that it learned. In Python, "
            "use load_pipeline(FILE).fit(X, y).predict(images)."
        )
    chose_ndim = any(getattr(step, "ndim", 2) != 2 for step in steps)
    requests = []
    for step in steps:
        params = step.get_params(deep=False)
        is_set = {
            "ndim": chose_ndim and "ndim" in params,
            "spacing": params.get("spacing") is not None,
            "channel_axis": params.get("channel_axis", "auto") != "auto",
        }
        fixed = {name: params[name] for name in is_set if is_set[name]}
        requests.append(Request(step, fixed, is_stored=True))
    return requests


def _flatten(step: Any) -> list[Any]:
    if isinstance(step, Pipeline):
        return [leaf for _, inner in step.steps for leaf in _flatten(inner)]
    return [] if step is None or isinstance(step, str) else [step]


def _voxel_size(text: str) -> tuple[float, ...]:
    with suppress(ValueError):
        sizes = tuple(map(float, text.strip("()[] ").split(",")))
        if all(0 < size < math.inf for size in sizes):
            return sizes
    raise ValueError(
        f"--spacing takes a positive number for each spatial axis, like 2,0.5,0.5; got {text!r}."
    )


def _nodata(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--nodata takes a number, nan or none; got {text!r}.") from None
