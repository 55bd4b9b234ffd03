"""Two discretisations of div(D grad u). Both are conservative and symmetric.

"standard" takes D on the pixels and central differences, written as weighted links.

"rotation-invariant" (Weickert, Welk and Wickert, 2013) takes D at the corners. It is the gradient
descent of an energy summed over cells of 2 x 2 (x 2) pixels,

    p' D p + (1 - 2α) (sum over a < b of (D_aa + D_bb - c_ab) m_ab² + trace(D) m_012²),

with p the cell's mean gradient and m its mixed differences, scaled alike. c_ab = 2 |D_ab| lets
nothing leak across a diagonal edge; a smaller one damps the noise on it. No term is negative, and
p and m are the cell's Hadamard transform, whose squares sum to at most 4 |u|² over the image. So
the eigenvalues lie in [-4 max(D) / h², 0], and steps up to h² / (2 max(D)) are stable.
"""

from itertools import combinations

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing
from skdiffusion.numerics._engine.operator import LinearSystem, laplacian_limit
from skdiffusion.numerics._engine.weighted_links import Links
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    load,
    maximum,
    shifted,
    store,
)
from skdiffusion.numerics._operators.structure_tensor import Strides, components

SCHEMES = ("rotation-invariant", "standard")
# 1 - 2α, with the paper's α = 0.44.
_STIFFNESS = 0.12


class Divergence:
    """One of `SCHEMES` on a grid of this spacing.

    `damping` lowers each c_ab, down to 0, by that multiple of determinant / trace of D in its
    plane. That is about the diffusivity across an edge, so strong edges stay sealed.
    """

    def __init__(self, scheme: str, spacing: Spacing, damping: float = 0.0) -> None:
        self.spacing, self._damping = spacing, damping
        # In 1-D the two coincide.
        self.at_corners = scheme != "standard" and len(spacing) > 1
        self.unit_limit = min(spacing) ** 2 / 2 if self.at_corners else laplacian_limit(spacing)
        self._scales = tuple(1 / (spacing[a] * spacing[b]) for a, b in components(len(spacing)))

    def system(self, grid: Grid) -> "_Cells | _Stencil":
        if self.at_corners:
            return _Cells(grid, self._scales, self._damping)
        return _Stencil(grid, self._scales)


class _Cells:
    def __init__(self, grid: Grid, scales: Spacing, damping: float) -> None:
        self._grid, self._constants = grid, (grid.strides, scales, damping)
        self._step = _squares_step if grid.ndim == 2 else _cubes_step

    def using(self, tensor: Array) -> LinearSystem:
        self._tensor = tensor
        return self

    def apply(self, u: Array, out: Array, dt: float) -> None:
        self._grid.run(self._step, u, out, self._tensor, *self._constants, dt)


class _Stencil:
    def __init__(self, grid: Grid, scales: Spacing) -> None:
        axes = range(grid.ndim)
        directions = [tuple(int(n == a) for n in axes) for a in axes] + [
            tuple((n == a) + sign * (n == b) for n in axes)
            for a, b in combinations(axes, 2)
            for sign in (1, -1)
        ]
        self._links = Links(grid, directions)
        self._grid, self._scales = grid, scales

    def using(self, tensor: Array) -> LinearSystem:
        grid = self._grid
        grid.run(_stencil_weights, tensor, self._links.weights, grid.strides, self._scales)
        return self._links


@instruction
def _stencil_weights(tensor: Array, weights: Array, strides: Strides, scales: Spacing) -> None:
    ndim, size = len(strides), tensor.shape[1]
    for i in range(0, size, LANES):
        component, diagonal = 0, ndim
        for a in range(ndim):
            for b in range(a, ndim):
                j, scale = component * size + i, scales[component]
                ahead = load(tensor, j + strides[a])
                if a == b:
                    store(weights, a * size + i, (load(tensor, j) + ahead) * (scale / 2))
                else:
                    for sign in (1, -1):
                        beside = load(tensor, j + sign * strides[b])
                        store(weights, diagonal * size + i, (ahead + beside) * (sign * scale / 4))
                        diagonal += 1
                component += 1


@inline
def _stiffness(aa: Vector, bb: Vector, ab: Vector, damping: float) -> Vector:
    trace = aa + bb
    across = fma(aa, bb, -ab * ab) / (trace + 1e-30)
    return (trace - maximum(fma(across, -damping, abs(ab + ab)), 0.0)) * _STIFFNESS


