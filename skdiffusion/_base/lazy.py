"""Filter a Dask array lazily, tile by tile, with exact halos."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from skdiffusion._base.tiled import TiledJob
from skdiffusion._gate import Array, Layout, Part, check_values, working_dtype
from skdiffusion.numerics._internal import Window

Chunks = tuple[tuple[int, ...], ...]

# A tile that is read from a store decodes the chunks around it too, so it should hold several.
_VALUES_PER_STORED_TILE = 2**24


def transform_lazily(
    X: Any, part: Part, jobs: list[TiledJob], *, n_channels: int, allow_nan: bool
) -> Any:
    """Run the jobs, which cover the samples of `part`, a lazy view of X, one after another."""
    store, results, first_sample = _Store.behind(X, part), [], 0
    for job in jobs:
        source = store and replace(store, first_sample=first_sample)
        results.append(_map_tiles(job, source, n_channels, allow_nan))
        first_sample += len(job.stack)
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
        return (
            cls(array, part.is_single, part.channel_axis) if isinstance(array, zarr.Array) else None
        )

    def read(self, samples: slice, space: list[slice]) -> Array:
        region = list(space)
        if self.channel_axis is not None:
            region.insert(self.channel_axis, slice(None))
        if not self.is_single:
            region.insert(
                0, slice(samples.start + self.first_sample, samples.stop + self.first_sample)
            )
        return Layout(len(space), self.channel_axis).split(self.array[tuple(region)]).stack


class _Tiles:
    """The work on each tile. As one object, it is not searched for tasks once for every chunk."""

    def __init__(
        self, function: Callable[..., Array], chunks: Chunks, widths: list[int], allow_nan: bool
    ) -> None:
        self._function, self._widths, self._allow_nan = function, widths, allow_nan
        self._sample_edges, _, *self._edges = (list(accumulate(c, initial=0)) for c in chunks)

    def _outer(self, block_id: tuple[int, ...]) -> list[slice]:
        axes = zip(self._edges, block_id[2:], self._widths, strict=True)
        return [slice(max(e[i] - w, 0), min(e[i + 1] + w, e[-1])) for e, i, w in axes]

    def filter(self, block: Array, block_id: tuple[int, ...] = ()) -> Array:
        """Filter a tile that comes with its halo, and cut the halo off."""
        origin = tuple(span.start for span in self._outer(block_id))
        window = Window(origin, tuple(edges[-1] for edges in self._edges))
        result = self._function(check_values(block, self._allow_nan), window=window)
        axes = zip(self._edges, block_id[2:], origin, strict=True)
        kept = (slice(e[i] - start, e[i + 1] - start) for e, i, start in axes)
        return result[(slice(None), slice(None), *kept)].copy()

    def read_and_filter(self, store: _Store, block_id: tuple[int, ...] = ()) -> Array:
        samples = slice(*self._sample_edges[block_id[0] : block_id[0] + 2])
        return self.filter(store.read(samples, self._outer(block_id)), block_id)


def _map_tiles(job: TiledJob, store: _Store | None, n_channels: int, allow_nan: bool) -> Any:
    stack, function, halo = job
    side = (_VALUES_PER_STORED_TILE / stack.shape[1] / stack.chunksize[0]) ** (1 / len(halo))
    # A halo comes from the next chunk alone, so chunks smaller than it are merged.
    smallest = [max(width, int(0.75 * side) if store else 0) for width in halo]
    spatial = [
        (length,) if least >= length else da.overlap.ensure_minimum_chunksize(least, sizes)
        for length, least, sizes in zip(stack.shape[2:], smallest, stack.chunks[2:], strict=True)
    ]
    widths = [width if len(sizes) > 1 else 0 for width, sizes in zip(halo, spatial, strict=True)]
    chunks = (stack.chunks[0], (n_channels,), *spatial)
    tiles = _Tiles(function, chunks, widths, allow_nan)
    meta = np.empty((0,) * stack.ndim, working_dtype(stack.dtype))
    if store:
        result = da.map_blocks(partial(tiles.read_and_filter, store), chunks=chunks, meta=meta)
    else:
        tiled = stack.rechunk((stack.chunks[0], -1, *spatial))
        overlapping = da.overlap.overlap(tiled, dict(enumerate([0, 0, *widths])), "none")
        result = overlapping.map_blocks(tiles.filter, chunks=chunks, meta=meta)
    return result.rechunk((stack.chunks[0], -1, *stack.chunks[2:]))
