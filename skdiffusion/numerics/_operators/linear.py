"""The linear equations: heat, forwards and backwards, and waves."""

import math

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import (
    DiffusionOperator,
    Freeze,
    Operator,
    Step,
    laplacian_limit,
)
from skdiffusion.numerics._engine.weighted_links import Links, link_directions
from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, store


class Heat(DiffusionOperator):
    """du/dt = conductivity * Laplacian(u). A negative conductivity runs it backwards."""

    def __init__(self, spacing: Spacing, conductivity: float, *, omit_nan: bool = False) -> None:
        self._rates = tuple(conductivity / h**2 for h in spacing)
        self._omit_nan = omit_nan
        self.step_limit = laplacian_limit(spacing) / abs(conductivity)

    def bind(self, grid: Grid) -> Step:
        if self._omit_nan:
            return super().bind(grid)
        return lambda u, out, dt, n: _heat_step(u, out, grid.strides, self._rates, dt)

    def linearise(self, grid: Grid) -> Freeze:
        directions = link_directions(grid.ndim, 1, tuple(range(grid.ndim)))
        links = Links(grid, directions, per_channel=self._omit_nan)
        links.weights[...] = np.array(self._rates)[:, None]

        def freeze(u: Array, n: int) -> Links:
            if self._omit_nan:
                links.cut(u)
            return links

        return freeze


class Wave(Operator):
    """u_tt = speed² Laplacian(u) + source, by leapfrog.

    The state holds u and its velocity half a step earlier, which loses fewer digits than holding
    two levels of u. `velocity` and `source` are numbers or arrays shaped (channels, 1, *spatial).
    """

    memory = 1
    footprint = 5

    def __init__(
        self, spacing: Spacing, speed: float, velocity: float | Array, source: float | Array
    ) -> None:
        self._rates = tuple((speed / h) ** 2 for h in spacing)
        self._velocity, self._source = velocity, source
        self.step_limit = 1 / math.sqrt(sum(self._rates))

    def bind(self, grid: Grid) -> Step:
        def part(value: float | Array) -> float | Array:
            return grid.crop(value) if isinstance(value, np.ndarray) else value

        source = grid.fields(grid.channels)
        grid.interior(source)[...] = part(self._source)

        def step(state: Array, out: Array, dt: float, n: int) -> None:
            if n == 0:
                grid.interior(state[grid.channels :])[...] = part(self._velocity)
            kick = dt / 2 if n == 0 else dt  # half a kick makes the first step second order
            _wave_step(state, out, source, grid.strides, self._rates, kick, dt)

        return step


@inline
def _laplacian(u: Array, i: int, strides: tuple[int, ...], rates: Spacing) -> Vector:
    centre = load(u, i)
    result = full(u, 0.0)
    for axis in range(len(strides)):
        ahead, behind = load(u, i + strides[axis]), load(u, i - strides[axis])
        result = fma((ahead - centre) + (behind - centre), rates[axis], result)
    return result


@kernel
def _heat_step(u: Array, out: Array, strides: tuple[int, ...], rates: Spacing, dt: float) -> None:
    for i in range(0, u.size, LANES):
        store(out, i, fma(_laplacian(u, i, strides, rates), dt, load(u, i)))


@kernel
def _wave_step(
    state: Array,
    out: Array,
    source: Array,
    strides: tuple[int, ...],
    rates: Spacing,
    kick: float,
    dt: float,
) -> None:
    for i in range(0, source.size, LANES):
        acceleration = _laplacian(state, i, strides, rates) + load(source, i)
        velocity = fma(acceleration, kick, load(state, source.size + i))
        store(out, source.size + i, velocity)
        store(out, i, fma(velocity, dt, load(state, i)))
