"""Cut a run into tiles that fit the cache, each taking several steps before the next begins.

A tile is loaded with a halo as wide as those steps reach, and treated as an image of its own. What
its false borders spoil never leaves the halo, so the result does not depend on the cut. All tiles
have one shape, so that one recorded program serves them all. Along a periodic axis every tile has
both halos, and is loaded from around the end, so no operator needs to know of that boundary.

Of all the cuts and numbers of steps on offer, the one with the least estimated time is taken:

    rounds of tiles * values in a tile * (effort * cache penalty + copying) + threads * start-up

Times are counted in accesses to a cached value, of which a Perona-Malik step makes two for each
pixel. `python experiments/benchmark tiles` measures the constants, which vary by a factor of two
with the machine's load. The optimum is flat, so that costs little.
"""

import math
from functools import lru_cache, reduce
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Shape
from skdiffusion.numerics._machine.program import Words
from skdiffusion.numerics._machine.vectors import LANES

# Loading a pixel from memory and storing it again.
_COPYING = 6
# Recording one more thread's program.
_START_UP = 4e5
# A row costs as much as this many more pixels, for its ghost cells and its short copies.
_ROW_OVERHEAD = 24
# The penalty on the effort, by the bytes in a tile: second-level cache, third-level, memory.
_TILE_BYTES, _PENALTIES = (2**19, 2**21, 2**23, 2**26), (1.0, 1.15, 1.25, 2.0)
# Two limits, which are passed only where the halo leaves no choice: a thread's scratch memory, and
# the time of one tile (about a quarter of a second), during which Ctrl-C goes unnoticed.
_LARGEST_TILE_BYTES, _LONGEST_TILE = 112 * 2**20, 2e9
_SMALLEST_PIECE = 8


class Block(NamedTuple):
    """Steps that a tile takes between its load and its store."""

    n_steps: int
    #: How far they reach along each axis.
    halo: Shape
    #: Their time for one pixel.
    effort: float


class Workload(NamedTuple):
    """The stack, and what a step needs of it."""

    n_samples: int
    shape: Shape
    margin: int
    #: The axes that cannot be cut.
    whole_axes: tuple[int, ...]
    #: The scratch memory for one pixel.
    pixel_bytes: int
    channels: int
    #: Whether small samples may share a tile.
    can_group: bool
    periodic: tuple[int, ...] = ()


class Tiling(NamedTuple):
    n_steps: int
    n_threads: int
    #: The number of samples in a tile, and their shape.
    n_samples: int
    shape: Shape
    #: The boxes for `copy_tile`: from the stack to the grid, and back without the halo.
    loads: Words
    stores: Words


def _spaced_counts(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12 and so on, ending with `most`."""
    counts = [1]
    while (last := counts[-1]) < most:
        counts.append(min(last + max(1 << last.bit_length() >> 2, 1), most))
    return counts


@lru_cache(maxsize=512)
def block_lengths(n_steps: int) -> list[int]:
    """The numbers of steps worth trying: those that divide a run evenly."""
    return sorted({math.ceil(n_steps / n_blocks) for n_blocks in _spaced_counts(n_steps)})


@lru_cache(maxsize=512)
def cheapest_tiling(work: Workload, blocks: tuple[Block, ...], n_threads: int) -> Tiling:
    """The block and the cut with the least estimated time for a step."""
    is_small = work.can_group and math.prod(work.shape) * work.pixel_bytes < _TILE_BYTES[0]
    groups = _spaced_counts(work.n_samples) if is_small else [work.n_samples]
    cuts = [
        [1] if axis in work.whole_axes else _spaced_counts(max(length // _SMALLEST_PIECE, 1))
        for axis, length in enumerate(work.shape)
    ]
    # Every combination at once, along the axes (block, threads, groups, *cuts).
    numbers, threads, *pieces = np.ix_(range(len(blocks)), _spaced_counts(n_threads), groups, *cuts)
    halos = np.array([[0, *block.halo] for block in blocks])
    lengths = (work.n_samples, *work.shape)
    wraps = [False, *(axis in work.periodic for axis in range(len(work.shape)))]
    count, *sizes, row = (
        _piece_length(length, n_pieces, halos[numbers, axis], wraps[axis])
        for axis, (length, n_pieces) in enumerate(zip(lengths, pieces, strict=True))
    )
    n_rows = reduce(np.multiply, (size + 2.0 * work.margin for size in sizes), count)
    row = np.ceil((row + 2 * work.margin) / LANES) * LANES
    n_bytes = n_rows * row * work.pixel_bytes
    penalty = np.interp(np.log(n_bytes), np.log(_TILE_BYTES), _PENALTIES)
    n_steps, efforts = np.array([(block.n_steps, block.effort) for block in blocks]).T
    time = n_rows * (row + _ROW_OVERHEAD) * work.channels * (efforts[numbers] * penalty + _COPYING)
    rounds = np.ceil(reduce(np.multiply, pieces) / threads)
    cost = (rounds * time + threads * _START_UP) / n_steps[numbers]
    cost *= np.maximum(np.maximum(n_bytes / _LARGEST_TILE_BYTES, 1) ** 8, time / _LONGEST_TILE)

    number, best_threads, *best = np.unravel_index(cost.argmin(), cost.shape)
    chosen = [options[index] for options, index in zip((groups, *cuts), best, strict=True)]
    loads, stores = _boxes(lengths, chosen, halos[number].tolist(), wraps)
    tile = loads[0, 2].tolist()
    shape = tuple(tile[-len(work.shape) :])
    return Tiling(
        blocks[number].n_steps, int(threads.flat[best_threads]), tile[0], shape, loads, stores
    )


def _piece_length(length: int, n_pieces: Array | int, halo: Array | int, wraps: bool) -> Array:
    """Neighbouring pieces overlap by two halos."""
    if wraps:
        return np.add(-(-length // n_pieces), 2 * halo)
    return np.minimum(-(-(length + 2 * halo * (n_pieces - 1)) // n_pieces), length)


def _pieces(length: int, n_pieces: int, halo: int, wraps: bool) -> list[tuple[int, int, int, int]]:
    """Where each piece starts and how long it is, and the same for the part that is kept."""
    size = int(_piece_length(length, n_pieces, halo, wraps))
    if wraps:
        spans = pairwise(k * length // n_pieces for k in range(n_pieces + 1))
        return [(start - halo, size, start, stop - start) for start, stop in spans]
    if size == length:
        return [(0, length, 0, length)]
    starts = [k * (length - size) // (n_pieces - 1) for k in range(n_pieces)]
    edges = [0, *(start + halo for start in starts[1:]), length]
    return [(start, size, edges[k], edges[k + 1] - edges[k]) for k, start in enumerate(starts)]


def _boxes(
    lengths: Shape, n_pieces: list[int], halos: list[int], wraps: list[bool]
) -> tuple[Words, Words]:
    samples, *space = map(_pieces, lengths, n_pieces, halos, wraps)
    lacking = [_pieces(1, 1, 0, False)] * (3 - len(space))
    start, size, kept, kept_size = np.array(list(product(samples, *lacking, *space))).T.swapaxes(
        1, 2
    )
    loads, stores = (start, 0 * start, size), (kept - start, kept, kept_size)
    return np.stack(loads, axis=1).astype(np.int64, "C"), np.stack(stores, axis=1).astype(
        np.int64, "C"
    )
