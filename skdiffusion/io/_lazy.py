"""Arrays that stay in their file until a part of them is asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Shape = tuple[int, ...]
Region = tuple[slice, ...]

PIECE_BYTES = 2**24
_SKIPPED_BYTES = 2**16  # up to here, reading past unwanted values is cheaper than seeking


@dataclass(frozen=True, eq=False)
class LazyArray:
    """An array that is read by slices. `np.asarray` reads all of it.

    `read` gets a slice for each axis, with its start and stop, in bounds and not empty. It is
    called from several threads and must pickle, so it is usually a `partial` that opens the file.
    `chunks` is the block that can only be decoded whole, or None if any part is cheap to read.
    """

    shape: Shape
    dtype: np.dtype
    read: Callable[[Region], np.ndarray]
    chunks: Shape | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        at = keys.index(...) if ... in keys else len(keys)
        keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + (... in keys))
        region, picks = [], list[Any]()
        for each, length in zip(keys, self.shape, strict=True):
            span = range(length)[each]
            if isinstance(span, int):
                region.append(slice(span, span + 1))
                picks.append(0)
            else:
                low, high = sorted((span[0], span[-1])) if span else (0, 0)
                region.append(slice(low, high + 1))
                picks.append(slice(None, None, span.step) if span else slice(0))
        return np.asarray(self.read(tuple(region)), self.dtype)[tuple(picks)]


def region_shape(region: Region) -> Shape:
    return tuple(part.stop - part.start for part in region)


def mapped(function: Callable[[np.ndarray], np.ndarray], array: Any, dtype: Any) -> Any:
    """Apply a function of single values, such as a rescaling. A lazy array stays lazy."""
    if isinstance(array, np.ndarray):
        return np.asarray(function(array), dtype)
    read = partial(_read_mapped, function, array)
    return LazyArray(array.shape, np.dtype(dtype), read, getattr(array, "chunks", None))


def arranged(array: Any, order: Sequence[int | None]) -> Any:
    """Transpose. None adds an axis of length 1, and such an axis may be left out of `order`."""
    if isinstance(array, np.ndarray):
        return _arrange(array, order)

    def pick(sizes: Shape) -> Shape:
        return tuple(1 if axis is None else sizes[axis] for axis in order)

    chunks = getattr(array, "chunks", None)
    read = partial(_read_arranged, array, tuple(order))
    return LazyArray(pick(array.shape), array.dtype, read, chunks and pick(chunks))


def reshaped(array: Any, shape: Shape) -> Any:
    """Add and remove axes of length 1."""
    long = (axis for axis, n in enumerate(array.shape) if n != 1)
    return arranged(array, [None if n == 1 else next(long) for n in shape])


def mixed(
    function: Callable[..., np.ndarray], array: Any, axis: int, length: int, dtype: Any
) -> Any:
    """Apply a function that needs all of one axis, and gives that axis a new length."""
    if isinstance(array, np.ndarray):
        return np.asarray(function(array), dtype)

    def resized(sizes: Shape) -> Shape:
        return (*sizes[:axis], length, *sizes[axis + 1 :])

    chunks, read = getattr(array, "chunks", None), partial(_read_mixed, function, array, axis)
    return LazyArray(resized(array.shape), np.dtype(dtype), read, chunks and resized(chunks))


def stacked(arrays: Sequence[Any], outer: Shape) -> Any:
    """Lay arrays of one shape out along new leading axes, in C order."""
    first = arrays[0]
    if not outer:
        return first
    chunks, read = getattr(first, "chunks", None), partial(_read_stacked, arrays, outer)
    return LazyArray(outer + first.shape, first.dtype, read, chunks and (1,) * len(outer) + chunks)


def unstacked(array: Any, count: int) -> list[Any]:
    """Return the arrays along the first `count` axes, in C order."""
    indices = np.ndindex(array.shape[:count])
    if isinstance(array, np.ndarray):
        return [array[index] for index in indices]
    return [
        LazyArray(array.shape[count:], array.dtype, partial(_read_at, array, i)) for i in indices
    ]


def joined(arrays: Sequence[Any], axis: int) -> Any:
    """Concatenate, lazily if any of the arrays is lazy."""
    if all(isinstance(array, np.ndarray) for array in arrays):
        return np.concatenate(arrays, axis)
    first = arrays[0]
    edges = [0, *itertools.accumulate(array.shape[axis] for array in arrays)]
    shape = (*first.shape[:axis], edges[-1], *first.shape[axis + 1 :])
    read = partial(_read_joined, arrays, axis, edges)
    return LazyArray(shape, first.dtype, read, getattr(first, "chunks", None))


def pieces(array: Any, unit: Shape | None = None) -> Iterator[tuple[Region, np.ndarray]]:
    """Yield an array in C order, in contiguous blocks of about 16 MiB made of whole `unit`s."""
    shape = array.shape
    block = [min(n, size) for n, size in zip(shape, unit or (1,) * len(shape), strict=True)]
    for axis in reversed(range(len(shape))):
        times = max(PIECE_BYTES // (math.prod(block) * array.dtype.itemsize), 1)
        block[axis] = min(block[axis] * times, shape[axis])
        if block[axis] < shape[axis]:
            break
    cuts = [
        [slice(start, min(start + size, n)) for start in range(0, n, size)]
        for n, size in zip(shape, block, strict=True)
    ]
    for region in itertools.product(*cuts):
        yield region, np.ascontiguousarray(array[region])


def raw_array(path: Path, offset: int, shape: Shape, dtype: Any) -> LazyArray:
    """Return the uncompressed values in C order that start at `offset`, if all are there."""
    shape, dtype = tuple(int(n) for n in shape), np.dtype(dtype)
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise EOFError(f"its header needs {needed:,} bytes, and it has {size:,}")
    return LazyArray(shape, dtype, partial(_read_raw, path.absolute(), offset, shape, dtype))


def _read_raw(path: Path, offset: int, shape: Shape, dtype: np.dtype, region: Region) -> np.ndarray:
    """A memory map would count towards the process's memory, and crash if the file shrinks."""
    strides = [math.prod(shape[i + 1 :]) * dtype.itemsize for i in range(len(shape))]
    axis = next(i for i, stride in enumerate(strides) if stride <= _SKIPPED_BYTES)
    values = np.empty(region_shape(region), dtype)
    length, step = values.shape[axis], PIECE_BYTES // strides[axis]
    buffer = np.empty((min(step, length), *shape[axis + 1 :]), dtype)
    offset += sum(region[i].start * strides[i] for i in range(axis + 1))
    with path.open("rb") as file:
        for *outer, start in itertools.product(
            *map(range, values.shape[:axis]), range(0, length, step)
        ):
            rows = buffer[: length - start]
            file.seek(offset + sum(i * strides[k] for k, i in enumerate((*outer, start))))
            if file.readinto(rows.reshape(-1).view(np.uint8).data) < rows.nbytes:
                raise EOFError("it ends before its last pixel")
            into: Any = (*outer, slice(start, start + step))
            values[into] = rows[:, *region[axis + 1 :]]
    return values


