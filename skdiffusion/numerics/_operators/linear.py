"""The linear equations: heat, forwards and backwards, and waves."""

import math
from collections.abc import Sequence

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import (
    Operator,
    Step,
    laplacian_limit,
)
from skdiffusion.numerics._engine.weighted_links import LinkDiffusion, Links, Weigh, link_directions
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, store


class Heat(LinkDiffusion):
    """du/dt = conductivity * Laplacian(u). A negative conductivity runs it backwards."""

    def __init__(self, spacing: Spacing, conductivity: float) -> None:
        self._rates = tuple(conductivity / h**2 for h in spacing)
        self.directions = link_directions(len(spacing), 1, tuple(range(len(spacing))))
        self.step_limit = laplacian_limit(spacing) / abs(conductivity)

    def bind(self, grid: Grid) -> Step:
        if self._omit_nan:
            return super().bind(grid)
        return lambda u, out, dt, n: grid.run(_heat_step, u, out, grid.strides, self._rates, dt)

    def links(self, grid: Grid, numbers: Sequence[int], is_sealed: bool) -> tuple[Links, Weigh]:
        links = Links(grid, [self.directions[k] for k in numbers], per_channel=self._omit_nan)
        for row, k in enumerate(numbers):
            grid.fill(links.weights[row : row + 1], self._rates[k])
        if is_sealed:
            links.cut()
        return links, lambda u, n: links.cut(u) if self._omit_nan else None


class Wave(Operator):
    """u_tt = speed² Laplacian(u) + source, by leapfrog.

    The state holds u and its velocity half a step earlier, which loses fewer digits than holding
    two levels of u. `velocity` and `source` are `inputs` with one field, or one for each channel.
    """

    memory = 1
    footprint = 6
    steady_from = 1

    def __init__(self, spacing: Spacing, speed: float, velocity: Array, source: Array) -> None:
        self._rates = tuple((speed / h) ** 2 for h in spacing)
        self.inputs = velocity, source
        self.step_limit = 1 / math.sqrt(sum(self._rates))

    def bind(self, grid: Grid) -> Step:
        velocity, source = grid.inputs

        def step(state: Array, out: Array, dt: float, n: int) -> None:
            if n == 0:
                grid.copy(velocity, state[grid.channels :])
            kick = dt / 2 if n == 0 else dt  # half a kick makes the first step second order
            grid.run(_wave_step, state, out, source, grid.strides, self._rates, kick, dt)

        return step


@inline
def _laplacian(u: Array, i: int, strides: tuple[int, ...], rates: Spacing) -> Vector:
    centre = load(u, i)
    result = full(u, 0.0)
    for axis in range(len(strides)):
        ahead, behind = load(u, i + strides[axis]), load(u, i - strides[axis])
        result = fma((ahead - centre) + (behind - centre), rates[axis], result)
    return result


@instruction
def _heat_step(u: Array, out: Array, strides: tuple[int, ...], rates: Spacing, dt: float) -> None:
    for i in range(0, u.size, LANES):
        store(out, i, fma(_laplacian(u, i, strides, rates), dt, load(u, i)))


@instruction
def _wave_step(
    state: Array,
    out: Array,
    source: Array,
    strides: tuple[int, ...],
    rates: Spacing,
    kick: float,
    dt: float,
) -> None:
    half = state.size // 2
    for start in range(0, half, source.size):
        for i in range(start, start + source.size, LANES):
            acceleration = _laplacian(state, i, strides, rates) + load(source, i - start)
            velocity = fma(acceleration, kick, load(state, half + i))
            store(out, half + i, velocity)
            store(out, i, fma(velocity, dt, load(state, i)))
