"""Text that is the same for equal values, in any process and on any machine."""

import functools
import hashlib
import inspect
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from skdiffusion._base import values_before_added


def digest(arrays: Iterable[np.ndarray]) -> str:
    """Return a short hash of the arrays' types, shapes and values."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(f"{array.dtype.str}{array.shape}".encode())
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:12]


def describe(value: Any) -> str:
    """Like repr, but complete for large arrays and free of memory addresses."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        return f"array {digest([value])}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    if isinstance(value, dict):
        return describe(sorted(value.items(), key=str))
    if isinstance(value, functools.partial):
        return f"partial{describe([value.func, value.args, value.keywords])}"
    if hasattr(value, "get_params") and not isinstance(value, type):
        settings = ", ".join(f"{name}={text}" for name, text in changed_params(value).items())
        return f"{type(value).__name__}({settings})"
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def is_same(one: Any, other: Any) -> bool:
    """Whether two values are surely equal. Functions and estimators that read alike need not be."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(is_same, one, other))
    if isinstance(one, dict):
        return is_same(list(one.items()), list(other.items()))
    is_data = isinstance(one, int | float | str | np.generic | np.ndarray)
    return is_data and np.array_equal(one, other)


def changed_params(estimator: Any) -> dict[str, str]:
    """Describe the parameters that matter to the result and are not at their defaults.

    Leaving defaults out lets a stored search continue in a release that adds a parameter. If
    the new default changes results, it is the old value that is left out.
    """
    signature = inspect.signature(type(estimator)).parameters
    defaults = {name: describe(parameter.default) for name, parameter in signature.items()}
    defaults |= {name: describe(old) for name, old in values_before_added(type(estimator)).items()}
    params = {name: describe(value) for name, value in estimator.get_params(deep=False).items()}
    return {
        name: text
        for name, text in sorted(params.items())
        if text != defaults.get(name) and name not in ("n_threads", "n_jobs", "memory", "verbose")
    }
