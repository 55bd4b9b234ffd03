"""The functions that a pipeline file may name, so that opening one runs nothing unawares."""

import importlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from skdiffusion._import_path import split

_VARIABLE = "SKDIFFUSION_TRUSTED"
# The parameters whose text is imported and called. A search names them after their steps too.
_CALLED = ("function", "scoring")
# Their public functions compute on arrays, and touch neither files nor processes.
_ARRAY_MODULES = (
    "scipy.ndimage",
    "scipy.signal",
    "skdiffusion.metrics",
    "skimage.color",
    "skimage.exposure",
    "skimage.feature",
    "skimage.filters",
    "skimage.measure",
    "skimage.metrics",
    "skimage.morphology",
    "skimage.restoration",
    "skimage.segmentation",
    "skimage.transform",
    "sklearn.metrics",
)
# NumPy also reads and writes files, so only these count beside its ufuncs.
_NUMPY_FUNCTIONS = ("clip", "flip", "nan_to_num", "pad", "roll", "rot90", "round")


def function_path(function: Callable[..., Any]) -> str:
    """The path under which a function is stored, a public one where it is known."""
    name, home = getattr(function, "__name__", ""), getattr(function, "__module__", None)
    for module in ("numpy", *_ARRAY_MODULES, home or ""):
        if getattr(sys.modules.get(module), name, None) is function:
            return f"{module}.{name}"
    raise TypeError(
        f"The function {name or type(function).__name__} cannot be saved, because it cannot be "
        "imported again. Define it at the top level of a module, and give its arguments as kw_args."
    )


def check_named_functions(stored: Any, trusted: str | Iterable[str]) -> None:
    """Refuse a stored pipeline that names an untrusted function. Its module is not imported."""
    entries = [trusted] if isinstance(trusted, str) else list(trusted)
    entries += os.environ.get(_VARIABLE, "").split(",")
    allowed = {entry.strip().replace(":", ".") for entry in entries}
    for path in _named_functions(stored):
        module, name = split(path)
        is_trusted = f"{module}.{name}" in allowed or (module in allowed and "." not in name)
        if not (is_trusted or _is_array_function(module, name)):
            raise ValueError(
                f"it would call {path}, which can do anything that a program can. If you trust "
                f"that function, give load_pipeline trusted={path!r}, or set the environment "
                f"variable {_VARIABLE}={path}."
            )


def _named_functions(value: Any, is_called: bool = False) -> Iterator[str]:
    if isinstance(value, str) and is_called and ("." in value or ":" in value):
        yield value.strip().removeprefix("-")  # which marks a score to minimise
    elif isinstance(value, list):
        for item in value:
            yield from _named_functions(item, is_called)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _named_functions(item, is_called or key.rpartition("__")[2] in _CALLED)


def _is_array_function(module: str, name: str) -> bool:
    if module == "numpy":
        return name in _NUMPY_FUNCTIONS or isinstance(vars(np).get(name), np.ufunc)
    if module not in _ARRAY_MODULES:
        return False
    found = importlib.import_module(module)
    return name in found.__all__ and inspect.isroutine(getattr(found, name))
