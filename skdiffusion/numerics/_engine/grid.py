"""The memory layout that all kernels share.

A field is a flat array: the samples one after another, each in a box with a margin of ghost cells,
with rows padded to whole vectors. A neighbour is then a fixed offset in any dimension, and a kernel
is one loop over the field with no test for borders.

Loads and stores check no bounds. This invariant makes them safe:

1. A kernel visits indices inside its fields, and reaches from there at most `margin` pixels along
   each axis, plus one vector. Every allocation has that much spare room at both ends.
2. The margins, the padding and the spare room hold rubbish, which may be NaN. A real pixel's result
   reads only real pixels, and ghost cells that `mirror` has filled since they were last written.

tests/filters/test_memory_safety.py holds every filter to both, with guard pages and poison.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdiffusion.numerics._engine.workspace import Workspace
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import Program, instruction
from skdiffusion.numerics._machine.vectors import LANES, full, load, store

Array = NDArray[Any]
Shape = tuple[int, ...]
Spacing = tuple[float, ...]

# The processor confuses loads with stores that lie a multiple of 4 kB away, so each allocation
# starts this many bytes further into its page than the one before.
_STAGGER, _PAGE = 1088, 4096


class Window(NamedTuple):
    """Where an array lies in the whole sample. It may reach around the end of a periodic axis."""

    origin: Shape
    extent: Shape

    def cut(self, stack: Array, shape: Shape) -> Array:
        """The part of a whole stack that lies under the array. Axes of length 1 stay so."""
        for axis, (start, length) in enumerate(zip(self.origin, shape, strict=True), 2):
            if 0 <= start <= stack.shape[axis] - length:
                stack = stack[(slice(None),) * axis + (slice(start, start + length),)]
            elif stack.shape[axis] > 1:
                # Indexing, because `take` would first copy all of a strided stack.
                indices = np.arange(start, start + length) % stack.shape[axis]
                stack = stack[(slice(None),) * axis + (indices,)]
        return stack


class _Layout(NamedTuple):
    box: Shape
    strides: Shape
    interior: Any
    spare: int
    geometry: Array


@lru_cache(maxsize=256)
def _layout(shape: Shape, margin: int) -> _Layout:
    *outer, row = (n + 2 * margin for n in shape)
    box = (*outer, -(-row // LANES) * LANES)
    strides = tuple(math.prod(box[axis + 1 :]) for axis in range(len(shape)))
    interior = (..., *(slice(margin, margin + n) for n in shape))
    spare = (-(-margin * sum(strides) // LANES) + 1) * LANES
    return _Layout(box, strides, interior, spare, np.array([shape, box, strides]))


@lru_cache(maxsize=256)
def reflected_indices(length: int, margin: int) -> Array:
    """The source of each position from -margin to length + margin: ... 1 0 | 0 1 2 | 2 1 ..."""
    return np.pad(np.arange(length), margin, mode="symmetric")


class Grid:
    """Scratch fields for `count` samples of one shape, and the program that works on them.

    The program runs later, once for each tile. So only what is the same for every tile, and is
    never overwritten, may be written to a field directly.
    """

    #: The channels before the first step, for an operator that asks for them.
    original: Array

    def __init__(
        self,
        workspace: Workspace,
        shape: Shape,
        dtype: np.dtype,
        *,
        channels: int = 1,
        count: int = 1,
        margin: int = 1,
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype
        self.channels, self.count, self.margin = channels, count, margin
        self.box, self.strides, self._interior, self._spare, self.geometry = _layout(shape, margin)
        self.size = count * math.prod(self.box)
        self.program = Program()
        #: This tile's part of each of the operator's `inputs`.
        self.inputs: list[Array] = []
        #: For each channel, the factor on the differences that a threshold sees, if they have one.
        self.inverse_noise: Array | None = None
        self._workspace, self._n_taken = workspace, 0

    def run(self, instruction: Any, *arguments: object) -> None:
        """Append a kernel call to the program."""
        self.program.add(instruction, *arguments)

    def fields(self, n_fields: int) -> Array:
        """Uninitialised fields, shaped (n_fields, size)."""
        return self.scratch(n_fields, self.size)

    def scratch(self, n_rows: int, length: int) -> Array:
        """An uninitialised array that starts on a cache line."""
        index, itemsize = self._n_taken, self.dtype.itemsize
        self._n_taken += 1
        start = self._spare * itemsize + index * _STAGGER % _PAGE
        block = self._workspace.block(index, start + (n_rows * length + self._spare) * itemsize)
        return np.ndarray((n_rows, length), self.dtype, block, start)

    def interior(self, fields: Array, count: int | None = None) -> Array:
        """A view of the real pixels, shaped (n_fields, count, *shape)."""
        return fields.reshape(-1, count or self.count, *self.box)[self._interior]

    def real_pixels(self, n_fields: int = 1) -> Array:
        """New fields that are 1 on the real pixels, and 0 elsewhere."""
        fields = self.fields(n_fields)
        fields.fill(0)
        self.interior(fields).fill(1)
        return fields

    def mirror(self, fields: Array, odd_axes: Sequence[int] = ()) -> None:
        """Reflect the borders into the margin, changing sign across `odd_axes`."""
        odd_bits = sum(1 << axis for axis in odd_axes) if odd_axes else 0
        self.program.add(_mirror, fields, self.geometry, self.margin, odd_bits)

    def fill(self, fields: Array, value: float) -> None:
        self.run(_fill, fields, float(value))

    def copy(self, source: Array, target: Array) -> None:
        """Copy fields. If the target has more, the source is repeated."""
        self.run(_copy, source, target)


def field_starts(fields: Array) -> tuple[int, ...] | Array:
    """Where each field begins. A few are a tuple, over which a kernel's loop is unrolled."""
    starts = range(0, fields.size, fields.shape[1])
    return tuple(starts) if len(starts) <= 4 else np.array(starts)


@instruction
def _fill(fields: Array, value: float) -> None:
    for i in range(0, fields.size, LANES):
        store(fields, i, full(fields, value))


@instruction
def _copy(source: Array, target: Array) -> None:
    for start in range(0, target.size, source.size):
        for i in range(0, source.size, LANES):
            store(target, start + i, load(source, i))


@inline
def _mirror_ends(flat: Array, length: int, box: int, margin: int, sign: float) -> None:
    for ghost in range(margin):
        left, right = margin - 1 - ghost, margin + length + ghost
        for row in range(0, flat.size, box):
            flat[np.uintp(row + left)] = sign * flat[np.uintp(row + margin + ghost)]
            flat[np.uintp(row + right)] = sign * flat[np.uintp(row + margin + length - 1 - ghost)]


@instruction
def _mirror(fields: Array, geometry: Array, margin: int, odd_bits: int) -> None:
    # Ghosts are filled outwards, so a margin wider than the sample reflects earlier ghosts.
    for axis in range(geometry.shape[1] - 1, -1, -1):
        length, box, stride = geometry[0, axis], geometry[1, axis], geometry[2, axis]
        sign = fields.dtype.type(-1.0 if odd_bits >> axis & 1 else 1.0)
        if stride == 1:
            for field in range(len(fields)):
                _mirror_ends(fields[field], length, box, margin, sign)
            continue
        for block in range(0, fields.size, box * stride):
            first, end = block + margin * stride, block + (margin + length) * stride
            for depth in range(0, margin * stride, stride):
                for i in range(0, stride, LANES):
                    store(
                        fields, first - stride - depth + i, sign * load(fields, first + depth + i)
                    )
                    store(fields, end + depth + i, sign * load(fields, end - stride - depth + i))
