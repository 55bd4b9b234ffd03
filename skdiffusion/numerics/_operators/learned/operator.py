"""The learned reaction-diffusion. With z = k * u for each filter k, a step is

    g = gains @ (1 / (1 + coupling @ z²)) + offsets
    u ← u - Σ kᵀ * (g z) - reaction (u - f) + momentum (u - previous u)

With a noise map, the gates see z over the local level. All of it is small matrix products on
sixteen pixels at a time, which never leave the first-level cache.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skdiffusion.numerics._engine.gaps import Gaps
from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._engine.operator import Operator, Step
from skdiffusion.numerics._engine.steppers import Explicit
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, fma, full, load, minimum, repeat, store
from skdiffusion.numerics._operators.learned.filter_bank import (
    CLASS_SIZE,
    RADIUS,
    fold,
    fold_filters,
    multiply,
    pack,
    unfold,
)
from skdiffusion.numerics._operators.noise_weighting import pooled_inverse_noise

# Orthonormal, so white noise stays white. Rows: luminance and two axes of chroma.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True, eq=False)
class Stage:
    """One step's weights, with the matrices packed."""

    filters: tuple[Array, ...]  # one matrix for each class of folded neighbours
    adjoints: tuple[Array, ...]
    coupling: Array  # with a guide, its columns follow those of the image
    gains: Array
    offsets: Array
    reaction: float
    momentum: float
    dilation: int
    kernels: Array  # the filters as they are

    @classmethod
    def from_weights(cls, weights: dict[str, Array], dtype: np.dtype) -> "Stage":
        blocks = fold_filters(weights["filters"].astype(np.float64))
        coupling = np.hstack(
            [weights[name] for name in ("coupling", "guidance") if name in weights]
        )
        return cls(
            tuple(pack(block, dtype) for block in blocks),
            tuple(pack(block.T, dtype) for block in blocks),
            pack(coupling, dtype),
            pack(weights["gains"], dtype),
            weights["offsets"].astype(dtype),
            float(weights["reaction"]),
            float(weights["momentum"]),
            int(weights["dilation"]),
            weights["filters"],
        )

    def for_noise_power(self, power: Array | float) -> "Stage":
        """The step for noise that has this variance in the filters' responses, in place of 1."""
        inverse = np.reshape(1 / power, (-1, 1)).astype(self.coupling.dtype)
        return replace(self, coupling=self.coupling * inverse)

    @property
    def is_guided(self) -> bool:
        return self.coupling.shape[1] > len(self.offsets)


