"""Perona-Malik diffusion in one pass, for one channel and the nearest neighbours.

A flux is a long chain of operations that wait for each other. So it is cut into three stages, and
each turn of the loop runs every stage on a different vector of pixels.
"""

import math
from functools import cache
from typing import Any

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.elementary import LOG2_E, exp2_of_fraction, split_exponent
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    load,
    shifted,
    store,
    where,
)
from skdiffusion.numerics._operators.diffusivity import EXPONENTIAL, RATIONAL, diffusivity_of
from skdiffusion.numerics._operators.noise_weighting import along_link

Pair = tuple[Vector, Vector]


def flux_constants(kind: int, scale: float, rate: float) -> tuple[float, float]:
    """What the kernel needs for the flux rate * g(scale * d) * d.

    The kernel is bound by its multiplications, so the two usual diffusivities absorb the rate.
    """
    if kind == RATIONAL:
        return scale / math.sqrt(rate), 1 / rate
    if kind == EXPONENTIAL:
        return scale * math.sqrt(LOG2_E), math.log2(rate)
    return scale, rate


@inline
def _first_stage(
    kind: int,
    u: Array,
    i: int,
    offset: int,
    constants: Pair,
    inverse_noise: Array | None,
    omit_nan: bool,
) -> Pair:
    d = load(u, i + offset) - load(u, i)
    if omit_nan:
        d = where(d == d, d, 0.0)
    s, rate = along_link(d * constants[0], inverse_noise, i, offset), constants[1]
    if kind == RATIONAL:
        return fma(s, s, rate), d
    if kind == EXPONENTIAL:
        return fma(-s, s, rate), d
    return s * s, d * rate


@inline
def _second_stage(kind: int, alpha: float, first: Pair) -> Pair:
    if kind == RATIONAL:
        return first
    if kind == EXPONENTIAL:
        fraction, power = split_exponent(first[0])
        return fraction, first[1] * power
    return diffusivity_of(kind, alpha, first[0]), first[1]


@inline
def _flux(kind: int, second: Pair) -> Vector:
    if kind == RATIONAL:
        return second[1] / second[0]
    if kind == EXPONENTIAL:
        return exp2_of_fraction(second[0]) * second[1]
    return second[0] * second[1]


@cache
def nearest_neighbour_step(kind: int, ndim: int, omit_nan: bool) -> Any:
    """The step for one diffusivity, compiled without the others so that it fits the registers."""
    middle = max(ndim - 2, 0)

    def step(
        u: Array,
        out: Array,
        strides: tuple[int, ...],
        constants: Array,
        alpha: float,
        inverse_noise: Array | None,
    ) -> None:
        plane, row, last = strides[0], strides[middle], u.size - LANES
        along_z = full(u, constants[0, 0]), full(u, constants[0, 1])
        along_y = full(u, constants[middle, 0]), full(u, constants[middle, 1])
        along_x = full(u, constants[-1, 0]), full(u, constants[-1, 1])
        previous = right = down = deeper = full(u, 0.0)
        x_1 = y_1 = z_1 = x_2 = y_2 = z_2 = previous, previous
        for i in range(-3 * LANES, u.size, LANES):
            if i >= 0:
                # Each flux is computed once. The pixel at its far end finds it parked in `out`.
                change = right - shifted(previous, right)
                if ndim > 1:
                    change += down - load(out, i)
                    if ndim > 2:
                        change += deeper
                        store(out, i + plane, deeper)
                        down += load(out, i + row)
                    store(out, i + row, down)
                store(out, i, load(u, i) + change)
            previous, ahead = right, min(i + 3 * LANES, last)
            right, down, deeper = _flux(kind, x_2), _flux(kind, y_2), _flux(kind, z_2)
            x_2, y_2 = _second_stage(kind, alpha, x_1), _second_stage(kind, alpha, y_1)
            z_2 = _second_stage(kind, alpha, z_1)
            x_1 = _first_stage(kind, u, ahead, 1, along_x, inverse_noise, omit_nan)
            y_1 = _first_stage(kind, u, ahead, row, along_y, inverse_noise, omit_nan)
            z_1 = _first_stage(kind, u, ahead, plane, along_z, inverse_noise, omit_nan)

    return instruction(step, kind, ndim, omit_nan)
