"""A filter set up for a layer's pixels, by the same rules as for a file in `skdiffusion apply`."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from skdiffusion._apply import Geometry, Step, make_recipe, prepare_steps
from skdiffusion._base import TiledWork, tiled_work
from skdiffusion._gate import working_dtype
from skdiffusion.filters import EdgeDetector, Threshold
from skdiffusion.io._internal import cast

#: A range of indices for each axis of a layer. RGB is no axis of a layer.
Box = tuple[range, ...]

# A lazy sample up to this size is read once, and not again for each estimate and tile.
_MOST_LOADED_VALUES = 2**26
# Large enough for the halo to cost little, and small enough for a job to be cancelled soon.
_TILE_SIDE = {1: 2**22, 2: 2048, 3: 256}


@dataclass(frozen=True, eq=False)
class Source:
    """What a background thread may know of a layer. Its pixels may be a Dask array."""

    pixels: Any
    scale: tuple[float, ...]
    is_rgb: bool = False

    @property
    def box(self) -> Box:
        return tuple(map(range, self.pixels.shape[: len(self.scale)]))


@dataclass(frozen=True)
class Job:
    source: Source
    axes: str
    filter_name: str
    #: Names and values, as `--set` takes them.
    settings: tuple[tuple[str, str], ...] = ()

    @property
    def all_axes(self) -> str:
        return self.axes.upper() + "C" * self.source.is_rgb

    @cached_property
    def step(self) -> Step:
        source = self.source
        if len(self.axes) != len(source.scale):
            raise ValueError(
                f"The layer has {len(source.scale)} axes, so Axes needs as many of the letters "
                f"T, Z, C, Y, X and N, not {self.axes!r}."
            )
        unused: dict[str, Any] = dict.fromkeys(
            ["pipeline", "spacing", "dtype", "max_pixels", "series", "mask", "nodata", "stream"]
        )
        recipe = make_recipe(
            filter_name=self.filter_name,
            settings=[f"{name}={text}" for name, text in self.settings],
            axes=self.all_axes,
            overwrite=False,
            **unused,
        )
        sizes = (*map(abs, source.scale), *[None] * source.is_rgb)
        geometry = Geometry(self._colours.shape, self.all_axes, False, sizes, None)
        return prepare_steps(recipe, geometry)[0]

    @property
    def gives_rgb(self) -> bool:
        return self.source.is_rgb and not self.step.drops_channels

    @property
    def keeps_grey_levels(self) -> bool:
        return not isinstance(self.step.estimator, EdgeDetector | Threshold)

    @property
    def channel_axis(self) -> int | None:
        """Where one sample has its channels."""
        letters = [letter for letter in self.step.geometry.axes if letter not in "TN"]
        return letters.index("C") if "C" in letters else None

    def with_channel_axis(self, channel_axis: int | None) -> Any:
        """A copy of the filter, with the layer's dimension and spacing."""
        return clone(self.step.estimator).set_params(channel_axis=channel_axis)

    def samples_in(self, box: Box) -> Iterator[Box]:
        """The whole samples that a box touches."""
        separate = self.step.geometry.separate
        return itertools.product(
            *(
                [range(i, i + 1) for i in box[axis]] if axis in separate else [whole]
                for axis, whole in enumerate(self.source.box)
            )
        )

    def read(self, sample: Box) -> Any:
        """Its pixels, shaped (channels, *spatial)."""
        pixels = self.step.to_stack(self._colours[_slices(sample)])[0]
        return np.asarray(pixels) if pixels.size <= _MOST_LOADED_VALUES else pixels

    def settle(self, pixels: Any) -> TiledWork:
        """Estimate the automatic values from all of a sample."""
        return tiled_work(self.step.estimator, pixels)

    def filter(self, work: TiledWork, pixels: Any, box: Box, n_steps: int) -> np.ndarray:
        """The part of one sample in a box after some steps, shaped (1, channels, *spatial)."""
        region, span = _slices(tuple(box[i] for i in self.step.geometry.space)), (0, n_steps)

        def read(part: tuple[slice, ...]) -> np.ndarray:
            return np.asarray(pixels[(None, slice(None), *part)])

        if not (reason := work.plan.why_global()):
            return work.compute(read, region, span, work.halo(span))
        if not isinstance(pixels, np.ndarray):
            raise ValueError(f"{self.filter_name} cannot filter this layer in tiles: {reason}.")
        whole = tuple(slice(0, length) for length in work.extent)
        return work.compute(read, whole, span, (0,) * len(whole))[:, :, *region]

    def to_layer(self, stack: np.ndarray, box: Box) -> np.ndarray:
        """Give a stack the layer's axes. RGB keeps its dtype and alpha, as napari needs it to."""
        result = self.step.from_stack(stack, tuple(map(len, box)))
        if not self.gives_rgb:
            return result[..., 0] if self.source.is_rgb else result
        alpha = np.asarray(self.source.pixels[_slices(box)][..., 3:])
        return np.concatenate([cast(result, alpha.dtype), alpha], axis=-1)

    def run(self, free_bytes: int, proceed: Callable[[float], bool]) -> np.ndarray | None:
        """Filter the whole layer. `proceed` is told the share that is done, and may cancel."""
        result, samples = self._allocate(free_bytes), list(self.samples_in(self.source.box))
        for i, sample in enumerate(samples):
            work = self.settle(pixels := self.read(sample))
            tiles = [sample] if work.plan.why_global() else self._tiles(sample)
            for j, tile in enumerate(tiles):
                if not proceed((i + j / len(tiles)) / len(samples)):
                    return None
                stack = self.filter(work, pixels, tile, work.plan.n_steps)
                result[_slices(tile)] = self.to_layer(stack, tile)
        return result if proceed(1.0) else None

    @property
    def _colours(self) -> Any:
        return self.source.pixels[..., :3] if self.source.is_rgb else self.source.pixels

    def _allocate(self, free_bytes: int) -> np.ndarray:
        pixels = self.source.pixels
        shape, dtype = list(pixels.shape), pixels.dtype
        if self.step.drops_channels:
            channel = self.all_axes.index("C")
            shape[channel : channel + 1] = [] if self.source.is_rgb else [1]
        dtype = np.dtype(dtype if self.gives_rgb else working_dtype(dtype))
        if (needed := math.prod(shape) * dtype.itemsize) > free_bytes:
            raise MemoryError(
                f"The result needs {needed / 1e9:.3g} GB, and {free_bytes / 1e9:.3g} GB are free. "
                "Save the pipeline: skdiffusion apply filters files larger than memory."
            )
        return np.empty(shape, dtype)

    def _tiles(self, sample: Box) -> list[Box]:
        space = self.step.geometry.space
        side = _TILE_SIDE[len(space)]
        cuts = (
            [whole[i : i + side] for i in whole[::side]] if axis in space else [whole]
            for axis, whole in enumerate(sample)
        )
        return list(itertools.product(*cuts))


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(part.start, part.stop) for part in box)
