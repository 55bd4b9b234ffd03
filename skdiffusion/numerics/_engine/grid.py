"""The memory layout that all kernels share.

A field is a flat array: the samples one after another, each in a box with a margin of ghost cells,
with rows padded to whole vectors. A neighbour is then a fixed offset in any dimension, and a kernel
is one loop over the field with no test for borders. It leaves rubbish in the margin, which `mirror`
replaces with the reflected border. Spare room around each allocation catches the offsets that
point outside it.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.vectors import LANES, load, store

Array = NDArray[Any]
Spacing = tuple[float, ...]

_CACHE_LINE = 64
_LARGEST_KEPT_WORKSPACE = 32 * 2**20
# Fresh memory costs a page fault per 4 kB, more than several steps do, so small grids reuse it.
_idle_workspaces: deque[list[Array]] = deque(maxlen=64)
_tiled_runs: list[None] = []  # an entry for each one under way


def _is_small(workspace: list[Array]) -> bool:
    return sum(block.size for block in workspace) <= _LARGEST_KEPT_WORKSPACE


@contextmanager
def reusing_large_workspaces() -> Iterator[None]:
    """Let tiles hand on scratch memory of any size, and free what is large afterwards."""
    _tiled_runs.append(None)
    try:
        yield
    finally:
        _tiled_runs.pop()
        with suppress(IndexError):  # another thread may take one meanwhile
            for _ in range(len(_idle_workspaces)):
                if _is_small(workspace := _idle_workspaces.popleft()):
                    _idle_workspaces.append(workspace)


class Window(NamedTuple):
    """Where an array lies in the whole sample."""

    origin: tuple[int, ...]
    extent: tuple[int, ...]


def padded_shape(shape: Sequence[int], margin: int = 1) -> tuple[int, ...]:
    """The box that holds a sample of this shape."""
    *outer, row = (n + 2 * margin for n in shape)
    return (*outer, -(-row // LANES) * LANES)


@lru_cache(maxsize=256)
def reflected_indices(length: int, margin: int) -> Array:
    """The source of each position from -margin to length + margin: ... 1 0 | 0 1 2 | 2 1 ..."""
    return np.pad(np.arange(length), margin, mode="symmetric")


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    block = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, block, -block.ctypes.data % _CACHE_LINE)


class Grid:
    """Scratch fields for `count` samples of one shape. They are valid inside `with` only."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        *,
        channels: int = 1,
        count: int = 1,
        margin: int = 1,
        window: Window | None = None,
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), np.dtype(dtype)
        self.channels, self.count, self.margin = channels, count, margin
        self.window = window or Window((0,) * self.ndim, shape)
        self.box = padded_shape(shape, margin)
        self.strides = tuple(math.prod(self.box[axis + 1 :]) for axis in range(self.ndim))
        self.size = count * math.prod(self.box)
        self._interior: Any = (..., *(slice(margin, margin + n) for n in shape))
        self._spare = (margin * sum(self.strides) // LANES + 8) * LANES
        self._geometry = np.array([shape, self.box, self.strides])
        self._workspace: list[Array] = []
        self._n_taken = 0

    def __enter__(self) -> Self:
        try:
            self._workspace = _idle_workspaces.pop()
        except IndexError:
            self._workspace = []
        return self

    def __exit__(self, *exception: object) -> None:
        if _tiled_runs or _is_small(self._workspace):
            _idle_workspaces.append(self._workspace)

    def fields(self, n_fields: int) -> Array:
        """Uninitialised fields, shaped (n_fields, size)."""
        return self.scratch(n_fields, self.size)

    def scratch(self, n_rows: int, length: int) -> Array:
        """An uninitialised array that starts on a cache line."""
        n_bytes = (n_rows * length + 2 * self._spare) * self.dtype.itemsize
        taken = self._n_taken
        self._n_taken += 1
        if taken == len(self._workspace) or self._workspace[taken].size < n_bytes:
            self._workspace[taken : taken + 1] = [aligned_zeros((n_bytes,), np.dtype(np.uint8))]
        offset = self._spare * self.dtype.itemsize
        return np.ndarray((n_rows, length), self.dtype, self._workspace[taken], offset)

    def interior(self, fields: Array) -> Array:
        """A view of the real pixels, shaped (n_fields, count, *shape)."""
        return fields.reshape(-1, self.count, *self.box)[self._interior]

    def crop(self, array: Array) -> Array:
        """This grid's part of an array whose last axes span the whole sample."""
        corner = zip(self.window.origin, self.shape, strict=True)
        index: Any = (..., *(slice(start, start + n) for start, n in corner))
        return array[index]

    def mirror(self, fields: Array, odd_axes: Sequence[int] = ()) -> None:
        """Reflect the borders into the margin, changing sign across `odd_axes`."""
        odd_bits = sum(1 << axis for axis in odd_axes) if odd_axes else 0
        _mirror(fields, self._geometry, self.margin, odd_bits)


def field_starts(fields: Array) -> tuple[int, ...] | Array:
    """Where each field begins. A few are a tuple, over which a kernel's loop is unrolled."""
    starts = range(0, fields.size, fields.shape[1])
    return tuple(starts) if len(starts) <= 4 else np.array(starts)


@inline
def _mirror_ends(flat: Array, length: int, box: int, margin: int, sign: float) -> None:
    for ghost in range(margin):
        left, right = margin - 1 - ghost, margin + length + ghost
        for row in range(0, flat.size, box):
            flat[row + left] = sign * flat[row + margin + ghost]
            flat[row + right] = sign * flat[row + margin + length - 1 - ghost]


@kernel
def _mirror(fields: Array, geometry: Array, margin: int, odd_bits: int) -> None:
    # Ghosts are filled outwards, so a margin wider than the sample reflects earlier ghosts.
    for axis in range(geometry.shape[1] - 1, -1, -1):
        length, box, stride = geometry[0, axis], geometry[1, axis], geometry[2, axis]
        sign = -1.0 if odd_bits >> axis & 1 else 1.0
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
