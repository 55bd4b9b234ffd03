"""Filters and pipelines as JSON: class names and parameters, never code."""

import importlib
import inspect
import json
import math
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skdiffusion._atomic import atomic_path
from skdiffusion._base import values_before_added
from skdiffusion._passwords import without_password
from skdiffusion._trust import check_named_functions, function_path
from skdiffusion.filters import ApplyFunction

FORMAT_VERSION = 1


def save_pipeline(pipeline: BaseEstimator, path: str | os.PathLike[str]) -> None:
    """Write a filter or a Pipeline to a JSON file.

    Parameters
    ----------
    pipeline : transformer or Pipeline
        Its classes and parameters are stored, but nothing that ``fit`` has learned. The function
        of an `ApplyFunction` is stored as its import path. A password in a URL is left out.
    path : str or path
        The file to write. It is replaced only once the new one is complete.

    Raises
    ------
    TypeError
        If another parameter is a function, or something else that is not plain data.
    """
    if not is_transformer(type(pipeline)):
        raise TypeError(
            f"save_pipeline takes a filter or a Pipeline, then a path; got {pipeline!r}."
        )
    document = {"format_version": FORMAT_VERSION, "pipeline": _encode(pipeline, "pipeline")}
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def load_pipeline(path: str | os.PathLike[str], *, trusted: str | Iterable[str] = ()) -> Any:
    """Read a filter or a Pipeline that `save_pipeline` or a study wrote.

    The file holds no code. It can only name installed scikit-learn transformer classes, whose
    modules are imported, and give them plain data. Of functions, it can name the image and array
    functions of scikit-image, SciPy and NumPy, and those that you trust.

    Parameters
    ----------
    path : str or path
        A JSON file, such as a study's ``best.json``.
    trusted : str or list of str, optional
        The import paths of further functions, or of their modules, that the file may name. The
        environment variable ``SKDIFFUSION_TRUSTED`` adds to them, with commas between.

    Returns
    -------
    transformer or Pipeline
        What was saved, unfitted. The filters of this package need no fit.
    """
    path = Path(path)
    hint = "Give a study's best.json, or a file that save_pipeline wrote."
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. {hint}")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}. {hint}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int | float):
        raise ValueError(f"{path} is not a pipeline: it has no format_version number. {hint}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, and this skdiffusion reads up to "
            f"{FORMAT_VERSION}. Upgrade skdiffusion."
        )
    try:
        check_named_functions(document.get("pipeline"), trusted)
        return _decode_transformer(document.get("pipeline"))
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"Cannot load {path}: {error}") from None


def check_storable(estimator: BaseEstimator) -> None:
    """Raise the error that `save_pipeline` would."""
    _encode(estimator, "pipeline", may_predict=True)


def is_transformer(candidate: object, may_predict: bool = False) -> bool:
    """Tell whether this is a scikit-learn transformer class, or one that may end a Pipeline."""
    return (
        isinstance(candidate, type)
        and issubclass(candidate, BaseEstimator)
        and (hasattr(candidate, "transform") or (may_predict and hasattr(candidate, "predict")))
    )


def import_transformer(path: str, may_predict: bool = False) -> type:
    """Return the transformer class at ``package.module.Class``."""
    module_name, _, name = path.rpartition(".")
    parts = module_name.split(".")
    module = sys.modules.get(module_name)
    # Importing these does things, and neither kind holds a transformer.
    is_program = parts[0] in sys.stdlib_module_names or "__main__" in parts
    if module is None and not is_program and all(part.isidentifier() for part in parts):
        try:
            module = importlib.import_module(module_name)
        except ImportError as error:
            raise ValueError(
                f"{path} cannot be imported ({error}). Install it, or add its folder to PYTHONPATH."
            ) from None
    found: Any = getattr(module, name, None)
    if not is_transformer(found, may_predict):
        raise ValueError(
            f"{path!r} is not a transformer class. Name a subclass of scikit-learn's "
            "BaseEstimator that has a transform method."
        )
    return found


