"""Operations on a word of an int64 array that other threads use at the same time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from skdiffusion.numerics._machine.denormals import IS_X86
from skdiffusion.numerics._machine.jit import intrinsic
from skdiffusion.numerics._machine.program import word_address

_ORDER = "seq_cst"


def _modification(operation: str) -> Any:
    def define(typing_context: Any, words: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            word = word_address(context, builder, signature, values)
            return builder.atomic_rmw(operation, word, values[2], _ORDER)

        return types.int64(words, types.int64, types.int64), emit

    return intrinsic(define)


#: Each takes (words, index, value), and returns the old value.
fetch_add, exchange = _modification("add"), _modification("xchg")


@intrinsic
def read(typing_context: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(word_address(context, builder, signature, values), _ORDER, 8)

    return types.int64(words, types.int64), emit


@intrinsic
def replace(typing_context: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Write `new` if the word is `old`, and tell whether it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = word_address(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(word, *values[2:], _ORDER, _ORDER), 1)

    return types.boolean(words, types.int64, types.int64, types.int64), emit


@intrinsic
def pause(typing_context: Any) -> Any:
    """Tell the processor that this is a waiting loop, so that a sibling thread gets the core."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if IS_X86:
            kind = ir.FunctionType(ir.VoidType(), [])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause")
            builder.call(hint, [])
        return context.get_dummy_value()

    return types.none(), emit
