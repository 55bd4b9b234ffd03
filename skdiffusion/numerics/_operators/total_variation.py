"""Total variation with a fidelity term, by fast gradient projection (Beck and Teboulle, 2009).

The image is u = f + div p. Each step adds dt times the gradient to the flux p, as the heat equation
would, and then shortens p to the length `weight`. Momentum makes the error fall with the square of
the number of steps.
"""

import math
from collections.abc import Callable
from typing import Self

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, field_starts
from skdiffusion.numerics._engine.operator import Operator, Step, laplacian_limit
from skdiffusion.numerics._engine.weighted_links import Offsets
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    fma,
    full,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from skdiffusion.numerics._operators.diffusivity import inverse_threshold
from skdiffusion.numerics._operators.noise_weighting import pooled_inverse_noise

# The state's blocks, each with a field for each channel: u, f, and u as the momentum foresees it.
# Then p and the foreseen p take turns, for each axis.
_ORIGINAL, _FORESEEN, _FLUXES = 1, 2, 3
# The momentum of step n is n / (n + this). Chambolle and Dossal (2015) prove convergence above 3.
_DAMPING = 4


class TotalVariation(Operator):
    """Tends to the minimum of weight * Σ |grad u| + Σ (u - f)² / 2, with forward differences.

    `weight_at` maps the number of a step to the weight. Joint channels share the norm. It needs
    the `InPlace` stepper.
    """

    follows_noise = True
    steady_from = math.inf

    def __init__(self, spacing: Spacing, weight_at: Callable[[int], float], is_joint: bool) -> None:
        # Kernels count lengths in the finest spacing, so that no unit overflows.
        self._unit, self._weight_at, self._is_joint = min(spacing), weight_at, is_joint
        self._slopes = tuple(self._unit / h for h in spacing)
        self.step_limit = laplacian_limit(spacing) / 2
        self.memory = _FLUXES - 1 + 2 * len(spacing)
        self.footprint = self.memory + 2
        self.effort = 2 * self.footprint

    def omitting_nan(self) -> Self:
        """No flux passes a missing pixel in any case."""
        return self

    def bind(self, grid: Grid) -> Step:
        n_channels, real = grid.channels, grid.real_pixels(grid.channels)
        starts = field_starts(real) if self._is_joint else (0,)
        inverse_noise = pooled_inverse_noise(grid) if self._is_joint else grid.inverse_noise
        stencil = grid.strides, self._slopes

        def step(state: Array, out: Array, dt: float, n: int) -> None:
            if n == 0:
                grid.copy(state[:n_channels], state[n_channels : _FLUXES * n_channels])
                grid.fill(state[_FLUXES * n_channels :], 0)
            grid.mirror(state[_FORESEEN * n_channels : _FLUXES * n_channels])
            weight = self._weight_at(n) / self._unit * math.sqrt(len(starts))
            scale, momentum = inverse_threshold(weight, grid.dtype), n / (n + _DAMPING)
            constants = dt / self._unit**2, scale, momentum
            grid.run(_advance_flux, state, real.size, starts, *stencil, *constants, inverse_noise)
            grid.run(_follow_flux, state, real, *stencil)

        return step


@instruction
def _advance_flux(
    state: Array,
    block: int,
    starts: Offsets,
    strides: Offsets,
    slopes: Spacing,
    dt: float,
    scale: float,
    momentum: float,
    inverse_noise: Array | None,
) -> None:
    for i in range(0, block // len(starts), LANES):
        factor = full(state, scale) if inverse_noise is None else load(inverse_noise, i) * scale
        square = full(state, 0.0)
        for channel in range(len(starts)):
            j = _FORESEEN * block + starts[channel] + i
            for axis in range(len(strides)):
                k = (_FLUXES + 2 * axis) * block + starts[channel] + i
                rise = load(state, j + strides[axis]) - load(state, j)
                flux = fma(
                    where(rise == rise, rise, 0.0), dt * slopes[axis], load(state, k + block)
                )
                square = fma(flux * factor, flux * factor, square)
                store(state, k + block, flux)
        shrink = 1.0 / sqrt(maximum(square, 1.0))
        for channel in range(len(starts)):
            for axis in range(len(strides)):
                k = (_FLUXES + 2 * axis) * block + starts[channel] + i
                flux = load(state, k + block) * shrink
                store(state, k + block, fma(flux - load(state, k), momentum, flux))
                store(state, k, flux)


@instruction
def _follow_flux(state: Array, real: Array, strides: Offsets, slopes: Spacing) -> None:
    block = real.size
    for i in range(0, block, LANES):
        change = foreseen = full(state, 0.0)
        for axis in range(len(strides)):
            k, stride = (_FLUXES + 2 * axis) * block + i, strides[axis]
            # Nothing enters through the first face. At the last, the mirror leaves no gradient.
            is_inner = load(real, i - stride) > 0.0
            net = load(state, k) - where(is_inner, load(state, k - stride), 0.0)
            change = fma(net, slopes[axis], change)
            net = load(state, k + block) - where(is_inner, load(state, k + block - stride), 0.0)
            foreseen = fma(net, slopes[axis], foreseen)
        original = load(state, _ORIGINAL * block + i)
        store(state, i, original + change)
        store(state, _FORESEEN * block + i, original + foreseen)