def _read_mapped(function: Callable[..., np.ndarray], array: Any, region: Region) -> np.ndarray:
    return function(array[region])


def _read_mixed(function: Callable[..., Any], array: Any, axis: int, region: Region) -> np.ndarray:
    values = function(array[*region[:axis], :, *region[axis + 1 :]])
    return values[(slice(None),) * axis + (region[axis],)]


def _read_stacked(arrays: Sequence[Any], outer: Shape, region: Region) -> np.ndarray:
    values = np.empty(region_shape(region), arrays[0].dtype)
    numbers = np.arange(len(arrays)).reshape(outer)[region[: len(outer)]]
    for index, number in np.ndenumerate(numbers):
        values[index] = arrays[int(number)][region[len(outer) :]]
    return values


def _read_at(array: Any, index: Shape, region: Region) -> np.ndarray:
    return array[index + region]


def _arrange(values: np.ndarray, order: Sequence[int | None]) -> np.ndarray:
    kept = [axis for axis in order if axis is not None]
    dropped = [axis for axis in range(values.ndim) if axis not in kept]
    shape = [1 if axis is None else values.shape[axis] for axis in order]
    return values.transpose(kept + dropped).reshape(shape)


def _read_arranged(array: Any, order: Sequence[int | None], region: Region) -> np.ndarray:
    parts = dict(zip(order, region, strict=True))
    return _arrange(array[tuple(parts.get(i, slice(0, 1)) for i in range(array.ndim))], order)


def _read_joined(arrays: Sequence[Any], axis: int, edges: list[int], region: Region) -> np.ndarray:
    values, wanted = np.empty(region_shape(region), arrays[0].dtype), region[axis]
    for array, (low, high) in zip(arrays, itertools.pairwise(edges), strict=True):
        start, stop = max(wanted.start, low), min(wanted.stop, high)
        if start < stop:
            into = (slice(None),) * axis + (slice(start - wanted.start, stop - wanted.start),)
            values[into] = array[
                *region[:axis], slice(start - low, stop - low), *region[axis + 1 :]
            ]
    return values
