"""The values around chosen pixels, gathered into rows, so that the work follows their number."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skdiffusion._gate import Array

RADIUS = 2


class WindowLayout(NamedTuple):
    """What the columns of a row are."""

    offsets: Array
    #: Whether each touches the centre.
    touching: Array
    #: The two columns next to the centre, for each axis.
    nearest: Array
    #: The two columns of each line that starts at the centre.
    rays: Array


class Windows:
    """The pixels around each pixel of a stack. Beyond the borders they are NaN."""

    def __init__(self, stack: Array) -> None:
        self._shape = stack.shape
        margins = [(0, 0)] + [(RADIUS, RADIUS)] * (stack.ndim - 1)
        self._padded = np.ascontiguousarray(np.pad(stack, margins, constant_values=np.nan))
        self.layout = _layout(stack.ndim - 1)
        self._offsets = self.layout.offsets @ (np.array(self._padded.strides[1:]) // stack.itemsize)

    def around(self, pixels: Array) -> Array:
        """Return a row for each flat index, without the pixel itself."""
        return self._padded.reshape(-1)[self._within(pixels)[:, None] + self._offsets]

    def blank(self, pixels: Array) -> None:
        self._padded.reshape(-1)[self._within(pixels)] = np.nan

    def differs_from_nearest(self, margin: float) -> Array:
        """Whether each pixel differs by more than a margin from one next to it."""

        def shifted(offset: Array) -> Array:
            box: Any = map(slice, offset, offset + np.array(self._shape[1:]))
            return self._padded[(..., *box)]

        offsets = self.layout.offsets[self.layout.nearest.ravel()] + RADIUS
        centres, differs = shifted(np.full_like(offsets[0], RADIUS)), np.zeros(self._shape, bool)
        for offset in offsets:
            differs |= np.abs(shifted(offset) - centres) > margin
        return differs

    def _within(self, pixels: Array) -> Array:
        sample, *places = np.unravel_index(pixels, self._shape)
        return np.ravel_multi_index([sample, *(p + RADIUS for p in places)], self._padded.shape)


@cache
def _layout(ndim: int) -> WindowLayout:
    span = range(-RADIUS, RADIUS + 1)
    offsets = np.array([each for each in product(span, repeat=ndim) if any(each)])
    is_touching, is_nearest = np.abs(offsets).max(axis=1) == 1, np.abs(offsets).sum(axis=1) == 1
    nearest = [np.flatnonzero(is_nearest & (offsets[:, axis] != 0)) for axis in range(ndim)]
    # A digital line may bend. In a volume, one along an axis is a hot pixel in every slice.
    starts = np.flatnonzero(is_touching & ~(is_nearest & (ndim == 3)))
    rays = [
        (start, end)
        for start, end in product(starts, np.flatnonzero(~is_touching))
        if np.abs(offsets[end] - 2 * offsets[start]).sum() <= 1
        and np.abs(offsets[end] - offsets[start]).max() == 1
    ]
    return WindowLayout(offsets, is_touching, np.array(nearest), np.array(rays))
