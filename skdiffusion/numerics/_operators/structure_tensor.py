"""Fields of symmetric matrices, and the structure tensor of an image.

A tensor field stores the upper triangle row by row: (00, 01, 11) or (00, 01, 02, 11, 12, 22).
It sits on the pixels, or at the corners: entry i then belongs to the cell whose first pixel is i.
"""

from itertools import combinations_with_replacement

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, field_starts
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    advanced,
    fma,
    full,
    is_single,
    load,
    maximum,
    minimum,
    prefetch,
    store,
    where,
)

Strides = tuple[int, ...]

# The processor's own prefetching does not keep up with stores to six fields.
_PREFETCH_DISTANCE = 16 * LANES


def components(ndim: int) -> list[tuple[int, int]]:
    """The matrix index of each field."""
    return list(combinations_with_replacement(range(ndim), 2))


def mirror_component(grid: Grid, field: Array, a: int, b: int) -> None:
    """Reflect entry (a, b) of a tensor on the pixels. A mirror turns the mixed entries round."""
    grid.mirror(field, () if a == b else (a, b))


def split_components(tensor: Array, ndim: int) -> list[tuple[Array, int, int]]:
    """Each field of a tensor, with its matrix index."""
    return [(tensor[k : k + 1], a, b) for k, (a, b) in enumerate(components(ndim))]


class StructureTensor:
    """The outer product of the gradient with itself, averaged over the channels.

    Where the grid has a noise map, each channel's gradient is measured against it.
    """

    def __init__(
        self, grid: Grid, spacing: Spacing, *, at_corners: bool, with_trace: bool = True
    ) -> None:
        self._tensor = grid.fields(len(components(grid.ndim)))
        self._trace = grid.fields(1) if with_trace else None
        self._grid = grid
        self._slopes = tuple(min(spacing) / h for h in spacing)
        self._finest = min(spacing)
        self._at_corners = at_corners

    @property
    def trace(self) -> Array:
        assert self._trace is not None
        return self._trace

    def __call__(self, u: Array, scale: float) -> Array:
        """The tensor of `scale * u`. Its trace is left in `self.trace`."""
        scale = min(scale / self._finest, 1e30 if u.itemsize == 4 else 1e290)
        self._grid.run(
            _structure,
            u,
            field_starts(u),
            self._tensor,
            self._trace,
            self._grid.strides,
            self._slopes,
            scale,
            self._at_corners,
            self._grid.inverse_noise,
        )
        return self._tensor


@inline
def tiny(like: Vector) -> float:
    """A divisor that stands in for zero."""
    return 1e-37 if is_single(like) else 1e-300


@inline
def corner_offset(strides: Strides, corner: int) -> int:
    """The pixel of a cell whose coordinates are the bits of `corner`."""
    offset = 0
    for axis in range(len(strides)):
        offset += strides[axis] * (corner >> axis & 1)
    return offset


@inline
def _derivative(u: Array, i: int, strides: Strides, axis: int, at_corners: bool) -> Vector:
    if not at_corners:
        return (load(u, i + strides[axis]) - load(u, i - strides[axis])) * 0.5
    result = full(u, 0.0)
    for corner in range(1 << len(strides)):
        if not corner >> axis & 1:
            j = i + corner_offset(strides, corner)
            result += load(u, j + strides[axis]) - load(u, j)
    return result * (2.0 / (1 << len(strides)))


@inline
def _weight(
    u: Array, inverse_noise: Array | None, i: int, strides: Strides, at_corners: bool
) -> Vector:
    """That of the noisiest pixel of a cell."""
    if inverse_noise is None:
        return full(u, 1.0)
    weight = load(inverse_noise, i)
    if at_corners:
        for corner in range(1, 1 << len(strides)):
            weight = minimum(weight, load(inverse_noise, i + corner_offset(strides, corner)))
    return weight


@inline
def _slope(
    u: Array, i: int, strides: Strides, axis: int, at_corners: bool, scale: float, weight: Vector
) -> Vector:
    s = _derivative(u, i, strides, axis, at_corners) * scale * weight
    # An edge this much steeper than K is a wall either way, and its square stays finite.
    bound = 1e18 if is_single(s) else 1e150
    return minimum(maximum(s, -bound), bound)


@instruction
def _structure(
    u: Array,
    starts: Strides,
    tensor: Array,
    trace: Array | None,
    strides: Strides,
    slopes: Spacing,
    scale: float,
    at_corners: bool,
    inverse_noise: Array | None,
) -> None:
    ndim, size, share = len(strides), u.shape[1], 1 / len(u)
    for i in range(0, size, LANES):
        xx = xy = xz = yy = yz = zz = full(u, 0.0)
        for channel in range(len(starts)):
            j = starts[channel] + i
            weight = _weight(u, inverse_noise, j, strides, at_corners)
            x = _slope(u, j, strides, 0, at_corners, slopes[0] * scale, weight)
            xx = fma(x, x, xx)
            if ndim > 1:
                second = min(1, ndim - 1)
                y = _slope(u, j, strides, second, at_corners, slopes[second] * scale, weight)
                xy, yy = fma(x, y, xy), fma(y, y, yy)
                if ndim > 2:
                    z = _slope(u, j, strides, ndim - 1, at_corners, slopes[-1] * scale, weight)
                    xz, yz, zz = fma(x, z, xz), fma(y, z, yz), fma(z, z, zz)
        if trace is not None:
            store(trace, i, (xx + yy + zz) * share)
        for field in range(ndim * (ndim + 1) // 2):
            prefetch(tensor, field * size + i + _PREFETCH_DISTANCE)
        store(tensor, i, xx * share)
        if ndim > 1:
            store(tensor, size + i, xy * share)
            store(tensor, ndim * size + i, yy * share)
        if ndim > 2:
            store(tensor, 2 * size + i, xz * share)
            store(tensor, 4 * size + i, yz * share)
            store(tensor, 5 * size + i, zz * share)


@instruction
def orient(
    tensor: Array, trace: Array, across: Array, along: Array, strides: Strides, factors: Spacing
) -> None:
    """Replace a structure tensor J by the tensor with these coefficients across and along edges.

    J / trace(J) projects onto the gradient. In colour it blends the channels' directions. Each
    coefficient is a field times one of the two `factors`, plus the third along the edge.
    """
    ndim, size = len(strides), trace.size
    for i in range(0, size, LANES):
        parallel = fma(load(along, i), factors[1], factors[2])
        square = load(trace, i)
        excess = load(across, i) * factors[0] - parallel
        excess = where(square > tiny(square), excess / square, 0.0)
        j = i
        for a in range(ndim):
            for b in range(a, ndim):
                entry = load(tensor, j) * excess
                store(tensor, j, entry + parallel if a == b else entry)
                j += size


@inline
def _left_side(tensor: Array, i: int, strides: Strides) -> Vector:
    """The sum over a cell's pixels that are first along the last axis."""
    result = load(tensor, i)
    for corner in range(1, 1 << len(strides) - 1):
        result += load(tensor, i + corner_offset(strides, corner))
    return result


@instruction
def average_to_corners(tensor: Array, strides: Strides) -> None:
    """In place, since a cell's pixels all lie at or after its index."""
    left = _left_side(tensor, 0, strides)
    for i in range(0, tensor.size, LANES):
        following = _left_side(tensor, i + LANES, strides)
        store(tensor, i, (left + advanced(left, following)) * (1 / (1 << len(strides))))
        left = following
