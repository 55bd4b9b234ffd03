"""Missing pixels for any operator: they are ghost cells, like those beyond a border.

Before each step, a NaN within reach of the data takes the mean of its neighbours, layer by layer.
So the operator sees the data continued flatly, and whatever the gap held never enters. After the
step it is NaN again.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, full, load, store, total, where


def box_offsets(grid: Grid) -> Array:
    """From a pixel to itself and to all that touch it."""
    return np.array(list(product((-1, 0, 1), repeat=grid.ndim))) @ grid.strides


class Gaps:
    """Records the filling and reopening of the gaps in the first `grid.channels` fields."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._around = grid, box_offsets(grid)
        self._pattern, self._spare = grid.fields(grid.channels), grid.fields(grid.channels)

    def note(self, state: Array) -> None:
        self._grid.copy(state[: self._grid.channels], self._pattern)

    def fill(self, state: Array, depth: int) -> None:
        """In place, for mirrored fields. What lies deeper becomes 0."""
        grid, u = self._grid, state[: self._grid.channels]
        source, target = u, self._spare
        for _ in range(depth):
            grid.run(_fill_layer, source, self._around, target)
            grid.mirror(target)
            source, target = target, source
        grid.run(_zero_the_rest, source, u)

    def reopen(self, state: Array) -> None:
        self._grid.run(_reopen, self._pattern, state)

    def bridge(
        self, step: Callable[..., None], depth_at: Callable[[int], int]
    ) -> Callable[..., None]:
        """An operator's step, made to skip the gaps. It reaches `depth_at(n)` pixels at step n."""

        def bridged(u: Array, out: Array, dt: float, n: int) -> None:
            self.note(u)
            self.fill(u, depth_at(n))
            step(u, out, dt, n)
            self.reopen(out)

        return bridged


@instruction
def _fill_layer(u: Array, around: Array, out: Array) -> None:
    for i in range(0, u.size, LANES):
        centre = load(u, i)
        if np.isnan(total(centre)):
            sums = counts = full(u, 0.0)
            for offset in around:
                value = load(u, i + offset)
                sums += where(value == value, value, 0.0)
                counts += where(value == value, 1.0, full(u, 0.0))
            centre = where(centre == centre, centre, sums / counts)
        store(out, i, centre)


@instruction
def _zero_the_rest(u: Array, out: Array) -> None:
    for i in range(0, u.size, LANES):
        store(out, i, where(load(u, i) == load(u, i), load(u, i), 0.0))


@instruction
def _reopen(pattern: Array, out: Array) -> None:
    for i in range(0, pattern.size, LANES):
        store(out, i, where(load(pattern, i) == load(pattern, i), load(out, i), np.nan))
