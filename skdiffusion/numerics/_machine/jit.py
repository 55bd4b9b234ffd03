"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

# Kernels never allocate, so they need no reference counting. There is no fastmath: a pixel's
# value must not depend on where a tile or a thread begins.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop on first use. It releases the GIL and is cached on disk where possible."""
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Define an operation for kernels by the LLVM code that it emits."""
    return numba.extending.intrinsic(definition)


def variant(closure: Callable[..., Any], *constants: object) -> Any:
    """Compile a kernel that has these constants built in."""
    # Machine code is named after the function, and cached twins must not share a name.
    closure.__qualname__ = "_".join([closure.__name__, *map(str, constants)])
    return kernel(closure)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a formula into the kernels that call it."""
    return numba.njit(**_OPTIONS | _INLINE)(function)
