"""From computed values to the output's dtype."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from skdiffusion._apply._recipe import Recipe
from skdiffusion.filters import EdgeDetector, Threshold
from skdiffusion.io._internal import cast, count_clipped, full_scale

# Sharpening overshoots at a few pixels of most pictures, which is no news.
_NOTABLE_SHARE = 0.001


@dataclass(frozen=True)
class Conversion:
    dtype: np.dtype
    gain: int = 1

    @classmethod
    def choose(cls, recipe: Recipe, input_dtype: np.dtype) -> Self:
        dtype = input_dtype if recipe.dtype is None else recipe.dtype
        # A mask of 0 and 1 would look all black in an 8- or 16-bit picture.
        is_picture = dtype.kind == "u" and dtype.itemsize <= 2
        return cls(dtype, full_scale(dtype) if makes_mask(recipe) and is_picture else 1)

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the stored values, and how many were clipped."""
        if self.dtype.kind != "f" and np.isnan(values.min()):
            raise ValueError(
                f"The result contains NaN, which {self.dtype.name} cannot hold. "
                "Use --dtype float32."
            )
        if self.gain != 1:
            values = values * np.float32(self.gain)
        return cast(values, self.dtype), count_clipped(values, self.dtype)

    def report(self, clipped: int, size: int) -> None:
        if clipped > _NOTABLE_SHARE * size:
            warnings.warn(
                f"{clipped / size:.1%} of the values were outside the range of {self.dtype.name} "
                "and were clipped. A .tif with --dtype float32 keeps them.",
                stacklevel=2,
            )


def makes_mask(recipe: Recipe) -> bool:
    steps = [request.estimator for request in recipe.requests]
    return any(
        isinstance(step, Threshold) or (isinstance(step, EdgeDetector) and step.method == "canny")
        for step in steps
    )
