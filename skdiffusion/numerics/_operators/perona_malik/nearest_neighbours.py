"""The common case of Perona-Malik diffusion in one pass: one channel and the nearest neighbours."""

import math
from functools import cache
from typing import Any

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.elementary import LOG2_E, exp2
from skdiffusion.numerics._machine.jit import inline, variant
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, shifted, store
from skdiffusion.numerics._operators.diffusivity import EXPONENTIAL, RATIONAL, diffusivity_of


def flux_constants(kind: int, scale: float, rate: float) -> tuple[float, float]:
    """What `_flux` needs to give rate * g(scale * d) * d.

    The kernel is bound by its multiplications, so the two usual diffusivities absorb the rate.
    """
    if kind == RATIONAL:
        return scale / math.sqrt(rate), 1 / rate
    if kind == EXPONENTIAL:
        return scale * math.sqrt(LOG2_E), math.log2(rate)
    return scale, rate


@inline
def _flux(kind: int, alpha: float, d: Vector, constants: tuple[Vector, Vector]) -> Vector:
    s, rate = d * constants[0], constants[1]
    if kind == RATIONAL:
        return d / fma(s, s, rate)
    if kind == EXPONENTIAL:
        return d * exp2(fma(-s, s, rate))
    return d * rate * diffusivity_of(kind, alpha, s * s)


@cache
def fused_kernel(kind: int, ndim: int) -> Any:
    """The step for one diffusivity, compiled without the others so that it fits the registers."""
    middle = max(ndim - 2, 0)

    def step(
        u: Array, out: Array, strides: tuple[int, ...], constants: Array, alpha: float
    ) -> None:
        # Each flux is computed once. The pixel at its far end finds it parked in `out`.
        plane, row = strides[0], strides[middle]
        along_z = full(u, constants[0, 0]), full(u, constants[0, 1])
        along_y = full(u, constants[middle, 0]), full(u, constants[middle, 1])
        along_x = full(u, constants[-1, 0]), full(u, constants[-1, 1])
        previous = full(u, 0.0)
        for i in range(0, u.size, LANES):
            centre = load(u, i)
            right = _flux(kind, alpha, load(u, i + 1) - centre, along_x)
            change = right - shifted(previous, right)
            previous = right
            if ndim > 1:
                down = _flux(kind, alpha, load(u, i + row) - centre, along_y)
                change += down - load(out, i)
                if ndim > 2:
                    deeper = _flux(kind, alpha, load(u, i + plane) - centre, along_z)
                    change += deeper
                    store(out, i + plane, deeper)
                    down += load(out, i + row)
                store(out, i + row, down)
            store(out, i, centre + change)

    return variant(step, kind, ndim)
