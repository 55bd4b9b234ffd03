"""The passes that streaming makes over an array. Each computes any region from its source."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from skdiffusion._apply._step import Step, Values, with_params
from skdiffusion._apply._tiles import Region, Shape, Unstreamable, grow
from skdiffusion._base import TiledWork, tiled_work
from skdiffusion._gate import working_dtype
from skdiffusion.filters import ImageTransformer
from skdiffusion.io._internal import LazyArray

# A halo of a tenth of the tile on each side about doubles the work in 3-D. Longer runs are
# cheaper in several passes, and only so is their memory bounded.
_HALO_SHARE = 0.1
_SURVEY_CHUNK_VALUES = 2**22


@dataclass(frozen=True)
class Pass:
    """Copies. Subclasses compute."""

    label: str
    shape: Shape  # of the result
    dtype: np.dtype
    whole_axes: tuple[int, ...] = field(default=(), kw_only=True)  # a tile spans these
    single_axes: tuple[int, ...] = field(default=(), kw_only=True)  # and is 1 long in these

    def extent(self, tile: Shape, source_shape: Shape) -> Shape:
        """The shape of what is read for a tile."""
        return tuple(source_shape[i] if i in self.whole_axes else n for i, n in enumerate(tile))

    def compute(self, source: Any, region: Region) -> tuple[np.ndarray, list[Values]]:
        """Return a region of the result, and any automatic values that it took."""
        return source[region], []

    def _spanning(self, region: Region) -> list[slice]:
        return [slice(None) if i in self.whole_axes else part for i, part in enumerate(region)]


@dataclass(frozen=True)
class WholeSamples(Pass):
    """Filters samples that are small enough for a tile to hold them whole."""

    step: Step

    def compute(self, source: Any, region: Region) -> tuple[np.ndarray, list[Values]]:
        step, seed = self.step, getattr(self.step.estimator, "random_state", None)
        if isinstance(seed, int):  # or every tile would get the same noise
            offset = int(np.ravel_multi_index([part.start for part in region], self.shape))
            step = Step(with_params(step.estimator, random_state=seed + offset), step.geometry)
        return step.run(source[tuple(self._spanning(region))])


@dataclass(frozen=True)
class HaloTiles(Pass):
    """Filters parts of samples, reading enough around each for the result to be exact."""

    step: Step
    halo: Shape  # along each axis of the array
    works: dict[Shape, TiledWork]  # by the sample's index
    span: tuple[int, int]  # the time steps of this pass
    original: Any  # what the first pass read, if this one looks at it too

    def extent(self, tile: Shape, source_shape: Shape) -> Shape:
        inner = super().extent(tile, source_shape)
        return tuple(
            min(t + 2 * h, n) for t, h, n in zip(inner, self.halo, source_shape, strict=True)
        )

    def compute(self, source: Any, region: Region) -> tuple[np.ndarray, list[Values]]:
        geometry = self.step.geometry

        def read(array: Any, outer: Region) -> np.ndarray:
            by_axis = dict(zip(geometry.space, outer, strict=True))
            parts = enumerate(self._spanning(region))
            return self.step.to_stack(array[tuple(by_axis.get(i, part) for i, part in parts)])

        work = self.works[tuple(region[i].start for i in geometry.separate)]
        inner, halo = zip(*((region[i], self.halo[i]) for i in geometry.space), strict=True)
        read_original = None if self.original is None else partial(read, self.original)
        result = work.compute(partial(read, source), inner, self.span, halo, read_original)
        return self.step.from_stack(result, (1,) * len(region)), []


def plan_passes(step: Step, source: Any, tile_bytes: int) -> tuple[list[Pass], list[Values]]:
    """Return the passes of one step, and the automatic values if they are settled beforehand."""
    geometry, estimator, name = step.geometry, step.estimator, type(step.estimator).__name__
    dtype = working_dtype(source.dtype)
    channel = () if geometry.channel is None else (geometry.channel,)
    merged = channel if step.drops_channels else ()
    shape = tuple(1 if i in merged else n for i, n in enumerate(source.shape))
    pixel_bytes = math.prod(source.shape[i] for i in channel) * dtype.itemsize
    spatial = tuple(source.shape[i] for i in geometry.space)
    if math.prod(spatial) * pixel_bytes <= tile_bytes:
        return [WholeSamples(name, shape, dtype, step, whole_axes=(*channel, *geometry.space))], []

    if not isinstance(estimator, ImageTransformer):
        raise _cannot_tile(name, "it may depend on the whole image")
    works = {}
    for index, sample in _lazy_samples(step, source):
        works[index] = tiled_work(estimator, sample)
        if reason := works[index].plan.why_global():
            raise _cannot_tile(name, reason)

    def tiled(span: tuple[int, int], widths: Shape) -> Pass:
        by_axis = dict(zip(geometry.space, widths, strict=True))
        halo = tuple(by_axis.get(i, 0) for i in range(len(shape)))
        axes: Any = {"whole_axes": channel, "single_axes": tuple(geometry.separate)}
        looks_back = span[0] > 0 and any(work.plan.needs_original for work in works.values())
        original = source if looks_back else None
        return HaloTiles(name, shape, dtype, step, halo, works, span, original, **axes)

    cube = grow(
        (1,) * len(spatial),
        spatial,
        range(len(spatial)),
        lambda tile: math.prod(tile) * pixel_bytes <= tile_bytes,
    )
    spans = _spans(list(works.values()), _HALO_SHARE * max(cube))
    return [tiled(*each) for each in spans], [dict(work.values) for work in works.values()]


def _lazy_samples(step: Step, source: Any) -> Iterator[tuple[Shape, Any]]:
    """Yield each sample as a Dask array, for estimating to survey and take patches of."""
    geometry = step.geometry
    stored = source.chunks or (1,) * source.ndim  # so that each is decoded only once
    unit = [stored[i] if i in geometry.space else 1 for i in range(source.ndim)]
    chunks = grow(
        tuple(n if i == geometry.channel else unit[i] for i, n in enumerate(source.shape)),
        source.shape,
        geometry.space,
        lambda tile: math.prod(tile) <= _SURVEY_CHUNK_VALUES,
    )
    meta = np.empty((0,) * source.ndim, source.dtype)
    # Dask may merge slices with steps and integers, and would try to keep to `source.chunks`.
    plain = LazyArray(source.shape, source.dtype, source.__getitem__)
    lazy = da.from_array(plain, chunks, name=False, meta=meta, fancy=False)
    for index in np.ndindex(*(source.shape[i] for i in geometry.separate)):
        at = dict(zip(geometry.separate, index, strict=True))
        region = tuple(
            slice(at[i], at[i] + 1) if i in at else slice(None) for i in range(lazy.ndim)
        )
        yield index, step.to_stack(lazy[region])[0]


def _spans(works: list[TiledWork], widest: float) -> Iterator[tuple[tuple[int, int], Shape]]:
    """Divide the time steps among passes, and yield each one's steps and halo."""

    def halo(first: int, last: int) -> Shape:
        return tuple(map(max, zip(*(work.halo((first, last)) for work in works), strict=True)))

    end = max(work.plan.n_steps for work in works)
    # Only the image is kept between passes, which is not all the state that a wave has.
    can_pause = all(work.plan.can_pause for work in works)
    n_passes = min(math.ceil(max(halo(0, end)) / widest), end if can_pause else 1) or 1
    for i in range(n_passes):
        span = end * i // n_passes, end * (i + 1) // n_passes
        yield span, halo(*span)


def _cannot_tile(name: str, reason: str) -> Unstreamable:
    return Unstreamable(f"{name} cannot be tiled: {reason}")
