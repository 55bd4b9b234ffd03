"""The learned reaction-diffusion. With z = k * u for each filter k, a step is

    g = gains @ (1 / (1 + coupling @ z²)) + offsets
    u ← u - Σ kᵀ * (g z) - reaction (u - f) + momentum (u - previous u)

Every filter sums to zero and is even or odd, so it acts on the sums or the differences of 24
opposite pairs of pixels: half the work of its 49 taps. The rest is small matrix products on sixteen
pixels at a time, which never leave the first-level cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skdiffusion.numerics._grid import Array, Grid
from skdiffusion.numerics._jit import inline, kernel
from skdiffusion.numerics._operator import Operator, Step
from skdiffusion.numerics._simd import LANES, fma, full, load, minimum, store
from skdiffusion.numerics._steppers import Explicit

SIDE = 7
_RADIUS, _N_PAIRS = SIDE // 2, SIDE**2 // 2
#: The matrix products take this many rows at once.
ROWS = 8
# Orthonormal, so white noise stays white. Rows: luminance and two axes of chroma.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True)
class Stage:
    """One step's weights. The matrices are stored transposed, a row for each input."""

    filters: tuple[Array, ...]  # the even ones, the odd ones, and the adjoints of both
    coupling: Array  # with a guide, its rows follow those of the image
    gains: Array
    offsets: Array
    reaction: float
    momentum: float
    dilation: int

    @classmethod
    def from_weights(cls, weights: dict[str, Array], dtype: np.dtype) -> "Stage":
        even, odd = np.split(weights["filters"].reshape(-1, SIDE**2)[:, :_N_PAIRS], 2)
        coupling = np.hstack(
            [weights[name] for name in ("coupling", "guidance") if name in weights]
        )
        return cls(
            tuple(np.ascontiguousarray(m, dtype) for m in (even.T, odd.T, even, odd)),
            np.ascontiguousarray(coupling.T, dtype),
            np.ascontiguousarray(weights["gains"].T, dtype),
            weights["offsets"].astype(dtype),
            float(weights["reaction"]),
            float(weights["momentum"]),
            int(weights["dilation"]),
        )

    @property
    def is_guided(self) -> bool:
        return len(self.coupling) > len(self.offsets)


class LearnedDiffusion(Operator):
    """Guided stages act on the chroma of RGB; the others on its luminance, or on each channel."""

    memory = 2
    footprint = 4
    effort = 200

    def __init__(self, stages: Sequence[Stage], noise_level: float) -> None:
        self._stages, self._noise_level = stages, float(noise_level)
        self.reaches = [2 * _RADIUS * stage.dilation for stage in stages]
        self.reach = self.margin = max(self.reaches)

    def bind(self, grid: Grid) -> Step:
        n_channels = grid.channels
        is_colour = any(stage.is_guided for stage in self._stages)
        basis = OPPONENT if is_colour else np.eye(n_channels)
        rotated, flow = grid.fields(n_channels), grid.fields(n_channels)
        most_filters = max(len(stage.offsets) for stage in self._stages)
        work = np.empty((5, 3 * max(2 * _N_PAIRS, most_filters), LANES), grid.dtype)
        geometry, scale = np.array([*grid.shape, *grid.box, grid.margin]), 1 / self._noise_level

        def step(state: Array, out: Array, dt: float, n: int) -> None:
            stage = self._stages[n]
            if n == 0:
                state[n_channels:].reshape(2, n_channels, -1)[...] = state[:n_channels]
            u = state[:n_channels]
            if is_colour:
                _rotate(u, basis, rotated)
                u = rotated
            flow.fill(0)
            if stage.is_guided:
                moved, groups = slice(1, 3), [slice(0, 3)]
            else:
                moved = slice(0, 1 if is_colour else n_channels)
                groups = [slice(c, c + 1) for c in range(moved.stop)]
            weights = stage.filters, (stage.coupling, stage.gains, stage.offsets)
            for group in groups:
                _diffuse(u[group], flow[group], geometry, stage.dilation, scale, *weights, work)
            rates = self._noise_level, stage.reaction, stage.momentum
            _update(state, flow[moved], basis[moved], rates, out)

        return step


class Stages(Explicit):
    """Takes the model's own steps, each with its own reach."""

    operator: LearnedDiffusion

    def __init__(self, operator: LearnedDiffusion) -> None:
        super().__init__(operator, 1.0)

    def halo(self, first: int, last: int, ndim: int) -> tuple[int, ...]:
        return (sum(self.operator.reaches[first:last]),) * ndim


