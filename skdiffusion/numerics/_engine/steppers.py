"""Time steppers: how one step of size dt is taken with an operator."""

import math
from collections.abc import Callable
from typing import cast

from skdiffusion.numerics._engine.dirichlet import Dirichlet
from skdiffusion.numerics._engine.grid import Array, Grid, Shape
from skdiffusion.numerics._engine.operator import DiffusionOperator, Operator
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, fma, load, store

# advance(u, spare, n) records step n. It may overwrite both arrays, and returns them with the
# result first. The caller mirrors the result.
Advance = Callable[[Array, Array, int], tuple[Array, Array]]


class Explicit:
    """Forward Euler: u += dt * du/dt. Borders reflect, but for `walls` and `periodic` axes."""

    is_always_stable = False
    #: Whether a step expects the margins of the state to be filled.
    needs_mirror = True

    def __init__(
        self,
        operator: Operator,
        dt: float,
        walls: Dirichlet | None = None,
        periodic: tuple[int, ...] = (),
    ) -> None:
        if periodic and operator.reach is None:
            raise ValueError(f'boundary cannot be "periodic" here: {operator.why_global}.')
        self.operator, self.dt, self.walls, self.periodic = operator, float(dt), walls, periodic
        self.footprint = operator.footprint
        self.effort = operator.effort or operator.footprint

    @property
    def steady_from(self) -> float:
        """From this step on, every step records the same calls."""
        return math.inf if self.walls and not self.walls.is_steady else self.operator.steady_from

    def why_global(self) -> str | None:
        """Why the sample cannot be cut into tiles, or None if it can."""
        return self.operator.why_global if self.operator.reach is None else None

    def count_substeps(self, first: int, last: int) -> int:
        """An upper bound on how often the operator is applied in these steps."""
        return last - first

    def halo(self, first: int, last: int, ndim: int) -> tuple[int, ...]:
        """How far these steps carry information along each axis."""
        reach, count = self.operator.reach or 0, self.count_substeps(first, last)
        extra = self.walls is not None
        if isinstance(reach, tuple):
            return tuple([r * count + extra for r in reach])
        return (reach * count + extra,) * ndim

    def whole_axes(self, ndim: int) -> tuple[int, ...]:
        """The axes along which a sample cannot be cut."""
        return tuple(range(ndim)) if self.why_global() else ()

    def sweeps(self, shape: Shape) -> list["Explicit"]:
        """Steppers whose results add up to this one's. Each is tiled in its own way."""
        return [self]

    def start(self, grid: Grid, u: Array, step: int) -> Advance:
        """Record what comes before a tile's first step, and return the recorder of its steps."""
        if self.walls and step == 0:
            self.walls.hold(grid, u, u, 0.0)
        return self.bind(grid)

    def bind(self, grid: Grid) -> Advance:
        step, dt = self.operator.bind(grid), self.dt

        def advance(u: Array, out: Array, n: int) -> tuple[Array, Array]:
            step(u, out, dt, n)
            if self.walls:
                self.walls.hold(grid, u, out, (n + 1) * dt)
            return out, u

        return advance


class InPlace(Explicit):
    """For an operator with much memory, which updates it in place and mirrors what it needs."""

    needs_mirror = False

    def bind(self, grid: Grid) -> Advance:
        step = self.operator.bind(grid)

        def advance(u: Array, spare: Array, n: int) -> tuple[Array, Array]:
            step(u, u, self.dt, n)
            return u, spare

        return advance


class Accelerated(Explicit):
    """Forward Euler for du/dt = t * operator(u), in as many sub-steps as stability needs."""

    steady_from = math.inf

    def _span(self, n: int) -> tuple[float, int]:
        """The integral of t over step n, and its number of sub-steps."""
        span = self.dt**2 * (n + 0.5)
        return span, math.ceil(span / self.operator.step_limit)

    def count_substeps(self, first: int, last: int) -> int:
        return (last - first) * self._span(last - 1)[1]

    def bind(self, grid: Grid) -> Advance:
        step = self.operator.bind(grid)

        def advance(u: Array, out: Array, n: int) -> tuple[Array, Array]:
            span, n_substeps = self._span(n)
            for substep in range(n_substeps):
                if substep:
                    grid.mirror(u)
                step(u, out, span / n_substeps, n)
                u, out = out, u
            return u, out

        return advance


class FastExplicit(Explicit):
    """One cycle of fast explicit diffusion (Grewenig, Weickert and Bruhn, 2010).

    A cycle of m applications covers m (m + 1) / 3 stable steps. It is evaluated by the three-term
    recursion of its polynomial, which unlike the product of varying steps amplifies no rounding.
    """

    is_always_stable = True

    def count_substeps(self, first: int, last: int) -> int:
        length = math.sqrt(3 * self.dt / self.operator.step_limit + 0.25) - 0.5
        return (last - first) * max(math.ceil(length), 1)

    def bind(self, grid: Grid) -> Advance:
        freeze = cast(DiffusionOperator, self.operator).linearise(grid)
        stepped = grid.fields(grid.channels)
        length = self.count_substeps(0, 1)
        tau = 3 * self.dt / (length * (length + 1))

        def advance(u: Array, previous: Array, n: int) -> tuple[Array, Array]:
            system = freeze(u, n)
            for k in range(length):
                if k:
                    grid.mirror(u)
                weight = (4 * k + 2) / (2 * k + 3)
                system.apply(u, stepped, weight * tau)
                grid.run(_extrapolate, stepped, u, previous if k else u, previous, weight - 1)
                if self.walls:
                    self.walls.hold(grid, u, previous, n * self.dt + tau * (k + 1) * (k + 2) / 3)
                u, previous = previous, u
            return u, previous

        return advance


@instruction
def _extrapolate(stepped: Array, u: Array, previous: Array, out: Array, momentum: float) -> None:
    for i in range(0, u.size, LANES):
        store(out, i, fma(load(u, i) - load(previous, i), momentum, load(stepped, i)))