@inline
def _analyse(u: Array, i: int, row: int) -> tuple[Vector, Vector, Vector]:
    """Twice the differences of a square: down, right and mixed."""
    first = load(u, i)
    top = load(u, i + 1) - first
    bottom = load(u, i + row + 1) - load(u, i + row)
    mixed = bottom - top
    return fma(load(u, i + row) - first, 2.0, mixed), bottom + top, mixed


@inline
def _to_pixels(even: Vector, odd: Vector, waiting: Vector) -> tuple[Vector, Vector]:
    """Give even - odd to a cell's left pixel and even + odd to its right one, which may wait."""
    right = even + odd
    return (even - odd) + shifted(waiting, right), right


@instruction
def _squares_step(
    u: Array,
    out: Array,
    tensor: Array,
    strides: Strides,
    scales: Spacing,
    damping: float,
    dt: float,
) -> None:
    size, row, rate = u.shape[1], strides[0], dt / 4
    for channel in range(0, u.size, size):
        top_waiting = bottom_waiting = full(u, 0.0)
        for i in range(0, size, LANES):
            a = load(tensor, i) * (scales[0] * rate)
            b = load(tensor, size + i) * (scales[1] * rate)
            c = load(tensor, 2 * size + i) * (scales[2] * rate)
            j = channel + i
            y, x, xy = _analyse(u, j, row)
            y, x, xy = fma(a, y, b * x), fma(b, y, c * x), _stiffness(a, c, b, damping) * xy
            top, top_waiting = _to_pixels(-y, x - xy, top_waiting)
            bottom, bottom_waiting = _to_pixels(y, x + xy, bottom_waiting)
            store(out, j, load(u, j) - (top + load(out, j)))
            store(out, j + row, bottom)  # parked there until the next row


@instruction
def _cubes_step(
    u: Array,
    out: Array,
    tensor: Array,
    strides: Strides,
    scales: Spacing,
    damping: float,
    dt: float,
) -> None:
    size, plane, row, rate = u.shape[1], strides[0], strides[1], dt / 16
    for channel in range(0, u.size, size):
        waiting_0 = waiting_1 = waiting_2 = waiting_3 = full(u, 0.0)
        for i in range(0, size, LANES):
            d_zz = load(tensor, i) * (scales[0] * rate)
            d_zy = load(tensor, size + i) * (scales[1] * rate)
            d_zx = load(tensor, 2 * size + i) * (scales[2] * rate)
            d_yy = load(tensor, 3 * size + i) * (scales[3] * rate)
            d_yx = load(tensor, 4 * size + i) * (scales[4] * rate)
            d_xx = load(tensor, 5 * size + i) * (scales[5] * rate)
            j = channel + i
            near_y, near_x, near_yx = _analyse(u, j, row)
            far_y, far_x, far_yx = _analyse(u, j + plane, row)
            y, x, zy, zx = far_y + near_y, far_x + near_x, far_y - near_y, far_x - near_x
            zyx = far_yx - near_yx
            z = fma(load(u, j + plane) - load(u, j), 4.0, zy + zx - zyx)
            yx = _stiffness(d_yy, d_xx, d_yx, damping) * (far_yx + near_yx)
            zy *= _stiffness(d_zz, d_yy, d_zy, damping)
            zx *= _stiffness(d_zz, d_xx, d_zx, damping)
            zyx *= (d_zz + d_yy + d_xx) * _STIFFNESS
            z, y, x = (
                fma(d_zz, z, fma(d_zy, y, d_zx * x)),
                fma(d_zy, z, fma(d_yy, y, d_yx * x)),
                fma(d_zx, z, fma(d_yx, y, d_xx * x)),
            )
            near_y, near_x, near_yx = y - zy, x - zx, yx - zyx
            far_y, far_x, far_yx = y + zy, x + zx, yx + zyx
            near_top, waiting_0 = _to_pixels(-z - near_y, near_x - near_yx, waiting_0)
            near_bottom, waiting_1 = _to_pixels(near_y - z, near_x + near_yx, waiting_1)
            far_top, waiting_2 = _to_pixels(z - far_y, far_x - far_yx, waiting_2)
            far_bottom, waiting_3 = _to_pixels(z + far_y, far_x + far_yx, waiting_3)
            store(out, j, load(u, j) - (near_top + load(out, j)))
            store(out, j + row, near_bottom + load(out, j + row))
            store(out, j + plane, far_top + load(out, j + plane))
            store(out, j + plane + row, far_bottom)
