"""Filter an array that stays on disk, a few tiles at a time.

Every task reads its own tile and halo from disk and writes its own result to a scratch file, so
Dask holds nothing between tasks. (In a graph of overlaps it may hold whole layers of chunks.)
"""

import math
import shutil
import tempfile
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

from skdiffusion._apply._passes import Pass, plan_passes
from skdiffusion._apply._step import Step, Values, with_params
from skdiffusion._apply._tiles import (
    Region,
    Scratch,
    Shape,
    Unstreamable,
    decoding_overhead,
    grow,
    regions,
)
from skdiffusion._apply._workers import Progress, map_locally, map_on_cluster, return_freed_memory

# A tile with its halo. A task holds about four arrays of this size, and two tasks run at once.
TILE_BYTES = 48 * 2**20
_TASKS_AT_ONCE = 2
_MOST_DECODING_OVERHEAD = 4
# A reader may decode ten chunks at once, whatever their size.
_LARGEST_DIRECT_CHUNK_SHARE = 1 / 12
_LARGEST_CHUNK_BYTES = 2**27


def stream_steps(
    steps: list[Step], source: Any, folder: Path, client: Any, progress: Progress
) -> tuple[Scratch, list[list[Values]]]:
    """Return the result, which lies in `folder`, and the automatic values of each step."""
    if source.chunks and math.prod(source.chunks) * source.dtype.itemsize > _LARGEST_CHUNK_BYTES:
        warnings.warn(
            f"A chunk of {source.chunks} can only be decoded whole, which takes several times its "
            "size in memory.",
            stacklevel=2,
        )
    return_freed_memory()
    stream, chosen = _Stream(folder, client, progress), []
    with dask.config.set(scheduler="threads", num_workers=_TASKS_AT_ONCE):
        for step in steps:
            source, values = stream.run_step(step, source)
            chosen.append(values)
    return source, chosen


@dataclass
class _Stream:
    folder: Path
    client: Any
    progress: Progress
    #: The input of the step under way, which all its passes may read.
    _input: Any = None

    def run_step(self, step: Step, source: Any) -> tuple[Scratch, list[Values]]:
        if self.client and getattr(step.estimator, "n_threads", 1) is None:
            # A cluster runs a task on each of its threads.
            step = Step(with_params(step.estimator, n_threads=1), step.geometry)
        if _decodes_too_much(source, step):
            source = self._unpack(source)
        self.progress("choosing parameters", 0, 0)
        passes, chosen = plan_passes(step, source, TILE_BYTES)
        self._input = source
        for number, each in enumerate(passes, 1):
            if len(passes) > 1:
                each = replace(each, label=f"{each.label}, pass {number} of {len(passes)}")
            source, found = self._run(each, source, _choose_tile(each, source))
            chosen += found
        finished, self._input = self._input, None
        self._discard(finished)
        return source, chosen or [{}]

    def _unpack(self, source: Any) -> Scratch:
        """Decode each chunk just once."""
        tile = _largest_tile(source, source.chunks, range(source.ndim))
        return self._run(Pass("reading", source.shape, source.dtype), source, tile)[0]

    def _run(self, work: Pass, source: Any, tile: Shape) -> tuple[Scratch, list[Values]]:
        """Make one pass into scratch files."""
        target = self._scratch(work.shape, work.dtype, tile)
        parts = regions(work.shape, tile)
        task = partial(_do_tile, work, source, target)
        done = iter(range(1, len(parts) + 1))

        def tick() -> None:
            self.progress(work.label, next(done), len(parts))

        self.progress(work.label, 0, len(parts))
        if self.client:
            results = map_on_cluster(self.client, task, parts, self.folder / "running", tick)
        else:
            is_oversized = math.prod(tile) * work.dtype.itemsize > TILE_BYTES
            results = map_locally(task, parts, 1 if is_oversized else _TASKS_AT_ONCE, tick)
        self._discard(source)
        return target, [values for chosen in results for values in chosen]

    def _scratch(self, shape: Shape, dtype: np.dtype, tile: Shape) -> Scratch:
        needed, free = math.prod(shape) * dtype.itemsize, shutil.disk_usage(self.folder).free
        if needed > free:
            raise Unstreamable(
                f"it needs {needed / 1e9:,.1f} GB of scratch space beside the output, where "
                f"{free / 1e9:,.1f} GB are free"
            )
        return Scratch(Path(tempfile.mkdtemp(dir=self.folder)), shape, dtype, tile)

    def _discard(self, array: Any) -> None:
        if isinstance(array, Scratch) and array is not self._input:
            shutil.rmtree(array.folder)


def _do_tile(work: Pass, source: Any, target: Scratch, region: Region) -> list[Values]:
    values, chosen = work.compute(source, region)
    if values.shape != tuple(part.stop - part.start for part in region):
        raise Unstreamable(f"{work.label} changes the number of channels")
    target[region] = values
    return chosen


def _choose_tile(work: Pass, source: Any) -> Shape:
    """Return the largest tile that fits with its halo."""
    itemsize = max(work.dtype.itemsize, source.dtype.itemsize, 4)

    def fits(tile: Shape) -> bool:
        return math.prod(work.extent(tile, source.shape)) * itemsize <= TILE_BYTES

    # A halo that leaves no room in the budget still gets a tile as wide as itself.
    halo = getattr(work, "halo", (0,) * source.ndim)
    smallest = tuple(
        n if i in work.whole_axes else 1 if i in work.single_axes else max(halo[i], 1)
        for i, n in enumerate(work.shape)
    )
    free = set(range(source.ndim)) - {*work.whole_axes, *work.single_axes}
    return grow(smallest, work.shape, free, fits)


def _decodes_too_much(source: Any, step: Step) -> bool:
    """Whether tiles would decode the same chunks over and over, or very large ones."""
    if source.chunks is None:
        return False
    if math.prod(source.chunks) * source.dtype.itemsize > _LARGEST_DIRECT_CHUNK_SHARE * TILE_BYTES:
        return True
    geometry = step.geometry
    pixel = tuple(n if i == geometry.channel else 1 for i, n in enumerate(source.shape))
    tile = _largest_tile(source, pixel, geometry.space)
    if all(tile[i] == source.shape[i] for i in geometry.space):
        tile = _largest_tile(source, tile, geometry.separate)
    return decoding_overhead(tile, source.chunks, source.shape) > _MOST_DECODING_OVERHEAD


def _largest_tile(array: Any, unit: Shape, axes: Any) -> Shape:
    itemsize = max(array.dtype.itemsize, 4)
    return grow(unit, array.shape, axes, lambda tile: math.prod(tile) * itemsize <= TILE_BYTES)
