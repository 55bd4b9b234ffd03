"""Missing pixels: those that a file declares, and those that --nodata and --mask add."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._tiles import Region
from skdiffusion._gate import working_dtype
from skdiffusion.io import Image
from skdiffusion.io._internal import (
    LazyArray,
    arranged,
    input_format,
    missing_pixels,
    open_image,
    pieces,
)

_SAME_DIRECTION = 1e-3  # headers round their cosines


@dataclass(frozen=True)
class Missing:
    """Tells which pixels of any region are missing."""

    image: Image
    nodata: float | None  # the user's, beside the file's own
    mask: "Mask | None"

    @classmethod
    def find(cls, image: Image, geometry: Geometry, recipe: Recipe) -> Self | None:
        """Return None if no pixel is missing, since then any filter will do."""
        mask = None if recipe.mask is None else Mask.open(recipe.mask, image, geometry, recipe)
        if all(each is None for each in (image.nodata, image.valid, recipe.nodata, mask)):
            return None
        found = cls(image, recipe.nodata, mask)
        parts = pieces(image.pixels, getattr(image.pixels, "chunks", None))
        return found if any(found.among(v, region).any() for region, v in parts) else None

    def among(self, values: np.ndarray, region: Region) -> np.ndarray:
        """Mark those of `values`, which are the image's pixels in this region."""
        missing = missing_pixels(self.image, values, region)
        if self.nodata is not None:
            missing |= missing_pixels(Image(values, self.image.axes, nodata=self.nodata), values)
        return missing if self.mask is None else missing | self.mask.excludes(region)

    def as_nan(self) -> LazyArray:
        """The pixels as filters take them."""
        pixels = self.image.pixels
        dtype = working_dtype(pixels.dtype)
        arrays = (pixels, self.mask and self.mask.values)
        chunks = next(filter(None, (getattr(each, "chunks", None) for each in arrays)), None)
        return LazyArray(pixels.shape, dtype, partial(self._read, dtype), chunks)

    def _read(self, dtype: np.dtype, region: Region) -> np.ndarray:
        values = self.image.pixels[region]
        return np.where(self.among(values, region), dtype.type(np.nan), values)


@dataclass(frozen=True)
class Mask:
    """A --mask file, with the image's axes. Where it has length 1, it holds all along the axis."""

    values: Any

    @classmethod
    def open(cls, path: Path, image: Image, geometry: Geometry, recipe: Recipe) -> Self:
        mask = open_image(path, max_pixels=recipe.pixel_limit(input_format(path)))
        for axis in image.direction.keys() & mask.direction.keys():
            if not np.allclose(image.direction[axis], mask.direction[axis], atol=_SAME_DIRECTION):
                raise ValueError(
                    f"The {axis} axis of the mask {path} points another way than the image's. "
                    "Resample the mask to the image's grid."
                )
        pixels: Any = mask.pixels
        axes = mask.axes
        if mask._metadata.rgb and "C" in axes:  # as a painting program or a palette gives it
            pixels, axes = np.asarray(pixels).any(axes.index("C")), axes.replace("C", "")
        is_guess = mask._metadata.axes_guessed or image._metadata.axes_guessed
        for places in _placements(axes, image.axes, geometry, is_guess):
            sizes = [geometry.shape[i] for i in places]
            if list(pixels.shape) == sizes:
                order = [places.index(i) if i in places else None for i in range(len(image.axes))]
                return cls(arranged(pixels, order))
        raise ValueError(
            f"The mask {path} has shape {pixels.shape} (axes {axes}), and the image "
            f"{geometry.shape} (axes {geometry.axes}). A mask needs the size of the whole image, "
            "of one volume or of one slice."
        )

    def excludes(self, region: Region) -> np.ndarray:
        parts = zip(region, self.values.shape, strict=True)
        values = self.values[tuple(slice(0, 1) if n == 1 else part for part, n in parts)]
        return (values == 0) | np.isnan(values)


def _placements(
    axes: str, image_axes: str, geometry: Geometry, is_guess: bool
) -> Iterator[list[int]]:
    """Yield the image's axes that a mask's may be: by their letters, or else in their order."""
    if "N" not in axes and set(axes) <= set(image_axes):
        yield [image_axes.index(axis) for axis in axes]
        if not is_guess:
            return
    for letters in ("XYZTN", "XYZ", "XY", "XYZTNC"):
        yield [i for i, axis in enumerate(geometry.axes) if axis in letters]
