"""Cut a run into tiles that fit the cache, each taking several steps before the next begins.

A tile is loaded with a halo as wide as those steps reach, and treated as an image of its own. What
its false borders spoil never leaves the halo, so the result does not depend on the cut.
"""

import math
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

from skdiffusion.numerics._engine.grid import padded_shape

Shape = tuple[int, ...]

_TILE_BYTES = 6 * 2**20
_TILE_BYTES_3D = 12 * 2**20
# Below this much traffic per step, handing work to another thread costs more than it saves.
_SMALLEST_SHARE_BYTES = 2**18
# Long rows copy and prefetch better, so the last axis is cut reluctantly.
_ROW_PREFERENCE = 4
# A halo may add this share of a tile's length; past that, the tile rather outgrows the cache.
_LARGEST_HALO_SHARE = 0.25
# Past this size memory matters more than the halo's cost.
_HUGE_TILE_BYTES = 96 * 2**20


class Tile(NamedTuple):
    samples: slice
    outer: tuple[slice, ...]  # what is loaded
    inner: tuple[slice, ...]  # what is kept
    kept: tuple[slice, ...]  # the same, counted from the start of `outer`


class Tiling(NamedTuple):
    tiles: tuple[Tile, ...]
    #: The busiest thread's time, as a multiple of that for an even share of the image.
    overhead: float


@lru_cache(maxsize=256)
def cut(count: int, shape: Shape, halo: Shape | None, pixel_bytes: int, n_threads: int) -> Tiling:
    """Tile `count` samples. With no `halo` each sample is a tile of its own."""
    if halo is None:
        return Tiling(_tiles(count, count, shape, (1,) * len(shape), (0,) * len(shape)), 1.0)
    budget = (_TILE_BYTES_3D if len(shape) == 3 else _TILE_BYTES) // pixel_bytes
    total = count * math.prod(padded_shape(shape))
    n_threads = max(1, min(n_threads, total * pixel_bytes // _SMALLEST_SHARE_BYTES))
    pieces = [1] * len(shape)

    def loaded() -> int:
        lengths = zip(shape, pieces, halo, strict=True)
        return math.prod(padded_shape([-(-n // p) + h * min(p - 1, 2) for n, p, h in lengths]))

    def split() -> bool:
        is_huge = loaded() * pixel_bytes > _HUGE_TILE_BYTES
        lengths = {}
        for axis, (length, width) in enumerate(zip(shape, halo, strict=True)):
            reluctance = _ROW_PREFERENCE if axis == len(shape) - 1 else 1
            share = 1 if is_huge else _LARGEST_HALO_SHARE / math.sqrt(reluctance)
            if length // (pieces[axis] + 1) * share >= max(width * min(pieces[axis], 2), 1):
                lengths[axis] = length / pieces[axis] / reluctance
        if lengths:
            pieces[max(lengths, key=lengths.__getitem__)] += 1
        return bool(lengths)

    def is_uneven() -> bool:
        n_tiles = count * math.prod(pieces)
        return n_tiles < 4 * n_threads and n_tiles % n_threads != 0

    while (loaded() > budget or is_uneven()) and split():
        pass
    n_groups = count
    if math.prod(pieces) == 1:
        # Small samples share a tile. With no halo to pay for, it may as well fit an inner cache.
        rounds = math.ceil(4 * total / budget / n_threads)
        n_groups = min(count, rounds * n_threads)
    tiles = _tiles(count, n_groups, shape, tuple(pieces), halo)
    busiest = math.ceil(len(tiles) / n_threads) * loaded() * count / n_groups
    spill = max(loaded() / budget, 1) ** 0.2  # beyond the cache, steps slow down
    return Tiling(tiles, spill * busiest * n_threads / total)


def _spans(length: int, n_pieces: int) -> list[slice]:
    edges = [length * k // n_pieces for k in range(n_pieces + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _tiles(count: int, n_groups: int, shape: Shape, pieces: Shape, halo: Shape) -> tuple[Tile, ...]:
    def with_halo(inner: slice, length: int, width: int) -> tuple[slice, slice, slice]:
        start = max(inner.start - width, 0)
        outer = slice(start, min(inner.stop + width, length))
        return outer, inner, slice(inner.start - start, inner.stop - start)

    axes = [
        [with_halo(inner, length, width) for inner in _spans(length, n_pieces)]
        for length, n_pieces, width in zip(shape, pieces, halo, strict=True)
    ]
    return tuple(
        Tile(samples, *zip(*parts, strict=True))
        for samples in _spans(count, n_groups)
        for parts in product(*axes)
    )
