"""Flush denormal numbers to zero while kernels run.

The tail of a diffusing impulse is made of them, and many x86 processors take a hundred times longer
on each. Other architectures have no such penalty and are left alone. The mode belongs to a thread
and is inherited by those that it starts, so it is never left on while Python runs.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from skdiffusion.numerics._machine.jit import intrinsic

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
#: The bit of the MXCSR register.
FLUSH_TO_ZERO = 0x8000


@intrinsic
def swap_flush_bit(typing_context: Any, bit: Any) -> Any:
    """Set the mode to `FLUSH_TO_ZERO` or 0, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        if not IS_X86:
            return word(0)
        slot = cgutils.alloca_once(builder, word)

        def call(name: str) -> None:
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])

        call("llvm.x86.sse.stmxcsr")
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, word(~FLUSH_TO_ZERO)), values[0]), slot)
        call("llvm.x86.sse.ldmxcsr")
        return builder.and_(old, word(FLUSH_TO_ZERO))

    return types.int32(types.int32), emit
