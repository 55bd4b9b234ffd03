"""What periodic axes need outside the time loop: pixels from around their ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._internal import Treatment
from skdiffusion.numerics._internal import Shape, Window


def read_around(
    read: Callable[[tuple[slice, ...]], Array], region: tuple[slice, ...], extent: Shape
) -> Array:
    """Read a spatial region as a stack. Beyond its ends the sample repeats."""
    for axis, (part, length) in enumerate(zip(region, extent, strict=True)):
        if part.start < 0 or part.stop > length:
            pieces = []
            for lap in range(part.start // length * length, part.stop, length):
                piece = slice(max(part.start - lap, 0), min(part.stop - lap, length))
                pieces.append(
                    read_around(read, (*region[:axis], piece, *region[axis + 1 :]), extent)
                )
            return np.concatenate(pieces, 2 + axis)
    return read(region)


@dataclass(frozen=True)
class PeriodicTreatment(Treatment):
    """Finds the padding and the noise map on a stack that is continued along these axes."""

    axes: tuple[int, ...]

    def blank(self, original: Array, n_threads: int | None) -> Array:
        if not self.noise.padding:
            return original
        return self._cropped(super().blank(self._continued(original, None)[0], n_threads))

    def inverse_map(
        self, blanked: Array, n_threads: int | None, window: Window | None
    ) -> Array | None:
        wider, window = self._continued(blanked, window)
        inverse = super().inverse_map(wider, n_threads, window)
        return None if inverse is None else self._cropped(inverse)

    def remove_bias(self, result: Array, n_threads: int | None, window: Window | None) -> None:
        wider, window = self._continued(result, window)
        super().remove_bias(wider, n_threads, window)
        result[...] = self._cropped(wider)

    def _widths(self, stack: Array) -> list[int]:
        return [self.reach * (axis in self.axes) for axis in range(stack.ndim - 2)]

    def _continued(self, stack: Array, window: Window | None) -> tuple[Array, Window]:
        widths = self._widths(stack)
        origin, extent = window or ((0,) * len(widths), stack.shape[2:])
        origin = tuple(start - width for start, width in zip(origin, widths, strict=True))
        return np.pad(stack, [(w, w) for w in (0, 0, *widths)], "wrap"), Window(origin, extent)

    def _cropped(self, stack: Array) -> Array:
        inner: Any = (slice(width, -width or None) for width in self._widths(stack))
        return stack[(..., *inner)]
