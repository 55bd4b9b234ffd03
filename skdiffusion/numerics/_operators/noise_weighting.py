"""How a threshold follows a noise map: differences are measured in units of the local noise."""

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    load,
    minimum,
    sqrt,
    store,
)


@inline
def along_link(value: Vector, inverse_noise: Array | None, i: int, offset: int) -> Vector:
    """Weigh a value on the link from i to i + offset, by the noisier of its ends."""
    if inverse_noise is None:
        return value
    return value * minimum(load(inverse_noise, i), load(inverse_noise, i + offset))


def pooled_inverse_noise(grid: Grid) -> Array | None:
    """Record one field for all channels, from the root mean square of their levels."""
    if grid.inverse_noise is None or grid.channels == 1:
        return grid.inverse_noise
    pooled = grid.fields(1)
    grid.run(_pool, grid.inverse_noise, pooled)
    return pooled


@instruction
def _pool(inverse_noise: Array, out: Array) -> None:
    for i in range(0, out.size, LANES):
        power = full(out, 0.0)
        for j in range(i, inverse_noise.size, out.size):
            level = 1.0 / load(inverse_noise, j)
            power = fma(level, level, power)
        store(out, i, sqrt(len(inverse_noise) / power))