class LearnedDiffusion(Operator):
    """Guided stages act on the chroma of RGB; the others on its luminance, or on each channel."""

    memory = 2
    footprint = 8
    effort = 400
    steady_from = math.inf
    follows_noise = True

    def __init__(self, stages: Sequence[Stage], noise_level: float) -> None:
        self._stages, self._noise_level = stages, float(noise_level)
        self.reaches = [2 * RADIUS * stage.dilation for stage in stages]
        self.reach = self.margin = max(self.reaches)
        self._omit_nan = False

    def omitting_nan(self) -> Self:
        twin = copy.copy(self)
        twin.reaches, twin._omit_nan = [2 * reach for reach in self.reaches], True
        return twin

    def bind(self, grid: Grid) -> Step:
        n_channels = grid.channels
        is_colour = any(stage.is_guided for stage in self._stages)
        basis = OPPONENT if is_colour else np.eye(n_channels)
        rotated, flow = grid.fields(n_channels), grid.fields(n_channels)
        inverse_noise = pooled_inverse_noise(grid) if is_colour else grid.inverse_noise
        most_filters = max(len(stage.offsets) for stage in self._stages)
        work = grid.scratch(6, max(4 * CLASS_SIZE, 3 * most_filters) * LANES)
        geometry, scale = np.array([*grid.shape, *grid.box, grid.margin]), 1 / self._noise_level

        def step(state: Array, out: Array, dt: float, n: int) -> None:
            stage = self._stages[n]
            if n == 0:
                grid.copy(state[:n_channels], state[n_channels:])
            u = state[:n_channels]
            if is_colour:
                grid.run(_rotate, u, basis, rotated)
                u = rotated
            grid.fill(flow, 0)
            if stage.is_guided:
                moved, groups = slice(1, 3), [slice(0, 3)]
            else:
                moved = slice(0, 1 if is_colour else n_channels)
                groups = [slice(c, c + 1) for c in range(moved.stop)]
            weights = (stage.filters, stage.adjoints), (stage.coupling, stage.gains, stage.offsets)
            for group in groups:
                own = None if inverse_noise is None else inverse_noise[group.start]
                constants = geometry, stage.dilation, scale, *weights
                grid.run(_diffuse, u[group], flow[group], own, *constants, work)
            rates = self._noise_level, stage.reaction, stage.momentum
            grid.run(_update, state, flow[moved], basis[moved], rates, out)

        if self._omit_nan:
            return Gaps(grid).bridge(step, lambda n: self.reaches[n] // 2)
        return step


class Stages(Explicit):
    """Takes the model's own steps, each with its own reach."""

    operator: LearnedDiffusion

    def __init__(self, operator: LearnedDiffusion) -> None:
        super().__init__(operator, 1.0)

    def halo(self, first: int, last: int, ndim: int) -> tuple[int, ...]:
        return (sum(self.operator.reaches[first:last]),) * ndim


@inline
def _respond(halves: Array, n_filters: int, scale: float, z: Array, start: int) -> None:
    """The responses of each mirror pair, p + q and p - q, in units of the noise."""
    span = n_filters // 4 * LANES
    for parity in range(2):
        for k in range(0, span, LANES):
            i, j = 2 * parity * span + k, start + 2 * (parity * span + k)
            p, q = load(halves, i) * scale, load(halves, i + span) * scale
            store(z, j, p + q)
            store(z, j + LANES, p - q)


@inline
def _weigh(z: Array, start: int, g: Array, offsets: Array, halves: Array) -> None:
    """The fluxes g z, through the adjoint of `_respond`."""
    count = len(offsets) // 4
    for parity in range(2):
        for k in range(count):
            i, n = (2 * parity * count + k) * LANES, 2 * (parity * count + k)
            j = n * LANES
            first = (load(g, j) + repeat(offsets, n)) * load(z, start + j)
            second = (load(g, j + LANES) + repeat(offsets, n + 1)) * load(z, start + j + LANES)
            store(halves, i, first + second)
            store(halves, i + count * LANES, first - second)


@instruction
def _diffuse(
    u: Array,
    flow: Array,
    inverse_noise: Array | None,
    geometry: Array,
    dilation: int,
    scale: float,
    bank: tuple[tuple[Array, ...], tuple[Array, ...]],
    gating: tuple[Array, ...],
    work: Array,
) -> None:
    """Add Σ kᵀ * (g z) to `flow`. Of three fields the first only guides; the others share g."""
    (filters, adjoints), (coupling, gains, offsets) = bank, gating
    height, width, box_height, row, margin = geometry
    folded, halves, z, energy, gates, g = work[0], work[1], work[2], work[3], work[4], work[5]
    n_fields, size = u.shape
    n_filters, first_moved = len(offsets), min(n_fields - 1, 1)
    span, down, reach = n_filters * LANES, dilation * row, RADIUS * dilation
    for box in range(0, size, box_height * row):
        # The mirrored pixels within reach of the image send their flux into it too.
        for y in range(margin - reach, margin + height + reach):
            start = box + y * row + margin
            for i in range(start - reach, start + width + reach, LANES):
                for field in range(n_fields):
                    fold(u, field * size + i, down, dilation, folded)
                    for k, matrix in enumerate(filters):
                        multiply(matrix, folded, k * CLASS_SIZE, halves, k * n_filters // 4)
                    _respond(halves, n_filters, scale, z, field * span)
                for k in range(0, span, LANES):
                    square = minimum(load(z, k) * load(z, k), 1e30)
                    if first_moved:
                        store(energy, span + k, square)
                        first, second = load(z, span + k), load(z, 2 * span + k)
                        square = minimum(fma(first, first, second * second), 1e30)
                    store(energy, k, square)
                multiply(coupling, energy, 0, gates, 0)
                weight = full(u, 1.0) if inverse_noise is None else load(inverse_noise, i)
                for k in range(0, gains.shape[1] * LANES, LANES):
                    store(gates, k, 1.0 / fma(load(gates, k), weight * weight, 1.0))
                multiply(gains, gates, 0, g, 0)
                for field in range(first_moved, n_fields):
                    _weigh(z, field * span, g, offsets, halves)
                    for k, matrix in enumerate(adjoints):
                        multiply(matrix, halves, k * n_filters // 4, folded, k * CLASS_SIZE)
                    unfold(folded, field * size + i, down, dilation, flow)


@instruction
def _rotate(u: Array, basis: Array, out: Array) -> None:
    size = u.shape[1]
    for i in range(0, size, LANES):
        red, green, blue = load(u, i), load(u, size + i), load(u, 2 * size + i)
        for axis in range(3):
            mixed = red * basis[axis, 0] + green * basis[axis, 1] + blue * basis[axis, 2]
            store(out, axis * size + i, mixed)


@instruction
def _update(state: Array, flow: Array, axes: Array, rates: tuple[float, ...], out: Array) -> None:
    """Move along the given axes of colour space. The state is u, the previous u, and f."""
    noise_level, reaction, momentum = rates
    size, part = state.shape[1], state.size // 3
    for i in range(0, size, LANES):
        for j in range(i, part, size):
            store(out, j, load(state, j))
            store(out, part + j, load(state, j))
            store(out, 2 * part + j, load(state, 2 * part + j))
        for axis in range(len(axes)):
            change = load(flow, axis * size + i) * -noise_level
            for channel in range(axes.shape[1]):
                u, j = load(state, channel * size + i), channel * size + i
                pull = (u - load(state, part + j)) * momentum
                change += (pull - (u - load(state, 2 * part + j)) * reaction) * axes[axis, channel]
            for channel in range(axes.shape[1]):
                j = channel * size + i
                store(out, j, fma(change, axes[axis, channel], load(out, j)))
