"""Kernel calls that are recorded in Python once, and then run without it.

A time step is several kernels that each take microseconds. Calling them from Python would make
threads queue for the GIL between any two. So a call is written to a tape, as the address of its
machine code followed by its arguments, and one compiled loop plays the tape.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from skdiffusion.numerics._machine.denormals import FLUSH_TO_ZERO, swap_flush_bit
from skdiffusion.numerics._machine.jit import inline, intrinsic, kernel, subroutine

Words = NDArray[np.int64]

# An entry is a code, its own length in words, and its operands. Other codes are addresses.
_REPEAT, _PYTHON = 0, 1
_HEADER = 2
LONGEST_ENTRY = 512
_WORD = ir.IntType(64)
_ENTRY_POINT = ir.FunctionType(ir.VoidType(), [_WORD.as_pointer()])


class Program:
    """A sequence of calls. It keeps their arguments alive, and can be run any number of times."""

    def __init__(self) -> None:
        self._tape, self._length = np.empty(4 * LONGEST_ENTRY, np.int64), 0
        self._functions: list[Callable[[], object]] = []
        self._kept: list[object] = []

    @property
    def tape(self) -> Words:
        return self._tape[: self._length]

    @property
    def needs_python(self) -> bool:
        return bool(self._functions)

    def add(self, instruction: Any, *arguments: object) -> None:
        """Append a call of an `instruction`. Numbers are read now, and arrays when it runs."""
        self._make_room()
        self._length = instruction(self._tape, self._length, *arguments)
        self._kept.append(arguments)

    def add_python(self, function: Callable[[], object]) -> None:
        """Append a call of a Python function, such as a user's own."""
        self._add_entry(_PYTHON, len(self._functions))
        self._functions.append(function)

    def keep(self, *owners: object) -> None:
        """Keep alive the arrays that an instruction knows only by their address."""
        self._kept.append(owners)

    @contextmanager
    def repeated(self, times: int) -> Iterator[None]:
        """Run what is added inside this many times, at least once. It cannot be nested."""
        start = self._length
        yield
        self._add_entry(_REPEAT, times, start)

    def run(self) -> None:
        place = np.zeros(2, np.int64)
        while (index := _resume(self.tape, place)) >= 0:
            self._functions[index]()

    def _add_entry(self, code: int, *operands: int) -> None:
        self._make_room()
        size = _HEADER + len(operands)
        self._tape[self._length : self._length + size] = code, size, *operands
        self._length += size

    def _make_room(self) -> None:
        if self._length + LONGEST_ENTRY > len(self._tape):
            self._tape = np.concatenate([self._tape, self._tape])


def instruction(function: Callable[..., None], *constants: object) -> Any:
    """Compile a kernel for `Program.add`. Give a closure's `constants`, which tell twins apart."""
    name = "_".join(
        [function.__module__.rpartition(".")[2], function.__name__, *map(str, constants)]
    )
    function.__qualname__ = name
    # The kernel is a global of a copy of `_record`, because numba cannot cache it in a closure.
    scope = {"__name__": function.__module__, "_write_entry": _entry_writer(subroutine(function))}
    record = FunctionType(_record.__code__, scope, name)
    record.__qualname__ = f"record_{name}"
    return kernel(record)


_write_entry: Any = None


def _record(tape: Words, at: int, *arguments: object) -> int:
    return _write_entry(tape, at, arguments)


def _entry_writer(body: Any) -> Any:
    @intrinsic
    def write_entry(typing_context: Any, tape: Any, at: Any, arguments: Any) -> Any:
        body.compile(tuple(arguments))
        compiled = body.overloads[tuple(arguments)]

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = values[2].type
            size = _HEADER + -(-context.get_abi_sizeof(operands) // 8)
            assert size <= LONGEST_ENTRY
            context.add_linking_libs([compiled.library])
            name = builder.module.get_unique_name("entry_point")
            entry_point = ir.Function(builder.module, _ENTRY_POINT, name)
            entry_point.linkage = "internal"
            inside = ir.IRBuilder(entry_point.append_basic_block())
            stored = inside.load(inside.bitcast(entry_point.args[0], operands.as_pointer()))
            unpacked = cgutils.unpack_tuple(inside, stored, len(arguments))
            context.call_internal_no_propagate(
                inside, compiled.fndesc, compiled.signature, unpacked
            )
            inside.ret_void()

            entry = word_address(context, builder, signature, values)
            builder.store(builder.ptrtoint(entry_point, _WORD), entry)
            builder.store(_WORD(size), builder.gep(entry, [_WORD(1)]))
            after_header = builder.gep(entry, [_WORD(_HEADER)])
            builder.store(values[2], builder.bitcast(after_header, operands.as_pointer()))
            return builder.add(values[1], _WORD(size))

        return types.int64(tape, types.int64, arguments), emit

    return write_entry


def word_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """For an intrinsic whose first arguments are an array and an index."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def call_entry(typing_context: Any, tape: Any, at: Any) -> Any:
    """Run the instruction that is recorded at this place."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = word_address(context, builder, signature, values)
        entry_point = builder.inttoptr(builder.load(entry), _ENTRY_POINT.as_pointer())
        builder.call(entry_point, [builder.gep(entry, [_WORD(_HEADER)])])
        return context.get_dummy_value()

    return types.none(tape, types.int64), emit


@inline
def play(tape: Words, at: int, laps: int) -> tuple[int, int, int]:
    """Play up to the end or to a Python function. Return where to go on, and its index or -1."""
    mode, function = swap_flush_bit(FLUSH_TO_ZERO), -1
    while at < len(tape) and function < 0:
        following = at + tape[at + 1]
        if tape[at] == _PYTHON:
            function = tape[at + _HEADER]
        elif tape[at] != _REPEAT:
            call_entry(tape, at)
        elif laps + 1 < tape[at + _HEADER]:
            following, laps = tape[at + _HEADER + 1], laps + 1
        else:
            laps = 0
        at = following
    swap_flush_bit(mode)
    return at, laps, function


@kernel
def _resume(tape: Words, place: Words) -> int:
    place[0], place[1], function = play(tape, place[0], place[1])
    return function
