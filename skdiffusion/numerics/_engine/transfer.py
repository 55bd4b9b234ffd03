"""Copy tiles between a stack, in any dtype and memory order, and a grid."""

from functools import cache

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import Program, Words, instruction
from skdiffusion.numerics._machine.vectors import pointer

# An array as its dtype, its address, and its strides in items along (sample, channel, z, y, x).
# Kernels are then compiled once for each dtype, whatever the array's order, rank and flags.
_Side = tuple[Array, int, tuple[int, ...]]


def readable(stack: Array, dtype: np.dtype) -> Array:
    """The stack itself if kernels can read its items, otherwise a copy in this dtype."""
    kind = stack.dtype
    if kind == np.bool_:
        return stack.view(np.uint8)
    is_known = kind.isnative and (kind.kind in "iu" or kind.char in "fd")
    is_regular = stack.flags.aligned and not any(step % kind.itemsize for step in stack.strides)
    return stack if is_known and is_regular else stack.astype(dtype)


def copy_tile(
    program: Program, source: Array, target: Array, boxes: Words, task: Words, adds: bool = False
) -> None:
    """Record the copy of box number `task[0]`, for the channels that both stacks have.

    A box is its corner in the source, its corner in the target, and its extent, each along
    (sample, z, y, x).
    """
    n_channels = min(source.shape[1], target.shape[1])
    program.keep(source, target)
    program.add(_copy_box, *_side(source), *_side(target), n_channels, boxes, task, adds)


def copy_stack(source: Array, target: Array) -> None:
    """Copy at once. NumPy alone would run its inner loop over a pixel's interleaved channels."""
    for channel in range(source.shape[1]):
        target[:, channel] = source[:, channel]


def load_tile(
    program: Program, source: Array, target: Array, boxes: Words, task: Words, wraps: bool
) -> None:
    """`copy_tile` into a grid. If it `wraps`, a box may reach beyond the source, which repeats."""
    if not wraps:
        copy_tile(program, source, target, boxes, task)
        return
    n_channels, periods = min(source.shape[1], target.shape[1]), (1, 1, *source.shape[2:])[-3:]
    program.keep(source, target)
    program.add(_copy_wrapped_box, *_side(source), *_side(target), n_channels, boxes, task, periods)


@cache
def _example(dtype: np.dtype) -> Array:
    return np.empty(0, dtype)


def _side(stack: Array) -> _Side:
    size = stack.itemsize
    sample, channel, *space = (step // size for step in stack.strides)
    strides = (sample, channel, *(0,) * (3 - len(space)), *space)
    return _example(stack.dtype), stack.ctypes.data, strides


@inline
def _row_start(strides: tuple[int, ...], corner: Words, sample: int, z: int, y: int) -> int:
    start = (corner[0] + sample) * strides[0] + (corner[1] + z) * strides[2]
    return start + (corner[2] + y) * strides[3] + corner[3] * strides[4]


@inline
def _copy_row(
    source: Array, step: int, target: Array, stride: int, length: int, adds: bool
) -> None:
    if adds:
        for x in range(length):
            target[x * stride] += source[x * step]
    else:
        for x in range(length):
            target[x * stride] = source[x * step]


@instruction
def _copy_box(
    source_kind: Array,
    source: int,
    steps: tuple[int, ...],
    target_kind: Array,
    target: int,
    strides: tuple[int, ...],
    n_channels: int,
    boxes: Words,
    task: Words,
    adds: bool,
) -> None:
    origin, destination, extent = boxes[task[0], 0], boxes[task[0], 1], boxes[task[0], 2]
    for sample in range(extent[0]):
        for z in range(extent[1]):
            for y in range(extent[2]):
                for channel in range(n_channels):
                    i = _row_start(steps, origin, sample, z, y) + channel * steps[1]
                    j = _row_start(strides, destination, sample, z, y) + channel * strides[1]
                    row = pointer(source_kind, source + i * source_kind.itemsize)
                    copy = pointer(target_kind, target + j * target_kind.itemsize)
                    if steps[4] == strides[4] == 1:  # with constant strides it becomes vector code
                        _copy_row(row, 1, copy, 1, extent[3], adds)
                    elif steps[4] == 0 and strides[4] == 1:
                        _copy_row(row, 0, copy, 1, extent[3], adds)
                    else:
                        _copy_row(row, steps[4], copy, strides[4], extent[3], adds)


@instruction
def _copy_wrapped_box(
    source_kind: Array,
    source: int,
    steps: tuple[int, ...],
    target_kind: Array,
    target: int,
    strides: tuple[int, ...],
    n_channels: int,
    boxes: Words,
    task: Words,
    periods: tuple[int, int, int],
) -> None:
    """The box begins at the target's corner, whose rows are contiguous."""
    origin, extent = boxes[task[0], 0], boxes[task[0], 2]
    for sample in range(extent[0]):
        for z in range(extent[1]):
            plane = (origin[0] + sample) * steps[0] + (origin[1] + z) % periods[0] * steps[2]
            for y in range(extent[2]):
                i = plane + (origin[2] + y) % periods[1] * steps[3]
                j = sample * strides[0] + z * strides[2] + y * strides[3]
                done, x = 0, origin[3] % periods[2]
                while done < extent[3]:
                    length = min(periods[2] - x, extent[3] - done)
                    for channel in range(n_channels):
                        start, end = i + channel * steps[1] + x * steps[4], j + channel * strides[1]
                        row = pointer(source_kind, source + start * source_kind.itemsize)
                        copy = pointer(target_kind, target + (end + done) * target_kind.itemsize)
                        if steps[4] == 1:
                            _copy_row(row, 1, copy, 1, length, False)
                        else:
                            _copy_row(row, steps[4], copy, 1, length, False)
                    done, x = done + length, 0
