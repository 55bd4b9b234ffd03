"""Hashes of the user's own functions and classes, by which a stored search notices an edit."""

import dis
import functools
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from skdiffusion.tuning._describe import describe

# Lists, dicts and other objects are left out: a run may well change them, as it does a log.
_CONSTANT = (int, float, str, bytes, np.generic, np.ndarray, type(None))


def code_hashes(root: Any) -> dict[str, str]:
    """Hash each function that `root` holds or calls by name, with the constants that it reads.

    Installed packages are passed over. The hashes hold for one version of Python.
    """
    texts: dict[str, list[str]] = {}
    seen: dict[int, Any] = {}
    waiting = [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen[id(item)] = item
        if not isinstance(item, FunctionType):
            waiting += _parts(item)
        elif not _is_installed(item):
            read = list(_values_read(item))
            waiting += [value for value in read if callable(value)]
            constants = describe([value for value in read if _is_constant(value)])
            texts.setdefault(item.__qualname__, []).append(_text(item.__code__) + constants)
    return {
        name: hashlib.sha256("".join(each).encode()).hexdigest()[:12]
        for name, each in texts.items()
    }


def _parts(item: Any) -> list[Any]:
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, MethodType | staticmethod | classmethod):
        return [item.__func__]
    if isinstance(item, type):
        own = (cls for cls in item.__mro__ if not _is_installed(cls))
        members = (member for cls in own for member in vars(cls).values())
        return [m for m in members if isinstance(m, FunctionType | staticmethod | classmethod)]
    if hasattr(item, "get_params"):
        return [type(item), item.get_params(deep=False)]
    return [type(item), getattr(item, "__wrapped__", None)] if callable(item) else []


def _is_installed(item: Any) -> bool:
    name = item.__module__ or ""
    package = name.partition(".")[0]
    folders = Path(getattr(sys.modules.get(name), "__file__", None) or "").parts
    is_elsewhere = not {"site-packages", "dist-packages"}.isdisjoint(folders)
    is_standard = package in sys.stdlib_module_names
    return package != "__main__" and (package == "skdiffusion" or is_standard or is_elsewhere)


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if type(value) is tuple else isinstance(value, _CONSTANT)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _text(code: CodeType) -> str:
    """What the code does, without its line numbers and its docstring."""
    return repr(
        [
            (step.opname, sorted(map(repr, step.argval)))
            if isinstance(step.argval, frozenset)
            else (step.opname, None if isinstance(step.argval, CodeType) else step.argval)
            for each in _nested(code)
            for step in dis.get_instructions(each)
        ]
    )


def _values_read(function: FunctionType) -> Iterator[Any]:
    """Its defaults, and the outer variables that it reads but does not assign, as a counter."""
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    steps = [step for each in _nested(function.__code__) for step in dis.get_instructions(each)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for name in sorted({s.argval for s in steps if s.opname == "LOAD_GLOBAL"} - assigned):
        yield function.__globals__.get(name)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name not in assigned:
            with suppress(ValueError):  # the cell is still empty
                yield cell.cell_contents
