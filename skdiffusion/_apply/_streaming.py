"""Filter a Zarr store into another, a few tiles at a time.

Every task reads its own tile and halo from disk and writes its own result, so Dask holds nothing
between tasks. (In a graph of overlaps it may hold whole layers of chunks.) Where the chunks do not
suit the tiles, or a run is too long for one halo, the array passes through scratch files.
"""

import math
import shutil
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

from skdiffusion._apply._conversion import Conversion
from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._in_memory import prepare_steps, result_shape
from skdiffusion._apply._jobs import Job, check_target
from skdiffusion._apply._passes import Pass, Shrink, plan_passes
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._step import Step, Values, with_params
from skdiffusion._apply._summary import describe_image, describe_step
from skdiffusion._apply._tiles import (
    Region,
    Scratch,
    Shape,
    decoding_overhead,
    grow,
    is_aligned,
    regions,
)
from skdiffusion._apply._workers import map_locally, map_on_cluster, return_freed_memory
from skdiffusion._atomic import atomic_path, scratch_folder
from skdiffusion.io._internal import MAX_STREAMED_PIXELS, check_size, load_codec, unreadable

# A tile with its halo. A task holds about four arrays of this size, and two tasks run at once.
TILE_BYTES = 48 * 2**20
_TASKS_AT_ONCE = 2
_MOST_DECODING_OVERHEAD = 4
_MOST_EXTRA_WORK = 1.5
# Zarr decodes ten chunks at once, whatever their size.
_LARGEST_DIRECT_CHUNK_SHARE = 1 / 12
_LARGEST_CHUNK_BYTES = 2**27

Progress = Callable[[str, int, int], None]


def stream_file(job: Job, recipe: Recipe, client: Any, progress: Progress) -> list[str]:
    """Filter a store, and return the lines that say what was done."""
    stores = load_codec("zarr")
    try:
        store = stores.open_store(job.source)
        check_size(store.levels[0].shape, recipe.max_pixels or MAX_STREAMED_PIXELS)
    except Exception as error:
        raise unreadable(job.source, error) from None
    array = store.levels[0]
    geometry = Geometry.of(
        array.shape, store.axes, store.axes_guessed, store.voxel_size, store.unit
    ).with_axes(recipe.axes)
    steps = prepare_steps(recipe, geometry)
    conversion = Conversion.choose(recipe, array.dtype)
    shape = result_shape(steps)
    grey_axis = next((i for i, n in enumerate(shape) if n != array.shape[i]), None)
    itemsize = max(array.dtype.itemsize, conversion.dtype.itemsize)
    if math.prod(array.chunks) * itemsize > _LARGEST_CHUNK_BYTES:
        warnings.warn(
            f"A chunk of {array.chunks} can only be decoded whole, which takes several times its "
            "size in memory.",
            stacklevel=2,
        )

    lines = [describe_image(steps[0].geometry, array.dtype)]
    target = job.target.absolute()
    return_freed_memory()
    with (
        atomic_path(target) as draft,
        # Beside the output there is room for an array of this size, and a cluster can see it.
        scratch_folder(target) as folder,
        dask.config.set(scheduler="threads", num_workers=_TASKS_AT_ONCE),
    ):
        levels = [
            _Chunked(level, shape)
            for level in stores.create_like(store, draft, conversion.dtype, grey_axis)
        ]
        stream = _Stream(folder, client, progress)
        current: Any = _Chunked(array, array.shape, job.source)
        for step in steps:
            output = (levels[0], conversion) if step is steps[-1] else None
            current, chosen = stream.run_step(step, current, output)
            lines.append(describe_step(step, chosen))
        conversion.report(stream.clipped, math.prod(shape))
        for level in levels[1:]:
            shrink = Shrink("pyramid", level.shape, conversion.dtype)
            current, _ = stream.run(shrink, current, (level, Conversion(conversion.dtype)))
        check_target(job, recipe.overwrite)
    return lines


class _Chunked:
    """A Zarr array with the input's axes, even if it lacks the channel axis."""

    def __init__(self, array: Any, like: Shape, origin: Path | None = None) -> None:
        self._array, self._origin = array, origin
        self._lacking = None
        if array.ndim < len(like):
            self._lacking = next(i for i in range(len(like)) if _without(like, i) == array.shape)
        self.shape, self.chunks = self._padded(array.shape), self._padded(array.chunks)
        self.write_unit = self._padded(array.shards or array.chunks)
        self.dtype, self.ndim = array.dtype, len(like)

    def __getitem__(self, region: Region) -> np.ndarray:
        try:
            return self._array[region]
        except Exception as error:
            raise (unreadable(self._origin, error) if self._origin else error) from None

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        if self._lacking is not None:
            region, values = _without(region, self._lacking), values.squeeze(self._lacking)
        self._array[region] = values

    def _padded(self, sizes: Shape) -> Shape:
        axis = self._lacking
        return sizes if axis is None else (*sizes[:axis], 1, *sizes[axis:])


Output = tuple[_Chunked, Conversion]


