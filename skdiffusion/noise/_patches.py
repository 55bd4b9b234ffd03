"""A bounded, evenly spread excerpt of a sample, from which automatic values are estimated.

The choice depends on the shape alone and is symmetric, so a Dask array, a flipped image and a
transposed one all give the same patches.
"""

import math
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from skdiffusion._gate import Array, check_values, is_lazy, working_dtype

_SIDE = {1: 1024, 2: 32, 3: 32}
_MOST_PATCHES = {1: 64, 2: 256, 3: 64}


def take_patches(sample: Array) -> Array:
    """Patches of a sample shaped (channels, *spatial), as a float stack."""
    sides, starts = _placement(sample.shape[1:])
    if is_lazy(sample):
        return _read_lazily(sample, sides, starts)
    counts = [n - side + 1 for n, side in zip(sample.shape[1:], sides, strict=True)]
    n_patches, corners = math.prod(map(len, starts)), np.ix_(*starts)
    patches = np.empty((n_patches, len(sample), *sides), working_dtype(sample.dtype))
    for index, channel in enumerate(sample):
        windows = as_strided(channel, (*counts, *sides), channel.strides * 2, writeable=False)
        patches[:, index] = windows[corners].reshape(n_patches, *sides)
    return patches


def _read_lazily(sample: Any, sides: tuple[int, ...], starts: tuple[Array, ...]) -> Array:
    import dask

    def patch(corner: tuple[int, ...]) -> Array:
        spans = (slice(c, c + side) for c, side in zip(corner, sides, strict=True))
        part = sample[(slice(None), *spans)]
        return part.map_blocks(np.array, dtype=part.dtype)

    # Copies, because a view would keep its whole chunk in memory.
    patches = np.stack(dask.compute(*map(patch, product(*starts))))
    return check_values(patches, allow_nan=True).astype(working_dtype(sample.dtype))


@lru_cache(maxsize=256)
def _placement(shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[Array, ...]]:
    sides = tuple(min(n, _SIDE[len(shape)]) for n in shape)
    counts = [max(1, round(n / side)) for n, side in zip(shape, sides, strict=True)]
    while math.prod(counts) > _MOST_PATCHES[len(shape)]:
        most = max(counts)
        counts = [min(count, most * 15 // 16) for count in counts]
    return sides, tuple(map(_symmetric_starts, shape, sides, counts))


def _symmetric_starts(length: int, side: int, count: int) -> Array:
    room = length - side
    if count % 2 and room % 2:  # no patch can lie exactly in the middle
        count = max(count - 1, 2)
    first_half = [
        max(0, (2 * i + 1) * length // (2 * count) - side // 2) for i in range(count // 2)
    ]
    middle = [room // 2] * (count % 2)
    return np.array(first_half + middle + [room - start for start in reversed(first_half)])
