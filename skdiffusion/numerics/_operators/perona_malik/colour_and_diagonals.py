"""Perona-Malik diffusion of a 2-D image in one pass, with shared weights or diagonal links.

A cell is a pixel with its neighbours to the right and below. Its top, left and diagonal links are
weighed once, and their fluxes go to its four corners.
"""

from functools import cache
from typing import Any

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    load,
    repeat,
    shifted,
    store,
)
from skdiffusion.numerics._operators.diffusivity import diffusivity_of
from skdiffusion.numerics._operators.noise_weighting import along_link

#: The order of the links in `scales` and `rates`.
CELL_LINKS = ((0, 1), (1, 0), (1, 1))


def whole_cells(grid: Grid) -> Array:
    """A field that is 1 where a cell lies inside the image, and 0 elsewhere."""
    field = grid.fields(1)
    field.fill(0)
    grid.interior(field)[..., :-1, :-1] = 1
    return field


@inline
def _differences(u: Array, i: int, row: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Along the top, the left side, the falling diagonal and the rising one."""
    here, right, below = load(u, i), load(u, i + 1), load(u, i + row)
    return right - here, below - here, load(u, i + row + 1) - here, right - below


@inline
def _add_square(difference: Vector, scale: Vector, s2: Vector) -> Vector:
    return fma(difference * scale, difference * scale, s2)


@cache
def cell_step(kind: int, n_channels: int, has_diagonals: bool) -> Any:
    """The step. `carried` holds two vectors for each channel."""

    def step(
        u: Array,
        out: Array,
        row: int,
        scales: Array,
        rates: Array,
        alpha: float,
        is_whole: Array,
        carried: Array,
        inverse_noise: Array | None,
    ) -> None:
        size = u.shape[1]
        for i in range(0, size, LANES):
            top = left = falling = rising = full(u, 0.0)
            for channel in range(n_channels):
                j = channel * size + i
                d, scale = _differences(u, j, row), repeat(scales, 2)
                top = _add_square(along_link(d[0], inverse_noise, j, 1), repeat(scales, 0), top)
                left = _add_square(along_link(d[1], inverse_noise, j, row), repeat(scales, 1), left)
                falling = _add_square(along_link(d[2], inverse_noise, j, row + 1), scale, falling)
                rising = _add_square(along_link(d[3], inverse_noise, j + 1, row - 1), scale, rising)
            top = diffusivity_of(kind, alpha, top) * repeat(rates, 0)
            left = diffusivity_of(kind, alpha, left) * repeat(rates, 1)
            if has_diagonals:
                rate = repeat(rates, 2) * load(is_whole, i)
                falling = diffusivity_of(kind, alpha, falling) * rate
                rising = diffusivity_of(kind, alpha, rising) * rate
            for channel in range(n_channels):
                j, k = channel * size + i, 2 * channel * LANES
                d = _differences(u, j, row)
                # What the pixels to the right and below lose. The latter is parked in `out`.
                right, below = top * d[0], left * d[1]
                change = right + below - load(out, j)
                if has_diagonals:
                    across = falling * d[2]
                    change += across
                    right = fma(rising, d[3], right)
                    below = fma(-rising, d[3], below) + shifted(load(carried, k + LANES), across)
                    store(carried, k + LANES, across)
                result = load(u, j) + (change - shifted(load(carried, k), right))
                store(carried, k, right)
                store(out, j + row, below)
                store(out, j, result)

    return instruction(step, kind, n_channels, has_diagonals)
