"""Filter a Dask array lazily, tile by tile, with exact halos."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from skdiffusion._base.tiled import Region, TiledWork
from skdiffusion._gate import Array, Layout, Part, unlabelled, working_dtype

Chunks = tuple[tuple[int, ...], ...]

# A tile that is read from a store decodes the chunks around it too, so it should hold several.
_VALUES_PER_STORED_TILE = 2**24


def transform_lazily(
    name: str, part: Part, jobs: list[tuple[Any, TiledWork]], n_channels: int
) -> Any:
    """Filter `part`, a lazy view of X, which is cut into pieces that each have their work."""
    store, results, first_sample = _Store.behind(unlabelled(part.given), part), [], 0
    for piece, work in jobs:
        if (reason := work.plan.why_global()) and max(piece.numblocks[2:]) > 1:
            raise ValueError(
                f"{name} cannot be tiled, so it cannot filter this Dask array: "
                f"{reason}. Call X.compute() first if it fits in memory."
            )
        if work.n_threads is None and piece.npartitions > 1:  # Dask runs the chunks in parallel
            work = replace(work, n_threads=1)
        source = store and replace(store, first_sample=first_sample)
        results.append(_map_tiles(work, piece, source, n_channels))
        first_sample += len(piece)
    return da.concatenate(results)


@dataclass(frozen=True)
class _Store:
    """The Zarr array behind a Dask array, from which each tile can read its own halo.

    Halos that come from Dask's chunks keep whole layers of a volume in memory.
    """

    array: Any
    is_single: bool
    channel_axis: int | None
    first_sample: int = 0

    @classmethod
    def behind(cls, X: Any, part: Part) -> "_Store | None":
        zarr, key = sys.modules.get("zarr"), f"original-{X.name}"
        if zarr is None or part.is_flat or key not in X.dask.layers:
            return None
        array = X.dask.layers[key][key]
        if not isinstance(array, zarr.Array) or not _only_slices(X.dask.layers[X.name]):
            return None
        return cls(array, part.is_single, part.channel_axis)

    def read(self, samples: slice, space: Region) -> Array:
        region = list(space)
        if self.channel_axis is not None:
            region.insert(self.channel_axis, slice(None))
        if not self.is_single:
            region.insert(
                0, slice(samples.start + self.first_sample, samples.stop + self.first_sample)
            )
        return Layout(len(space), self.channel_axis).split(self.array[tuple(region)]).stack


def _only_slices(layer: Any) -> bool:
    """Whether Dask reads its chunks as we would, and with no `getitem` or lock of the user's."""
    task = getattr(layer, "task", None)
    is_plain = getattr(task, "func", None) in (da.core.getter, da.core.getter_nofancy)
    return is_plain and not getattr(task, "kwargs", {}).get("lock")


class _Tiles:
    """The work on each tile. As one object, it is not searched for tasks once for every chunk."""

    def __init__(self, work: TiledWork, chunks: Chunks, halo: tuple[int, ...]) -> None:
        self._work, self._halo, self._span = work, halo, (0, work.plan.n_steps)
        self._edges = [list(accumulate(sizes, initial=0)) for sizes in chunks]

    def filter(self, block: Array, block_id: tuple[int, ...] = ()) -> Array:
        """Filter a tile that comes with its halo."""
        _, region = self._place(block_id)
        return self._work.compute_on(block, region, self._span, self._halo).copy()

    def read_and_filter(self, store: _Store, block_id: tuple[int, ...] = ()) -> Array:
        samples, region = self._place(block_id)
        read = partial(store.read, samples)
        return self._work.compute(read, region, self._span, self._halo).copy()

    def _place(self, block_id: tuple[int, ...]) -> tuple[slice, Region]:
        samples, _, *region = (
            slice(*e[i : i + 2]) for e, i in zip(self._edges, block_id, strict=True)
        )
        return samples, tuple(region)


def _map_tiles(work: TiledWork, stack: Any, store: _Store | None, n_channels: int) -> Any:
    halo = work.halo((0, work.plan.n_steps))
    side = (_VALUES_PER_STORED_TILE / stack.shape[1] / stack.chunksize[0]) ** (1 / len(halo))
    # A halo comes from the next chunk alone, so chunks smaller than it are merged.
    smallest = [max(width, int(0.75 * side) if store else 0) for width in halo]
    spatial = [
        (length,) if least >= length else da.overlap.ensure_minimum_chunksize(least, sizes)
        for length, least, sizes in zip(stack.shape[2:], smallest, stack.chunks[2:], strict=True)
    ]
    widths = [width if len(sizes) > 1 else 0 for width, sizes in zip(halo, spatial, strict=True)]
    chunks = (stack.chunks[0], (n_channels,), *spatial)
    tiles = _Tiles(work, chunks, tuple(widths))
    meta = np.empty((0,) * stack.ndim, working_dtype(stack.dtype))
    if store:
        result = da.map_blocks(partial(tiles.read_and_filter, store), chunks=chunks, meta=meta)
    else:
        tiled = stack.rechunk((stack.chunks[0], -1, *spatial))
        ends = {2 + axis: "periodic" for axis in work.plan.periodic}
        overlapping = da.overlap.overlap(tiled, dict(enumerate([0, 0, *widths])), ends)
        result = overlapping.map_blocks(tiles.filter, chunks=chunks, meta=meta)
    return result.rechunk((stack.chunks[0], -1, *stack.chunks[2:]))