def class_path(cls: type) -> str:
    """Return the shortest dotted path of a class, which outlives moves between private modules."""
    parts = cls.__module__.split(".")
    for length in range(1, len(parts) + 1):
        module = ".".join(parts[:length])
        if getattr(sys.modules.get(module), cls.__name__, None) is cls:
            return f"{module}.{cls.__name__}"
    raise TypeError(
        f"{cls.__qualname__} cannot be saved, because it cannot be imported again. "
        "Define it at the top level of a module."
    )


def _encode(value: Any, where: str, may_predict: bool = False) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str | os.PathLike):
        return _without_secret(os.fspath(value), where)
    if isinstance(value, list):
        return [_encode(item, where) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), where)}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, where) for key, item in value.items()}}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        items = _encode(value.ravel().tolist(), where)
        return {"array": items, "shape": list(value.shape), "dtype": value.dtype.name}
    if isinstance(value, Pipeline):
        last = value.steps[-1][0]
        steps = [{"name": n, "step": _encode(step, n, n == last)} for n, step in value.steps]
        return {"steps": steps}
    if is_transformer(type(value), may_predict):
        owner, signature = type(value).__name__, inspect.signature(type(value)).parameters
        # A function or a type that is the default comes back by itself.
        params = {
            name: item
            for name, item in value.get_params(deep=False).items()
            if not (callable(item) and name in signature and item is signature[name].default)
        }
        if isinstance(value, ApplyFunction) and callable(value.function):
            params["function"] = function_path(value.function)
        return {
            "class": class_path(type(value)),
            "params": {name: _encode(item, f"{owner}'s {name}") for name, item in params.items()},
        }
    kind = "a function" if callable(value) else f"of type {type(value).__name__}"
    raise TypeError(
        f"{where} is {kind}, which a pipeline file cannot hold. Use numbers, strings, lists, "
        "tuples, arrays or transformers, or keep this pipeline in Python."
    )


def _without_secret(text: str, where: str) -> str:
    is_url = ":/" in text or "//" in text
    if not is_url or (shown := without_password(text)) == text:
        return text
    warnings.warn(
        f"{where} is stored without its password, as {shown}. Set it again after loading.",
        stacklevel=2,
    )
    return shown


def _decode(value: Any) -> Any:
    match value:
        case list():
            return [_decode(item) for item in value]
        case {"float": str(text)}:
            return float(text)
        case {"tuple": list(items)}:
            return tuple(_decode(items))
        case {"dict": dict(items)}:
            return {key: _decode(item) for key, item in items.items()}
        case {"array": list(items), "shape": list(shape), "dtype": str(dtype)}:
            if np.dtype(dtype).kind not in "biuf":
                raise ValueError(f"an array must hold real numbers, not {dtype}.")
            return np.array(_decode(items), dtype).reshape(shape)
        case dict():
            return _decode_transformer(value)
    return value


def _decode_transformer(value: Any, may_predict: bool = False) -> Any:
    match value:
        case {"steps": list(steps)} if steps:
            return Pipeline([_decode_step(step, is_last=step is steps[-1]) for step in steps])
        case {"class": str(path), "params": dict(params)}:
            cls = import_transformer(path, may_predict)
            # Given a cache folder, a Pipeline would unpickle what it finds there.
            if issubclass(cls, Pipeline):
                raise ValueError('a Pipeline is written as {"steps": [...]}.')
            stored = {name: _decode(item) for name, item in params.items()}
            return cls(**values_before_added(cls) | stored)
    raise ValueError(f'expected "class" and "params", or "steps", but found {str(value)[:80]}.')


def _decode_step(value: Any, is_last: bool) -> tuple[str, Any]:
    match value:
        case {"name": str(name), "step": "passthrough" | None as step}:
            return name, step
        case {"name": str(name), "step": step}:
            return name, _decode_transformer(step, may_predict=is_last)
    raise ValueError(f'a step needs "name" and "step", but found {str(value)[:80]}.')
