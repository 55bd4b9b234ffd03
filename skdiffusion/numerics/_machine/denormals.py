"""Flush denormal numbers to zero while kernels run.

The tail of a diffusing impulse is made of them, and many x86 processors take a hundred times longer
on each. Other architectures have no such penalty and are left alone.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from skdiffusion.numerics._machine.jit import intrinsic, kernel

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8000


@intrinsic
def _swap_flush_bit(typing_context: Any, bit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        slot = cgutils.alloca_once(builder, word)

        def call(name: str) -> None:
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])

        call("llvm.x86.sse.stmxcsr")
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, word(~_FLUSH_TO_ZERO)), values[0]), slot)
        call("llvm.x86.sse.ldmxcsr")
        return builder.and_(old, word(_FLUSH_TO_ZERO))

    return types.int32(types.int32), emit


@kernel
def _set_flush_bit(bit: int) -> int:
    return _swap_flush_bit(bit)


class FlushedDenormals:
    """A context in which this thread rounds denormal results to zero."""

    def __enter__(self) -> None:
        if _IS_X86:
            self._before = _set_flush_bit(_FLUSH_TO_ZERO)

    def __exit__(self, *exception: object) -> None:
        if _IS_X86:
            _set_flush_bit(self._before)
