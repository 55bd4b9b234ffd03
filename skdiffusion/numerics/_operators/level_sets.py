"""Equations that move level lines: morphology, curvature motion and shocks. Each channel alone."""

import math

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import Operator, Step, laplacian_limit
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    is_single,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from skdiffusion.numerics._operators.directional import second_difference
from skdiffusion.numerics._operators.gaussian import gaussian_radii, smoother
from skdiffusion.numerics._operators.structure_tensor import Strides, tiny


class _LevelSetOperator(Operator):
    def __init__(self, spacing: Spacing) -> None:
        self._spacing = spacing
        self._slopes = tuple(1 / h for h in spacing)
        # Up to this step, a pixel that moves at its upwind gradient passes no neighbour.
        self.step_limit = math.sqrt(laplacian_limit(spacing))


class Morphology(_LevelSetOperator):
    """du/dt = sign * |grad u|: dilation for +1, erosion for -1."""

    def __init__(self, spacing: Spacing, sign: float) -> None:
        super().__init__(spacing)
        self._sign = sign

    def bind(self, grid: Grid) -> Step:
        return lambda u, out, dt, n: grid.run(
            _grow, u, out, grid.strides, self._slopes, self._sign, dt
        )


class Shock(_LevelSetOperator):
    """Dilation where the smoothed image is concave across its edges, erosion where it is convex."""

    footprint, effort = 4, 12

    def __init__(self, spacing: Spacing, sigma: float) -> None:
        super().__init__(spacing)
        self._sigma = sigma
        self.reach = tuple(radius + 1 for radius in gaussian_radii(sigma, spacing))

    def bind(self, grid: Grid) -> Step:
        smooth = smoother(grid, grid.channels, self._sigma, self._spacing)
        return lambda u, out, dt, n: grid.run(
            _shock, u, smooth(u), out, grid.strides, self._slopes, dt
        )


class Curvature(_LevelSetOperator):
    """du/dt = |grad u| div(grad u / |grad u|) = Laplacian(u) - u_ηη, by central differences."""

    def __init__(self, spacing: Spacing) -> None:
        super().__init__(spacing)
        self.step_limit = laplacian_limit(spacing)

    def bind(self, grid: Grid) -> Step:
        return lambda u, out, dt, n: grid.run(_curvature, u, out, grid.strides, self._slopes, dt)


class SignCurvature(_LevelSetOperator):
    """The classroom scheme: the downhill gradient times the sum of d / (|d| + epsilon)."""

    def __init__(self, spacing: Spacing, epsilon: float) -> None:
        super().__init__(spacing)
        self._epsilon = float(epsilon)
        # The sum of signs is a speed of at most 2 / h for each axis.
        self.step_limit /= 2 * sum(self._slopes)

    def bind(self, grid: Grid) -> Step:
        return lambda u, out, dt, n: grid.run(
            _signs, u, out, grid.strides, self._slopes, self._epsilon, dt
        )


@inline
def _magnifier(size: Vector) -> tuple[Vector, Vector]:
    """A power of two that lifts the square of so small a size above underflow, and its inverse."""
    factor = 2.0**50 if is_single(size) else 2.0**400
    is_small = size < 1 / factor * 2.0**10
    return where(is_small, factor, full(size, 1.0)), where(is_small, 1 / factor, full(size, 1.0))


@inline
def _upwind_gradient(u: Array, i: int, strides: Strides, slopes: Spacing, sign: Vector) -> Vector:
    """Osher and Sethian's: the norm of the differences that have this sign."""
    centre = load(u, i)
    square, size = full(u, 0.0), abs(centre)
    for axis in range(len(strides)):
        size += abs(load(u, i + strides[axis])) + abs(load(u, i - strides[axis]))
    lift, drop = _magnifier(size)
    for axis in range(len(strides)):
        scale = sign * lift * slopes[axis]
        ahead = maximum((load(u, i + strides[axis]) - centre) * scale, 0.0)
        behind = maximum((load(u, i - strides[axis]) - centre) * scale, 0.0)
        square += ahead * ahead + behind * behind
    return sqrt(square) * drop


@inline
def _bending(u: Array, i: int, strides: Strides, slopes: Spacing) -> tuple[Vector, Vector]:
    """The Laplacian, and the second derivative along the gradient.

    Where the gradient vanishes the latter is the mean over all directions.
    """
    laplacian = weighted = square = size = full(u, 0.0)
    for a in range(len(strides)):
        size += abs(_difference(u, i, strides[a]) * slopes[a])
    lift = _magnifier(size)[0]
    for a in range(len(strides)):
        first = _difference(u, i, strides[a]) * slopes[a] * lift
        square = fma(first, first, square)
    unit = 1.0 / maximum(square, tiny(square))
    for a in range(len(strides)):
        # Dividing first keeps a cube of the intensities from overflowing.
        direction = _difference(u, i, strides[a]) * slopes[a] * lift * unit
        for b in range(a, len(strides)):
            second = second_difference(u, i, strides, a, b) * (slopes[a] * slopes[b])
            projection = direction * (_difference(u, i, strides[b]) * slopes[b] * lift)
            if a == b:
                laplacian += second
            weighted = fma(projection, second, weighted)
    return laplacian, where(square > tiny(square), weighted, laplacian * (1 / len(strides)))


@inline
def _difference(u: Array, i: int, stride: int) -> Vector:
    return load(u, i + stride) - load(u, i - stride)


@instruction
def _grow(u: Array, out: Array, strides: Strides, slopes: Spacing, sign: float, dt: float) -> None:
    for i in range(0, u.size, LANES):
        speed = _upwind_gradient(u, i, strides, slopes, full(u, sign))
        store(out, i, fma(speed, sign * dt, load(u, i)))


@instruction
def _shock(
    u: Array, smoothed: Array, out: Array, strides: Strides, slopes: Spacing, dt: float
) -> None:
    for i in range(0, u.size, LANES):
        across = _bending(smoothed, i, strides, slopes)[1]
        sign = where(across < 0.0, 1.0, where(across > 0.0, -1.0, full(u, 0.0)))
        store(out, i, fma(_upwind_gradient(u, i, strides, slopes, sign), sign * dt, load(u, i)))


@instruction
def _curvature(u: Array, out: Array, strides: Strides, slopes: Spacing, dt: float) -> None:
    for i in range(0, u.size, LANES):
        laplacian, across = _bending(u, i, strides, slopes)
        store(out, i, fma(laplacian - across, dt, load(u, i)))


@instruction
def _signs(
    u: Array, out: Array, strides: Strides, slopes: Spacing, epsilon: float, dt: float
) -> None:
    for i in range(0, u.size, LANES):
        centre = load(u, i)
        speed = full(u, 0.0)
        for axis in range(len(strides)):
            for side in (1, -1):
                d = (load(u, i + side * strides[axis]) - centre) * slopes[axis]
                speed += d / maximum(abs(d) + epsilon, tiny(d)) * slopes[axis]
        downhill = _upwind_gradient(u, i, strides, slopes, full(u, -1.0))
        store(out, i, fma(downhill * speed, dt, centre))
