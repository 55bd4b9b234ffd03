"""Python source that rebuilds an estimator."""

import inspect
import math
import sys
from collections import defaultdict
from typing import Any

import numpy as np

_LINE_LENGTH = 79
_LARGEST_ARRAY = 1000


def python_source(estimator: object) -> str:
    """Return the imports and the assignment that rebuild an estimator or a Pipeline, unfitted.

    Numbers keep every digit, so the result is the same. A value that source cannot express, such
    as a lambda, is written as ``...`` and named in a comment.
    """
    writer = _Writer()
    assignment = writer.expression(estimator, prefix="model = ")
    return "\n".join([*writer.header(), "", assignment]).lstrip()


class _Writer:
    """Writes expressions, and collects the imports that they need."""

    def __init__(self) -> None:
        self.imports: dict[str, set[str]] = defaultdict(set)
        self.missing: list[str] = []

    def header(self) -> list[str]:
        lines = [
            f"from {module} import {', '.join(sorted(names))}"
            for module, names in sorted(self.imports.items())
        ]
        return lines + [f"# Replace ... with your {name}." for name in dict.fromkeys(self.missing)]

    def expression(self, value: Any, prefix: str = "", depth: int = 0) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return f'{prefix}float("{value}")'
        if isinstance(value, str) and not {'"', "'"} & set(value):
            return f'{prefix}"{repr(value)[1:-1]}"'
        if value is None or isinstance(value, int | float | str | range | slice):
            return prefix + repr(value)
        if isinstance(value, list):
            return self._group(f"{prefix}[", [("", item) for item in value], "]", depth)
        if isinstance(value, tuple):
            return self._group(f"{prefix}(", [("", item) for item in value], ")", depth, bare=True)
        if isinstance(value, dict):
            items = [(f"{self.expression(key)}: ", item) for key, item in value.items()]
            return self._group(prefix + "{", items, "}", depth)
        if isinstance(value, np.ndarray) and value.size <= _LARGEST_ARRAY:
            items = [("", value.tolist()), ("dtype=", value.dtype.name)]
            return self._group(f"{prefix}{self._name(np.array)}(", items, ")", depth)
        if hasattr(value, "get_params") and not isinstance(value, type):
            items = [(f"{name}=", item) for name, item in _changed_params(value).items()]
            return self._group(f"{prefix}{self._name(type(value))}(", items, ")", depth)
        if callable(value) and getattr(value, "__name__", "").isidentifier():
            return prefix + self._name(value)
        self.missing.append(type(value).__name__)
        return prefix + "..."

    def _group(
        self, start: str, items: list[tuple[str, Any]], end: str, depth: int, bare: bool = False
    ) -> str:
        parts = [self.expression(item, prefix, depth + 1) for prefix, item in items]
        line = start + ", ".join(parts) + ("," if bare and len(parts) == 1 else "") + end
        indent = "    " * depth
        if not parts or ("\n" not in line and len(indent + line) < _LINE_LENGTH):
            return line
        return "\n".join([start, *(f"{indent}    {part}," for part in parts), indent + end])

    def _name(self, definition: Any) -> str:
        """Import a class or function from the shortest path that exports it."""
        name = definition.__name__
        parts = (getattr(definition, "__module__", None) or "numpy").split(".")
        for length in range(1, len(parts) + 1):
            module = ".".join(parts[:length])
            if getattr(sys.modules.get(module), name, None) is definition:
                if module not in ("builtins", "__main__"):
                    self.imports[module].add(name)
                break
        return name


def _changed_params(estimator: Any) -> dict[str, Any]:
    params = estimator.get_params(deep=False)
    signature = inspect.signature(type(estimator)).parameters
    defaults = {name: repr(parameter.default) for name, parameter in signature.items()}
    return {name: value for name, value in params.items() if repr(value) != defaults.get(name)}
