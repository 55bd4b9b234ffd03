"""Borders that are held at given values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.program import instruction


class Dirichlet:
    """`value` is None (the initial values), a number, a pair in 1-D, or a function of t.

    It holds both ends of `axes`. A tile's false borders are held too, which costs one more pixel
    of halo.
    """

    def __init__(self, value: Any, axes: tuple[int, ...]) -> None:
        self.axes, self.is_steady = axes, not callable(value)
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
        ends = (np.nan, np.nan) if values is None else tuple(values.tolist())
        grid.run(
            _hold,
            before[: grid.channels],
            after,
            grid.geometry[:, self.axes].copy(),
            grid.margin,
            ends,
        )


@instruction
def _hold(
    before: Array, after: Array, geometry: Array, margin: int, ends: tuple[float, float]
) -> None:
    """An end that is NaN keeps the old value. A missing pixel stays missing."""
    for field in range(len(before)):
        old, new = before[field], after[field]
        for axis in range(geometry.shape[1]):
            length, box, stride = geometry[0, axis], geometry[1, axis], geometry[2, axis]
            for block in range(margin * stride, len(old), box * stride):
                for side, value in enumerate(ends):
                    face = block + side * (length - 1) * stride
                    for i in range(face, face + stride):
                        new[i] = old[i] if np.isnan(old[i]) or np.isnan(value) else value
