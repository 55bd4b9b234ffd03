"""Filter a Dask array lazily, chunk by chunk, with exact halos."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from skdiffusion._gate import Array, check_values, working_dtype
from skdiffusion.filters._evolving import EvolvingFilter, Plan
from skdiffusion.filters._transformer import ImageTransformer
from skdiffusion.numerics._grid import Window

BlockFilter = Callable[[Array, Window], Array]


def transform_lazily(estimator: ImageTransformer, stack: Any) -> Any:
    """Filter a lazy stack. Automatic values are settled now, from patches of each whole sample."""
    name, ndim = type(estimator).__name__, estimator.ndim
    if not isinstance(estimator, EvolvingFilter):
        width = estimator._halo()
        if width is None:
            raise _cannot_tile(name, "with these parameters it depends on the whole image")
        return _map_tiles(estimator, partial(_transform_block, estimator), stack, (width,) * ndim)
    results = []
    pieces: list[Any] = estimator._cut(stack)
    for piece in pieces:
        plan = estimator._settle(piece[0])
        reason = plan.stepper.why_global()
        if reason and any(n_chunks > 1 for n_chunks in piece.numblocks[2:]):
            raise _cannot_tile(name, reason)
        # Dask runs the chunks in parallel, so each takes one thread unless told otherwise.
        n_threads = estimator.n_threads or (None if piece.npartitions == 1 else 1)
        halo = plan.stepper.halo(0, plan.n_iter, ndim)
        results.append(_map_tiles(estimator, partial(_run_block, plan, n_threads), piece, halo))
    return da.concatenate(results)


def _cannot_tile(name: str, reason: str) -> ValueError:
    return ValueError(
        f"{name} cannot be tiled, so it cannot filter this Dask array: {reason}. "
        "Call X.compute() first if it fits in memory."
    )


def _transform_block(estimator: ImageTransformer, block: Array, window: Window) -> Array:
    return estimator._transform([block])[0]


def _run_block(plan: Plan, n_threads: int | None, block: Array, window: Window) -> Array:
    return plan.run(block, n_threads, window)


def _map_tiles(
    estimator: ImageTransformer, function: BlockFilter, stack: Any, halo: tuple[int, ...]
) -> Any:
    extent = stack.shape[2:]
    # A halo comes from the next chunk alone, so chunks smaller than it are merged.
    chunks = [
        (length,) if width >= length else da.overlap.ensure_minimum_chunksize(width, sizes)
        for length, width, sizes in zip(extent, halo, stack.chunks[2:], strict=True)
    ]
    tiled = stack.rechunk((stack.chunks[0], -1, *chunks))
    widths = [width if len(sizes) > 1 else 0 for width, sizes in zip(halo, chunks, strict=True)]
    edges = [list(accumulate(sizes, initial=0)) for sizes in chunks]
    dtype = working_dtype(stack.dtype)
    n_channels = 1 if estimator._drops_channels else stack.shape[1]
    result = da.overlap.overlap(tiled, dict(enumerate([0, 0, *widths])), "none").map_blocks(
        _filter_tile,
        function=function,
        edges=_Opaque(edges),
        widths=tuple(widths),
        allow_nan=estimator._omits_nan,
        chunks=(tiled.chunks[0], (n_channels,), *chunks),
        meta=np.empty((0,) * stack.ndim, dtype),
    )
    return result.rechunk((stack.chunks[0], -1, *stack.chunks[2:]))


class _Opaque:
    """Keeps Dask from searching a long list for tasks, once for every chunk."""

    def __init__(self, value: list[list[int]]) -> None:
        self.value = value


def _filter_tile(
    block: Array,
    function: BlockFilter,
    edges: _Opaque,
    widths: tuple[int, ...],
    allow_nan: bool,
    block_id: tuple[int, ...] = (),
) -> Array:
    origin, kept = [], [slice(None), slice(None)]
    for axis_edges, index, width in zip(edges.value, block_id[2:], widths, strict=True):
        before = width if index else 0
        origin.append(axis_edges[index] - before)
        kept.append(slice(before, before + axis_edges[index + 1] - axis_edges[index]))
    window = Window(tuple(origin), tuple(axis_edges[-1] for axis_edges in edges.value))
    return function(check_values(block, allow_nan), window)[tuple(kept)].copy()
