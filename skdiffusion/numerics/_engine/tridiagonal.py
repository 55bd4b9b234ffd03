"""Implicit diffusion steps along one direction, by Thomas's algorithm on sixteen lines at once.

The forward sweep pools each pixel with those before it, and the backward sweep pulls it towards the
next. Both take weighted means and subtract nothing from a pivot, so any dt keeps its digits and the
range of the values. Links that leave the image must weigh 0.

Every path below does the same arithmetic for a pixel, so the bits do not depend on which is taken.
"""

from collections.abc import Callable

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    lane,
    load,
    repeat,
    store,
    transpose,
    where,
)

#: The mass of a pixel that is held. All others have mass 1.
IMMOVABLE = 1e30

# solve(u, weights, x) writes one field after the step into x.
Solve = Callable[[Array, Array, Array], None]


def line_solver(grid: Grid, offset: int, mass: Array | None, dt: float) -> Solve:
    """For the lines whose pixels are `offset` apart."""
    row = grid.box[-1]
    if offset > 1:
        work = grid.fields(2)
        return lambda u, weights, x: grid.run(_across_rows, u, weights, x, mass, dt, offset, work)
    if grid.size < LANES * row:
        pulls = grid.fields(1)[0]
        return lambda u, weights, x: grid.run(_one_by_one, u, weights, x, mass, dt, pulls)
    lines = grid.scratch(2, (row + LANES) * LANES)
    return lambda u, weights, x: grid.run(_along_rows, u, weights, x, mass, dt, row, lines)


@inline
def _forward(
    value: Vector, mass: Vector, link: Vector, inherited: Vector, behind: Vector
) -> tuple[Vector, Vector, Vector]:
    """The pooled value, the next pixel's pull on it, and the mass that it passes on to that."""
    pool = mass + inherited
    pooled = where(inherited > 0.0, fma(inherited / pool, behind - value, value), value)
    pull = link / (pool + link)
    return pooled, pull, pool * pull


@inline
def _backward(pooled: Vector, pull: Vector, ahead: Vector) -> Vector:
    # The far end of a dropped link may be NaN.
    return where(pull > 0.0, fma(pull, ahead - pooled, pooled), pooled)


@instruction
def _across_rows(
    u: Array, weights: Array, x: Array, mass: Array | None, dt: float, offset: int, work: Array
) -> None:
    pulls, passed = work[0], work[1]
    # What lies before the field counts as unlinked. So do the pixels of a vector for each other:
    # they can only meet along a diagonal of a very narrow image, through its margin.
    for i in range(-offset, LANES, LANES):
        store(passed, i, full(u, 0.0))
    for i in range(0, u.size, LANES):
        own = full(u, 1.0) if mass is None else load(mass, i)
        if offset < LANES:
            store(passed, i, full(u, 0.0))
        inherited, behind = load(passed, i - offset), load(x, i - offset)
        pooled, pull, onward = _forward(load(u, i), own, load(weights, i) * dt, inherited, behind)
        store(x, i, pooled)
        store(pulls, i, pull)
        store(passed, i, onward)
    for i in range(u.size - LANES, -1, -LANES):
        store(x, i, _backward(load(x, i), load(pulls, i), load(x, i + offset)))


@instruction
def _along_rows(
    u: Array, weights: Array, x: Array, mass: Array | None, dt: float, row: int, lines: Array
) -> None:
    """Turn bands of sixteen rows, so that each lane holds one of them."""
    values, pulls, masses = lines[0], lines[1], lines[1, row * LANES :]
    for top in range(0, u.size, LANES * row):
        band = min(top, u.size - LANES * row)  # the last band overlaps the one before
        inherited = pooled = full(u, 0.0)
        for column in range(0, row, LANES):
            start = column * LANES
            transpose(u, band + column, row, values, start, LANES)
            transpose(weights, band + column, row, pulls, start, LANES)
            if mass is not None:
                transpose(mass, band + column, row, masses, 0, LANES)
            for i in range(start, start + LANES**2, LANES):
                own = full(u, 1.0) if mass is None else load(masses, i - start)
                link = load(pulls, i) * dt
                pooled, pull, inherited = _forward(load(values, i), own, link, inherited, pooled)
                store(values, i, pooled)
                store(pulls, i, pull)
        for column in range(row - LANES, -1, -LANES):
            start = column * LANES
            for i in range(start + LANES**2 - LANES, start - 1, -LANES):
                pooled = _backward(load(values, i), load(pulls, i), pooled)
                store(values, i, pooled)
            transpose(values, start, LANES, x, band + column, row)


@instruction
def _one_by_one(
    u: Array, weights: Array, x: Array, mass: Array | None, dt: float, pulls: Array
) -> None:
    """For too few rows to fill the lanes."""
    inherited = pooled = full(u, 0.0)
    for i in range(u.size):
        own = full(u, 1.0) if mass is None else repeat(mass, i)
        link = repeat(weights, i) * dt
        pooled, pull, inherited = _forward(repeat(u, i), own, link, inherited, pooled)
        x[i], pulls[i] = lane(pooled, 0), lane(pull, 0)
    for i in range(u.size - 1, -1, -1):
        pooled = _backward(repeat(x, i), repeat(pulls, i), pooled)
        x[i] = lane(pooled, 0)
