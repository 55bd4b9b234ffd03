"""Second derivatives, and diffusion written in the frame of the gradient."""

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import Operator, Step, laplacian_limit
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    load,
    maximum,
    minimum,
    store,
)
from skdiffusion.numerics._operators.diffusivity import Diffusivity, inverse_threshold
from skdiffusion.numerics._operators.structure_tensor import Strides, StructureTensor, orient


class Directional(Operator):
    """du/dt = g u_ξξ + Φ' u_ηη: the trace of D times the Hessian, with one D for all channels."""

    footprint = 8
    follows_noise = True

    def __init__(self, spacing: Spacing, g: Diffusivity, K: float) -> None:
        self._spacing, self._g, self._K = spacing, g, K
        self.step_limit = laplacian_limit(spacing) / g.largest

    def bind(self, grid: Grid) -> Step:
        structure = StructureTensor(grid, self._spacing, at_corners=False)
        along, across = grid.fields(1), grid.fields(1)
        inverse_K = inverse_threshold(self._K, grid.dtype)
        slopes = tuple(1 / h for h in self._spacing)

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            tensor = structure(u, inverse_K)
            self._g.evaluate(grid.program, structure.trace, along)
            self._g.evaluate_slope(grid.program, structure.trace, along, across)
            grid.run(orient, tensor, structure.trace, across, along, grid.strides, (1.0, 1.0, 0.0))
            grid.run(_contract, u, out, tensor, grid.strides, slopes, dt)
            if self._g.sharpens:
                grid.run(_confine, u, out, grid.strides)

        return step


@inline
def second_difference(u: Array, i: int, strides: Strides, a: int, b: int) -> Vector:
    """The Hessian's entry (a, a), or the sum of its entries (a, b) and (b, a)."""
    ahead, behind = i + strides[a], i - strides[a]
    if a == b:
        return (load(u, ahead) - load(u, i)) + (load(u, behind) - load(u, i))
    rise_ahead = load(u, ahead + strides[b]) - load(u, ahead - strides[b])
    rise_behind = load(u, behind + strides[b]) - load(u, behind - strides[b])
    return (rise_ahead - rise_behind) * 0.5


@instruction
def _contract(
    u: Array, out: Array, tensor: Array, strides: Strides, slopes: Spacing, dt: float
) -> None:
    size = u.shape[1]
    for channel in range(0, u.size, size):
        for i in range(0, size, LANES):
            rate, entry = full(u, 0.0), i
            for a in range(len(strides)):
                for b in range(a, len(strides)):
                    second = second_difference(u, channel + i, strides, a, b)
                    rate = fma(load(tensor, entry) * (slopes[a] * slopes[b]), second, rate)
                    entry += size
            store(out, channel + i, fma(rate, dt, load(u, channel + i)))


@instruction
def _confine(u: Array, out: Array, strides: Strides) -> None:
    """Keep each pixel between its neighbours, or backward diffusion grows without bound."""
    for i in range(0, u.size, LANES):
        low = high = load(u, i)
        for axis in range(len(strides)):
            ahead, behind = load(u, i + strides[axis]), load(u, i - strides[axis])
            low, high = minimum(low, minimum(ahead, behind)), maximum(high, maximum(ahead, behind))
        store(out, i, minimum(high, maximum(low, load(out, i))))
