"""From computed values to the output's: in its dtype, and with missing pixels as they were."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skdiffusion._apply._missing import Missing
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._tiles import Region
from skdiffusion.filters import EdgeDetector, Threshold
from skdiffusion.io import Image
from skdiffusion.io._internal import cast, count_clipped, full_scale

# Sharpening overshoots at a few pixels of most pictures, which is no news.
_NOTABLE_SHARE = 0.001


@dataclass
class Conversion:
    dtype: np.dtype
    gain: int
    scaling: tuple[np.dtype, float, float] | None  # how the writer will store the values
    reserved: list[float]  # the no-data values, which no valid pixel may take
    missing: Missing | None
    _clipped: int = 0
    _converted: int = 0

    @classmethod
    def choose(cls, recipe: Recipe, image: Image, missing: Missing | None) -> Self:
        dtype = image.pixels.dtype if recipe.dtype is None else recipe.dtype
        is_mask = _makes_mask(recipe)
        # A mask of 0 and 1 would look all black in an 8- or 16-bit picture.
        is_picture = dtype.kind == "u" and dtype.itemsize <= 2
        gain = full_scale(dtype) if is_mask and is_picture else 1
        scaling = None if is_mask or recipe.dtype is not None else image._metadata.scaling
        declared = [value for value in (image.nodata, recipe.nodata) if value is not None]
        for value in declared:
            if missing and _holds(image.pixels.dtype, value) and not _holds(dtype, value):
                raise ValueError(
                    f"{dtype.name} cannot hold the no-data value {value:g} beside the data. "
                    "Give another --dtype."
                )
        return cls(dtype, gain, scaling, [v for v in declared if _holds(dtype, v)], missing)

    def convert(self, result: Any, region: Region) -> np.ndarray:
        """Return a region of the result as it is to be written."""
        values = result[region]
        if self.gain != 1:
            values = values * np.float32(self.gain)
        if self.missing is None:
            return self._stored(values)
        original = self.missing.image.pixels[region]
        is_missing = self.missing.among(original, region)
        stored = self._stored(np.where(is_missing, values.dtype.type(0), values))
        if is_missing.any():
            stored[is_missing] = self._cast(original[is_missing])
        return stored

    def report(self) -> None:
        if self._clipped > _NOTABLE_SHARE * self._converted:
            warnings.warn(
                f"{self._clipped / self._converted:.1%} of the values were outside the range of "
                f"{self.dtype.name} and were clipped. A .tif with --dtype float32 keeps them.",
                stacklevel=2,
            )

    def _cast(self, values: np.ndarray) -> np.ndarray:
        if self.dtype.kind != "f" and np.isnan(values.min()):
            raise ValueError(
                f"The result contains NaN, which {self.dtype.name} cannot hold. "
                "Use --dtype float32."
            )
        self._clipped += count_clipped(values, self.dtype)
        return cast(values, self.dtype)

    def _stored(self, values: np.ndarray) -> np.ndarray:
        self._converted += values.size
        stored = self._cast(values)
        if not self.reserved:
            return stored
        # The writer rounds a scaled image once more, so it is kept clear in the stored units.
        dtype, slope, intercept = self.scaling or (self.dtype, 1, 0)
        exact = (values - intercept) / slope if self.scaling else values
        rounded = cast(exact, dtype) if self.scaling else stored
        levels = (np.array(self.reserved) - intercept) / slope
        taken = list(cast(levels[np.isfinite(levels)], dtype))
        for value in taken:
            if (hit := rounded == value).any():
                below, above = (_free_neighbour(value, side, taken) for side in (-1, 1))
                nearest = np.where(exact[hit] < value, below, above)
                stored = stored.copy()  # it may be the input itself
                stored[hit] = nearest * float(slope) + intercept if self.scaling else nearest
        return stored


def _free_neighbour(value: Any, side: int, taken: list[Any]) -> Any:
    """The next value of its dtype on that side, or on the other where the range ends."""
    is_float = value.dtype.kind == "f"
    bounds: Any = np.finfo(value.dtype) if is_float else np.iinfo(value.dtype)
    while value in taken:
        if (value >= bounds.max and side > 0) or (value <= bounds.min and side < 0):
            side = -side
        if is_float:
            value = np.nextafter(value, bounds.max if side > 0 else bounds.min)
        else:
            value = value.dtype.type(int(value) + side)
    return value


def _holds(dtype: np.dtype, nodata: float) -> bool:
    if dtype.kind == "b" or not np.isfinite(nodata):
        return dtype.kind == "f"
    with np.errstate(over="ignore"):
        return bool(cast(np.array([float(nodata)]), dtype) == float(nodata))


def _makes_mask(recipe: Recipe) -> bool:
    steps = [request.estimator for request in recipe.requests]
    return any(
        isinstance(step, Threshold) or (isinstance(step, EdgeDetector) and step.method == "canny")
        for step in steps
    )
