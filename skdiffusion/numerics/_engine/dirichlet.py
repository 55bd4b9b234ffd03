"""Borders that are held at given values."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid


class Dirichlet:
    """`value` is None (the initial values), a number, a pair in 1-D, or a function of t."""

    def __init__(self, value: Any) -> None:
        self._value_at: Callable[[float], Any] = value if callable(value) else lambda t: value

    def values(self, t: float, ndim: int) -> Array | None:
        """The values on the first and the last face of each axis."""
        value = self._value_at(t)
        if value is None:
            return None
        try:
            numbers = np.asarray(value, np.float64)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        is_pair = numbers.shape == (2,) and ndim == 1
        if not np.isfinite(numbers).all() or not (numbers.ndim == 0 or is_pair):
            raise ValueError(
                f"boundary_value gives {value!r} at t={t:g}. It must be a finite number, "
                "or a (left, right) pair with ndim=1."
            )
        return np.broadcast_to(numbers, 2)

    def hold(self, grid: Grid, before: Array, after: Array, t: float) -> None:
        """Set the border of `after` to its value at time t."""
        values = self.values(t, grid.ndim)
        old, new = grid.interior(before[: grid.channels]), grid.interior(after[: grid.channels])
        for side, face in faces(grid):
            held = old[face] if values is None else values[side]
            new[face] = np.where(np.isnan(old[face]), np.nan, held)  # missing stays missing


def faces(grid: Grid) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The side and the index of each face of the grid that is a border of the whole sample."""
    for axis, (start, extent) in enumerate(zip(*grid.window, strict=True)):
        later_axes = (slice(None),) * (grid.ndim - 1 - axis)
        if start == 0:
            yield 0, (..., 0, *later_axes)
        if start + grid.shape[axis] == extent:
            yield 1, (..., -1, *later_axes)
