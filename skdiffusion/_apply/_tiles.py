"""Cut an array into tiles of bounded size, and keep tiles on disk between passes."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from skdiffusion._atomic import checked_file

Shape = tuple[int, ...]
Region = tuple[slice, ...]


class Unstreamable(ValueError):
    """Says why an image can only be filtered whole."""


def regions(shape: Shape, tile: Shape) -> list[Region]:
    cuts = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, tile, strict=True)
    ]
    return list(itertools.product(*cuts))


def grow(unit: Shape, shape: Shape, axes: Iterable[int], fits: Callable[[Shape], bool]) -> Shape:
    """Return a multiple of `unit`, as large and as near a cube along `axes` as still fits."""
    tile = [min(size, length) for size, length in zip(unit, shape, strict=True)]
    growing = {axis for axis in axes if tile[axis] < shape[axis]}
    while growing:
        axis = min(growing, key=lambda i: (tile[i], -i))
        larger = tile.copy()
        larger[axis] += unit[axis] * max(tile[axis] // unit[axis] // 16, 1)
        larger[axis] = min(larger[axis], shape[axis])
        if fits(tuple(larger)):
            tile = larger
        if tile is not larger or tile[axis] == shape[axis]:
            growing.remove(axis)
    return tuple(tile)


def decoding_overhead(extent: Shape, chunks: Shape, shape: Shape) -> float:
    """How many values are decoded, on average, for each one of a region of this extent."""
    return math.prod(min(e + c - 1, n) / e for e, c, n in zip(extent, chunks, shape, strict=True))


@dataclass(frozen=True)
class Scratch:
    """An array on disk with one uncompressed file for each tile.

    Unlike from a compressed chunk, any part of a tile can be read without the rest.
    """

    folder: Path
    shape: Shape
    dtype: np.dtype
    tile: Shape
    chunks = None  # as for a LazyArray

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        index = [part.start // step for part, step in zip(region, self.tile, strict=True)]
        with checked_file(self._file(index)) as file:
            np.save(file, np.ascontiguousarray(values, self.dtype))

    def __getitem__(self, region: Region) -> np.ndarray:
        spans = [part.indices(n)[:2] for part, n in zip(region, self.shape, strict=True)]
        result = np.empty([stop - start for start, stop in spans], self.dtype)
        touched = [range(a // t, -(-b // t)) for (a, b), t in zip(spans, self.tile, strict=True)]
        for index in itertools.product(*touched):
            in_tile, in_result = [], []
            for i, step, (start, stop) in zip(index, self.tile, spans, strict=True):
                low, high = max(start, i * step), min(stop, (i + 1) * step)
                in_tile.append(slice(low - i * step, high - i * step))
                in_result.append(slice(low - start, high - start))
            result[tuple(in_result)] = np.load(self._file(index), mmap_mode="r")[tuple(in_tile)]
        return result

    def _file(self, index: Iterable[int]) -> Path:
        return self.folder / f"{'-'.join(map(str, index))}.npy"