@dataclass
class _Stream:
    folder: Path
    client: Any
    progress: Progress
    clipped: int = 0
    #: The input of the step under way, which all its passes may read.
    _input: Any = None

    def run_step(self, step: Step, source: Any, output: Output | None) -> tuple[Any, list[Values]]:
        if self.client and getattr(step.estimator, "n_threads", 1) is None:
            # A cluster runs a task on each of its threads.
            step = Step(with_params(step.estimator, n_threads=1), step.geometry)
        if _has_large_chunks(source):
            source = self._unpack(source)
        self.progress("choosing parameters", 0, 0)
        passes, chosen = plan_passes(step, source, TILE_BYTES)
        self._input = source
        for number, each in enumerate(passes, 1):
            if len(passes) > 1:
                each = replace(each, label=f"{each.label}, pass {number} of {len(passes)}")
            source, found = self.run(each, source, output if number == len(passes) else None)
            chosen += found
        finished, self._input = self._input, None
        self._discard(finished)
        return source, chosen or [{}]

    def run(self, work: Pass, source: Any, output: Output | None) -> tuple[Any, list[Values]]:
        """Make one pass, into the output or else into scratch files."""
        tile = _choose_tile(work, source, output[0].write_unit if output else None)
        if isinstance(source, _Chunked):
            extent = work.extent(tile, source.shape)
            overhead = decoding_overhead(extent, source.chunks, source.shape)
            if overhead > _MOST_DECODING_OVERHEAD or _has_large_chunks(source):
                source = self._unpack(source)
        if output and is_aligned(tile, output[0].write_unit, work.shape):
            return output[0], self._map(work, source, output[0], tile, output[1])
        conversion = output[1] if output else None
        scratch = self._scratch(work.shape, conversion.dtype if conversion else work.dtype, tile)
        chosen = self._map(work, source, scratch, tile, conversion)
        if output is None:
            return scratch, chosen
        self._copy("writing", scratch, output[0], _copy_tile(output[0], output[0].write_unit))
        return output[0], chosen

    def _discard(self, array: Any) -> None:
        if isinstance(array, Scratch) and array is not self._input:
            shutil.rmtree(array.folder)

    def _unpack(self, source: _Chunked) -> Scratch:
        """Decode each chunk just once."""
        tile = _copy_tile(source, source.chunks)
        scratch = self._scratch(source.shape, source.dtype, tile)
        self._copy("reading", source, scratch, tile)
        return scratch

    def _copy(self, label: str, source: Any, target: Any, tile: Shape) -> None:
        self._map(Pass(label, source.shape, source.dtype), source, target, tile, None)

    def _scratch(self, shape: Shape, dtype: np.dtype, tile: Shape) -> Scratch:
        needed, free = math.prod(shape) * dtype.itemsize, shutil.disk_usage(self.folder).free
        if needed > free:
            raise OSError(
                f"This needs {needed / 1e9:,.1f} GB of scratch space beside the output, and "
                f"{self.folder.parents[1]} has {free / 1e9:,.1f} GB free."
            )
        return Scratch(Path(tempfile.mkdtemp(dir=self.folder)), shape, dtype, tile)

    def _map(
        self, work: Pass, source: Any, target: Any, tile: Shape, conversion: Conversion | None
    ) -> list[Values]:
        parts = regions(work.shape, tile)
        task = partial(_do_tile, work, source, target, conversion)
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
        self.clipped += sum(clipped for clipped, _ in results)
        return [values for _, chosen in results for values in chosen]


def _do_tile(
    work: Pass, source: Any, target: Any, conversion: Conversion | None, region: Region
) -> tuple[int, list[Values]]:
    values, chosen = work.compute(source, region)
    if values.shape != tuple(part.stop - part.start for part in region):
        raise ValueError(f"{work.label} changes the number of channels, so it cannot be streamed.")
    values, clipped = conversion(values) if conversion else (values, 0)
    target[region] = values
    return clipped, chosen


def _choose_tile(work: Pass, source: Any, write_unit: Shape | None) -> Shape:
    """Return the largest tile that fits, made of the output's chunks where that pays."""
    itemsize = max(work.dtype.itemsize, source.dtype.itemsize, 4)

    def fits(tile: Shape) -> bool:
        return math.prod(work.extent(tile, source.shape)) * itemsize <= TILE_BYTES

    def redundancy(tile: Shape) -> float:
        return math.prod(work.extent(tile, source.shape)) / math.prod(tile)

    def smallest(unit: Shape) -> Shape:
        return tuple(
            n if i in work.whole_axes else 1 if i in work.single_axes else min(unit[i], n)
            for i, n in enumerate(work.shape)
        )

    free = set(range(source.ndim)) - {*work.whole_axes, *work.single_axes}
    # A halo that leaves no room in the budget still gets a tile as wide as itself.
    halo = getattr(work, "halo", (0,) * source.ndim)
    best = grow(smallest(tuple(max(width, 1) for width in halo)), work.shape, free, fits)
    if write_unit is None or not fits(smallest(write_unit)):
        return best
    aligned = grow(smallest(write_unit), work.shape, free, fits)
    # Thin chunks make a tile that is mostly halo, which costs more than a copy through scratch.
    return aligned if redundancy(aligned) <= _MOST_EXTRA_WORK * redundancy(best) else best


def _copy_tile(array: _Chunked, unit: Shape) -> Shape:
    def fits(tile: Shape) -> bool:
        return math.prod(tile) * array.dtype.itemsize <= TILE_BYTES

    return grow(unit, array.shape, range(array.ndim), fits)


def _has_large_chunks(source: Any) -> bool:
    largest = _LARGEST_DIRECT_CHUNK_SHARE * TILE_BYTES / source.dtype.itemsize
    return isinstance(source, _Chunked) and math.prod(source.chunks) > largest


def _without(values: tuple[Any, ...], axis: int) -> tuple[Any, ...]:
    return values[:axis] + values[axis + 1 :]