@inline
def _multiply(matrix: Array, x: Array, x_start: int, out: Array, out_start: int) -> None:
    """out = matrix' @ x for vectors of pixels, from the given rows of each."""
    for m in range(0, matrix.shape[1], ROWS):
        a = b = c = d = e = f = g = h = full(x, 0.0)
        for k in range(matrix.shape[0]):
            v, w = load(x, (x_start + k) * LANES), matrix[k, np.uintp(m) :]
            a, b, c, d = fma(v, w[0], a), fma(v, w[1], b), fma(v, w[2], c), fma(v, w[3], d)
            e, f, g, h = fma(v, w[4], e), fma(v, w[5], f), fma(v, w[6], g), fma(v, w[7], h)
        i = (out_start + m) * LANES
        for result in (a, b, c, d, e, f, g, h):
            store(out, i, result)
            i += LANES


@inline
def _gather(u: Array, i: int, down: int, right: int, scale: float, pairs: Array) -> None:
    """The sums of opposite neighbours, less the centre, and then their differences."""
    centre = load(u, i)
    for pair in range(_N_PAIRS):
        offset = (pair // SIDE - _RADIUS) * down + (pair % SIDE - _RADIUS) * right
        near, far = (load(u, i + offset) - centre) * scale, (load(u, i - offset) - centre) * scale
        store(pairs, pair * LANES, near + far)
        store(pairs, (_N_PAIRS + pair) * LANES, near - far)


@inline
def _scatter(pairs: Array, i: int, down: int, right: int, flow: Array) -> None:
    """The adjoint of `_gather`.

    Going from right to left, every pixel receives its terms in the same order wherever the vectors
    begin, so the rounding does not depend on the tiles.
    """
    centre = full(pairs, 0.0)
    for pair in range(_N_PAIRS):
        centre -= 2.0 * load(pairs, pair * LANES)
    for column in range(SIDE - 1, -1, -1):
        for row in range(SIDE):
            tap = row * SIDE + column
            pair = min(tap, 2 * _N_PAIRS - tap)
            term = centre
            if tap != _N_PAIRS:
                even, odd = load(pairs, pair * LANES), load(pairs, (_N_PAIRS + pair) * LANES)
                term = even + odd if tap < _N_PAIRS else even - odd
            j = i + (row - _RADIUS) * down + (column - _RADIUS) * right
            store(flow, j, load(flow, j) + term)


@kernel
def _diffuse(
    u: Array,
    flow: Array,
    geometry: Array,
    dilation: int,
    scale: float,
    matrices: tuple[Array, ...],
    gating: tuple[Array, ...],
    work: Array,
) -> None:
    """Add Σ kᵀ * (g z) to `flow`. Of three fields the first only guides; the others share g."""
    (even, odd, even_back, odd_back), (coupling, gains, offsets) = matrices, gating
    height, width, box_height, row, margin = geometry
    pairs, z, energy, gates, g = work[0], work[1], work[2], work[3], work[4]
    n_fields, size = u.shape
    n_filters, first_moved = len(offsets), min(n_fields - 1, 1)
    half, span, down, reach = n_filters // 2, n_filters * LANES, dilation * row, _RADIUS * dilation
    for box in range(0, size, box_height * row):
        # The mirrored pixels within reach of the image send their flux into it too.
        for y in range(margin - reach, margin + height + reach):
            start = box + y * row + margin
            for i in range(start - reach, start + width + reach, LANES):
                for field in range(n_fields):
                    _gather(u, field * size + i, down, dilation, scale, pairs)
                    _multiply(even, pairs, 0, z, field * n_filters)
                    _multiply(odd, pairs, _N_PAIRS, z, field * n_filters + half)
                for k in range(0, span, LANES):
                    square = minimum(load(z, k) * load(z, k), 1e30)
                    if first_moved:
                        store(energy, span + k, square)
                        first, second = load(z, span + k), load(z, 2 * span + k)
                        square = minimum(fma(first, first, second * second), 1e30)
                    store(energy, k, square)
                _multiply(coupling, energy, 0, gates, 0)
                for k in range(0, len(gains) * LANES, LANES):
                    store(gates, k, 1.0 / (1.0 + load(gates, k)))
                _multiply(gains, gates, 0, g, 0)
                for field in range(first_moved, n_fields):
                    for k in range(n_filters):
                        response = load(z, field * span + k * LANES)
                        store(energy, k * LANES, (load(g, k * LANES) + offsets[k]) * response)
                    _multiply(even_back, energy, 0, pairs, 0)
                    _multiply(odd_back, energy, half, pairs, _N_PAIRS)
                    _scatter(pairs, field * size + i, down, dilation, flow)


@kernel
def _rotate(u: Array, basis: Array, out: Array) -> None:
    size = u.shape[1]
    for i in range(0, size, LANES):
        red, green, blue = load(u, i), load(u, size + i), load(u, 2 * size + i)
        for axis in range(3):
            mixed = red * basis[axis, 0] + green * basis[axis, 1] + blue * basis[axis, 2]
            store(out, axis * size + i, mixed)


@kernel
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
