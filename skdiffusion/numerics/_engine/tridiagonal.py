"""Implicit diffusion steps along each direction of the links, by Thomas's algorithm.

The forward sweep pools each pixel with those before it, and the backward sweep pulls it towards the
next. Both take weighted means and subtract nothing from a pivot, so any dt keeps its digits and the
range of the values.
"""

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import kernel
from skdiffusion.numerics._machine.vectors import LANES, fma, load, store, where

# Along a row each pixel waits for two divisions of the one before, so rows are interleaved.
_BAND = 6


def add_implicit_change(
    u: Array, out: Array, weights: Array, mass: Array, offset: int, row: int, dt: float, work: Array
) -> None:
    """Add to one field the change from a step along one direction. Leaving links weigh 0."""
    x, pools = work
    if offset >= LANES:
        _solve_across_rows(u, x, pools, weights, mass, offset, dt)
    else:
        length = row if offset == 1 else u.size
        _solve_along_rows(u, x, pools, weights, mass, offset, length, u.dtype.type(dt))
    _add_change(u, x, out)


@kernel
def _solve_across_rows(
    u: Array, x: Array, pools: Array, weights: Array, mass: Array, offset: int, dt: float
) -> None:
    for i in range(0, u.size, LANES):
        pool, value = load(mass, i), load(u, i)
        if i >= offset:  # earlier pixels can only be linked to the margin
            link, behind = load(weights, i - offset) * dt, load(pools, i - offset)
            inherited = where(link > 0.0, behind * (link / (behind + link)), 0.0)
            pool += inherited
            value = where(
                link > 0.0, fma(inherited / pool, load(x, i - offset) - value, value), value
            )
        store(pools, i, pool)
        store(x, i, value)
    for i in range(u.size - LANES, -1, -LANES):
        link, value = load(weights, i) * dt, load(x, i)
        pulled = fma(link / (load(pools, i) + link), load(x, i + offset) - value, value)
        store(x, i, where(link > 0.0, pulled, value))


@kernel
def _solve_along_rows(
    u: Array,
    x: Array,
    pools: Array,
    weights: Array,
    mass: Array,
    offset: int,
    length: int,
    dt: float,
) -> None:
    for start in range(0, u.size, _BAND * length):
        n_lines = min(_BAND, (u.size - start) // length)
        for position in range(length):
            for line in range(n_lines):
                i = np.uintp(start + line * length + position)
                behind, pool, value = i - np.uintp(offset), mass[i], u[i]
                if position >= offset and weights[behind] > 0:
                    link = weights[behind] * dt
                    inherited = pools[behind] * (link / (pools[behind] + link))
                    pool += inherited
                    value += inherited / pool * (x[behind] - value)
                pools[i], x[i] = pool, value
        for position in range(length - 1, -1, -1):
            for line in range(n_lines):
                i = np.uintp(start + line * length + position)
                if weights[i] > 0:
                    link = weights[i] * dt
                    x[i] += link / (pools[i] + link) * (x[i + np.uintp(offset)] - x[i])


@kernel
def _add_change(u: Array, x: Array, out: Array) -> None:
    for i in range(0, u.size, LANES):
        store(out, i, load(out, i) + (load(x, i) - load(u, i)))
