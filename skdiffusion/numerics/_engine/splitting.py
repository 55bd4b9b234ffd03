"""The semi-implicit time stepper."""

import math
from itertools import cycle
from typing import cast

from skdiffusion.numerics._engine.dirichlet import Dirichlet
from skdiffusion.numerics._engine.grid import Array, Grid, Shape
from skdiffusion.numerics._engine.operator import Operator
from skdiffusion.numerics._engine.steppers import Advance, Explicit
from skdiffusion.numerics._engine.tridiagonal import IMMOVABLE, line_solver
from skdiffusion.numerics._engine.weighted_links import LinkDiffusion
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, load, store, where

# Smaller samples fit the cache whole, where a tile can take many steps at once.
_SMALLEST_SWEPT_SAMPLE = 2**16
# After this many factors of e, an influence is lost in the rounding of a float64.
_FADED = 37
# The largest dt for periodic lines, in explicit steps. They are then continued by 4,500 pixels.
_LONGEST_PERIODIC_STEP = 10_000


class AdditiveSplitting(Explicit):
    """AOS (Weickert, ter Haar Romeny and Viergever, 1998): the mean of implicit 1-D steps.

    The lines of one direction are independent of each other. So a large sample takes a step as one
    sweep for each direction, in strips that hold whole lines. `only` is the number of that
    direction: the first sweep gives u and its share of the change, and the others their share.

    A periodic line is continued at both ends until the pull of what lies beyond has faded.
    """

    is_always_stable = True

    def __init__(
        self,
        operator: Operator,
        dt: float,
        walls: Dirichlet | None = None,
        periodic: tuple[int, ...] = (),
        only: int | None = None,
    ) -> None:
        super().__init__(operator, dt, walls, periodic)
        self._diffusion, self._only = cast(LinkDiffusion, operator), only
        n_directions = len(self._diffusion.directions)
        self._numbers = range(n_directions) if only is None else range(only, only + 1)
        self.footprint = 6 + len(self._numbers)
        self.effort = 12 * len(self._numbers)
        if periodic:
            self._check_periodic()

    def _check_periodic(self) -> None:
        longest = _LONGEST_PERIODIC_STEP * self.operator.step_limit
        if self.dt > longest or any(sum(map(abs, d)) > 1 for d in self._diffusion.directions):
            raise ValueError(
                f'With a periodic boundary, solver="aos" needs dt <= {longest:g} and no diagonal '
                'neighbours. Use solver="fed".'
            )

    def halo(self, first: int, last: int, ndim: int) -> tuple[int, ...]:
        widths = list(super().halo(first, last, ndim))
        # No link is stronger than this, and the pull through such links falls by `rate` a pixel.
        strongest = len(self._diffusion.directions) * self.dt / (2 * self.operator.step_limit)
        rate = 2 * math.asinh(0.5 / math.sqrt(strongest))
        for axis in set(self.periodic) & set(self.whole_axes(ndim)):
            widths[axis] += (last - first) * math.ceil(_FADED / rate)
        return tuple(widths)

    def why_global(self) -> str | None:
        return 'solver="aos" couples whole rows and columns in one step (solver="fed" does not)'

    def sweeps(self, shape: Shape) -> list[Explicit]:
        is_whole = math.prod(shape) < _SMALLEST_SWEPT_SAMPLE or self.operator.reach is None
        if (is_whole and not self.periodic) or len(self._numbers) == 1:
            return [self]
        shared = self.operator, self.dt, self.walls, self.periodic
        return [AdditiveSplitting(*shared, only=k) for k in self._numbers]

    def whole_axes(self, ndim: int) -> tuple[int, ...]:
        directions = [self._diffusion.directions[k] for k in self._numbers]
        is_global = self.operator.reach is None
        return tuple(a for a in range(ndim) if is_global or any(d[a] for d in directions))

    def bind(self, grid: Grid) -> Advance:
        links, weigh = self._diffusion.links(grid, self._numbers, is_sealed=True)
        mass = None
        if self.walls:
            mass = grid.fields(grid.channels)
            grid.fill(mass, 1)
            Dirichlet(IMMOVABLE, self.walls.axes).hold(grid, mass, mass, 0.0)
            mass = mass[0]
        n_directions, x = len(self._diffusion.directions), grid.fields(1)[0]
        solvers = [line_solver(grid, step, mass, n_directions * self.dt) for step in links.offsets]

        def advance(u: Array, out: Array, n: int) -> tuple[Array, Array]:
            weigh(u, n)
            if self.walls:
                self.walls.hold(grid, u, u, (n + 1) * self.dt)
            for number, solve, weights in zip(self._numbers, solvers, links.weights, strict=True):
                # Channels share one field of weights, or have one each.
                for before, after, own in zip(u, out, cycle(weights.reshape(-1, grid.size))):
                    base = None if self._only else after if number else before
                    solve(before, own, x)
                    grid.run(_add_share, before, x, mass, 1 / n_directions, base, after)
            return out, u

        return advance


@instruction
def _add_share(
    u: Array, x: Array, mass: Array | None, share: float, base: Array | None, out: Array
) -> None:
    for i in range(0, u.size, LANES):
        change = (load(x, i) - load(u, i)) * share
        if mass is not None:
            change = where(load(mass, i) > 1.0, 0.0, change)
        store(out, i, change if base is None else load(base, i) + change)
