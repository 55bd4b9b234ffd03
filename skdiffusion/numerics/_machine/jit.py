"""How every kernel is compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import numba
import numba.extending

from skdiffusion._version import __version__

# Kernels never allocate, so they need no reference counting. There is no fastmath: a pixel's
# value must not depend on where a tile or a thread begins.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True}
_PACKAGE = Path(__file__).parents[2]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop on first use. It releases the GIL and is cached on disk where possible."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse_to_interpret
    # numba names a cache file after the function, and notices edits to the function's own file
    # alone. A kernel also holds formulas from other files, so its name says what they were.
    subpackage = function.__module__.split(".")[1]
    function.__qualname__ += f"_{subpackage}_{_fingerprint(subpackage)}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)
    _remove_outdated(compiled.stats.cache_path, subpackage)
    return compiled


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Define an operation for kernels by the LLVM code that it emits."""
    return numba.extending.intrinsic(definition)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a formula into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS | _INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a loop that only other kernels call."""
    return numba.njit(**_OPTIONS | _INTERNAL)(function)


def _refuse_to_interpret(*arguments: object) -> NoReturn:
    raise RuntimeError(
        "skdiffusion's kernels are vector code that Python cannot interpret, but "
        "NUMBA_DISABLE_JIT is set. Unset that environment variable."
    )


@cache
def _fingerprint(subpackage: str) -> str:
    """A hash of every source that a kernel of this subpackage can draw on."""
    digest = hashlib.sha256(__version__.encode())
    if subpackage != "numerics":
        digest.update(_fingerprint("numerics").encode())
    for path in sorted((_PACKAGE / subpackage).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _remove_outdated(folder: str, subpackage: str) -> None:
    outdated = re.compile(rf"_{subpackage}_(?!{_fingerprint(subpackage)})[0-9a-f]{{12}}-")
    for path in Path(folder).glob("*.nb[ci]"):
        if outdated.search(path.name):
            with suppress(OSError):  # another process may be at it too
                path.unlink()
