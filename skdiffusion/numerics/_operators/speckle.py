"""Speckle reducing anisotropic diffusion (Yu and Acton, 2002). Each channel alone."""

import math
from collections.abc import Callable, Sequence

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import laplacian_limit
from skdiffusion.numerics._engine.weighted_links import (
    LinkDiffusion,
    Links,
    Offsets,
    Weigh,
    link_directions,
)
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    fma,
    full,
    load,
    maximum,
    minimum,
    store,
    where,
)
from skdiffusion.numerics._operators.structure_tensor import tiny

# A higher level changes nothing, and its fourth power would overflow.
_HIGHEST_LEVEL = 1e6


class SpeckleReducing(LinkDiffusion):
    """du/dt = div(c grad u), where a link has the mean c of its two pixels.

    `level_at` maps the number of a step to the speckle's coefficient of variation.
    """

    reach = 2
    steady_from = math.inf

    def __init__(self, spacing: Spacing, level_at: Callable[[int], float]) -> None:
        self._rates, self._level_at = tuple(h**-2 for h in spacing), level_at
        self.directions = link_directions(len(spacing), 1, tuple(range(len(spacing))))
        self.step_limit = laplacian_limit(spacing)
        self.footprint = 3 + len(spacing)
        self.effort = 2 * self.footprint

    def links(self, grid: Grid, numbers: Sequence[int], is_sealed: bool) -> tuple[Links, Weigh]:
        links = Links(grid, [self.directions[k] for k in numbers], per_channel=True)
        shares = tuple(rate * self.step_limit for rate in self._rates)
        c, rates = grid.fields(grid.channels), tuple(self._rates[k] for k in numbers)

        def weigh(u: Array, n: int) -> None:
            level = min(float(self._level_at(n)), _HIGHEST_LEVEL)
            grid.run(_coefficient, u, c, grid.strides, shares, level**2)
            grid.mirror(c)
            grid.run(_onto_links, c, links.weights, links.offsets, rates)
            if is_sealed or self._omit_nan:
                links.cut(u if self._omit_nan else None)

        return links, weigh


@instruction
def _coefficient(u: Array, c: Array, strides: Offsets, shares: Spacing, variance: float) -> None:
    """The paper's q² is spread / around². Nothing is divided by a pixel, so zeros are safe."""
    for i in range(0, u.size, LANES):
        centre = load(u, i)
        size = maximum(abs(centre), tiny(centre))
        for axis in range(len(strides)):
            for side in (1, -1):
                size = maximum(abs(load(u, i + side * strides[axis])), size)
        unit, mean, power = 1.0 / size, full(u, 0.0), full(u, 0.0)
        for axis in range(len(strides)):
            for side in (1, -1):
                d = (load(u, i + side * strides[axis]) - centre) * unit
                d = where(d == d, d, 0.0)
                mean, power = fma(d, shares[axis], mean), fma(d * d, shares[axis], power)
        spread, around = 2.0 * power - mean * mean, fma(centre, unit, mean)
        expected = around * around * variance
        divisor = maximum(fma(expected, variance, spread), tiny(centre))
        store(c, i, minimum(expected * (1 + variance) / divisor, 1.0))


@instruction
def _onto_links(c: Array, weights: Array, offsets: Offsets, rates: Spacing) -> None:
    for i in range(0, c.size, LANES):
        for k in range(len(offsets)):
            store(weights, k * c.size + i, (load(c, i) + load(c, i + offsets[k])) * (rates[k] / 2))
