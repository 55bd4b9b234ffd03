"""Fourth-order diffusion: the gradient descent of Σ sqrt(K² + |H|²), where H is the Hessian.

H's diagonal sits at the pixels, and each mixed entry between four of them. An entry that needs a
pixel which is missing or outside the image is 0, so a ramp stays straight up to the border.
"""

from itertools import combinations
from typing import Self

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import DiffusionOperator, Freeze, Step, laplacian_limit
from skdiffusion.numerics._engine.weighted_links import Offsets
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, sqrt, store, where
from skdiffusion.numerics._operators.diffusivity import inverse_threshold


class FourthOrder(DiffusionOperator):
    """du/dt = -Σ ∂a ∂b (g H_ab), with g = 1 / sqrt(1 + |H|² / K²). Channels share g."""

    reach = 2
    follows_noise = True

    def __init__(self, spacing: Spacing, K: float) -> None:
        self._spacing, self._K = spacing, K
        self.step_limit = laplacian_limit(spacing) ** 2 / 2
        self.footprint = 5 + len(spacing) * (len(spacing) + 1) // 2
        self.effort = 3 * self.footprint

    def omitting_nan(self) -> Self:
        """Missing pixels are left out in any case."""
        return self

    def linearise(self, grid: Grid) -> Freeze:
        return _Plate(grid, self._spacing, self._K).freeze

    def bind(self, grid: Grid) -> Step:
        plate = _Plate(grid, self._spacing, self._K)
        return lambda u, out, dt, n: plate.freeze(u, n).relax(u, out, dt)


class _Plate:
    """The linear system for one g. Kernels count lengths in the finest spacing."""

    def __init__(self, grid: Grid, spacing: Spacing, K: float) -> None:
        self._grid, self._unit = grid, min(spacing)
        self._scale = inverse_threshold(K * self._unit**2 * grid.channels**0.5, grid.dtype)
        axes = [(a, a) for a in range(grid.ndim)] + list(combinations(range(grid.ndim), 2))
        # For each entry of H, the offsets of its two differences and the factor on them.
        self._entries = (
            tuple(grid.strides[a] for a, _ in axes),
            tuple(grid.strides[b] for _, b in axes),
            tuple(self._unit**2 / (spacing[a] * spacing[b]) for a, b in axes),
        )
        self._real, self._g = grid.real_pixels(), grid.fields(1)
        self._framed = grid.fields(grid.channels)
        self._hessian = grid.fields(len(axes) * grid.channels).reshape(len(axes), -1)

    def freeze(self, u: Array, n: int) -> Self:
        grid, offsets = self._grid, self._entries[:2]
        self._differentiate(u)
        grid.run(_stiffness, self._hessian, self._g, *offsets, self._scale, grid.inverse_noise)
        return self

    def apply(self, u: Array, out: Array, dt: float) -> None:
        self._differentiate(u)
        self.relax(u, out, dt)

    def relax(self, u: Array, out: Array, dt: float) -> None:
        """`apply`, for the u that was last differentiated."""
        self._grid.run(_weigh, self._hessian, self._g, *self._entries[:2])
        self._grid.run(_relax, u, out, self._hessian, *self._entries, dt / self._unit**4)

    def _differentiate(self, u: Array) -> None:
        self._grid.run(_frame, u, self._real, self._framed)
        self._grid.run(_hessian, self._framed, self._hessian, *self._entries)


@inline
def _second_difference(u: Array, i: int, a: int, b: int) -> Vector:
    """Forwards along both offsets."""
    return (load(u, i + a + b) - load(u, i + a)) - (load(u, i + b) - load(u, i))


@instruction
def _frame(u: Array, real: Array, out: Array) -> None:
    """Mark what lies outside the image as missing."""
    for start in range(0, u.size, real.size):
        for i in range(0, real.size, LANES):
            store(out, start + i, where(load(real, i) > 0.0, load(u, start + i), np.nan))


@instruction
def _hessian(u: Array, H: Array, first: Offsets, second: Offsets, factors: Spacing) -> None:
    for i in range(0, u.size, LANES):
        for k in range(len(factors)):
            a, b = first[k], second[k]
            entry = _second_difference(u, i - a if a == b else i, a, b) * factors[k]
            store(H, k * u.size + i, where(entry == entry, entry, 0.0))


@instruction
def _stiffness(
    H: Array, g: Array, first: Offsets, second: Offsets, scale: float, inverse_noise: Array | None
) -> None:
    block = H.shape[1]
    for i in range(0, g.size, LANES):
        s2 = full(g, 0.0)
        for j in range(i, block, g.size):
            factor = full(g, scale) if inverse_noise is None else load(inverse_noise, j) * scale
            for k in range(len(first)):
                a, b = first[k], second[k]
                if a == b:
                    s = load(H, k * block + j) * factor
                    s2 = fma(s, s, s2)
                    continue
                # A mixed entry counts twice, and is shared among four pixels.
                for corner in (0, a, b, a + b):
                    s = load(H, k * block + j - corner) * factor
                    s2 = fma(s * 0.5, s, s2)
        store(g, i, 1.0 / sqrt(1.0 + s2))


@instruction
def _weigh(H: Array, g: Array, first: Offsets, second: Offsets) -> None:
    block = H.shape[1]
    for start in range(0, block, g.size):
        for i in range(0, g.size, LANES):
            for k in range(len(first)):
                a, b, weight = first[k], second[k], load(g, i)
                if a != b:
                    weight = (
                        (weight + load(g, i + a + b)) + (load(g, i + a) + load(g, i + b))
                    ) * 0.5
                entry = load(H, k * block + start + i)
                # Outside the image g is rubbish.
                store(H, k * block + start + i, where(entry == 0.0, 0.0, entry * weight))


@instruction
def _relax(
    u: Array, out: Array, H: Array, first: Offsets, second: Offsets, factors: Spacing, dt: float
) -> None:
    for i in range(0, u.size, LANES):
        force = full(u, 0.0)
        for k in range(len(factors)):
            a, b = first[k], second[k]
            start = k * u.size + i - (a if a == b else a + b)
            force = fma(_second_difference(H, start, a, b), factors[k], force)
        store(out, i, fma(force, -dt, load(u, i)))
