"""Separable Gaussian smoothing on a grid, equal to `scipy.ndimage.gaussian_filter`."""

from functools import lru_cache

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, reflected_indices
from skdiffusion.numerics._engine.limits import check_amount
from skdiffusion.numerics._machine.jit import kernel
from skdiffusion.numerics._machine.vectors import LANES, fma, load, store

_TRUNCATE = 4.0
_STRIP_VECTORS = 320
_LARGEST_UNROLLED_RADIUS = 4


def gaussian_radii(sigma: float, spacing: Spacing) -> tuple[int, ...]:
    """How many pixels a Gaussian of this physical width reaches along each axis."""
    check_amount(_TRUNCATE * sigma / min(spacing), f"A Gaussian of width {sigma:g}")
    return tuple(int(_TRUNCATE * sigma / h + 0.5) for h in spacing)


@lru_cache(maxsize=256)
def _half_kernel(sigma: float, radius: int, dtype: np.dtype) -> Array | tuple[float, ...]:
    taps = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2) if radius else np.ones(1)
    taps /= 2 * taps.sum() - taps[0]
    # The kernels are compiled for a tuple's length, with the loop over it unrolled.
    return tuple(taps.tolist()) if radius <= _LARGEST_UNROLLED_RADIUS else taps.astype(dtype)


class Gaussian:
    """Smooths `n_fields` fields into a buffer of its own, with the margin mirrored."""

    def __init__(self, grid: Grid, n_fields: int, sigma: float, spacing: Spacing) -> None:
        radii = gaussian_radii(sigma, spacing)
        self._grid = grid
        self._is_identity = not any(radii)
        if self._is_identity:
            return
        self._passes = [
            (_half_kernel(sigma / h, radius, grid.dtype), reflected_indices(length, radius))
            for h, radius, length in zip(spacing, radii, grid.shape, strict=True)
        ]
        self._buffers = [grid.fields(n_fields) for _ in range(max(grid.ndim - 1, 1))]
        self._line = np.zeros(grid.shape[-1] + 2 * radii[-1] + 4 * LANES, grid.dtype)

    def __call__(self, fields: Array) -> Array:
        if self._is_identity:
            return fields
        grid = self._grid
        for axis, (taps, sources) in enumerate(self._passes[:-1]):
            out = self._buffers[axis]
            _across_rows(
                fields, out, taps, sources, grid.box[axis], grid.strides[axis], grid.margin
            )
            fields = out
        out = self._buffers[-1]
        _along_rows(fields, out, *self._passes[-1], grid.box[-1], grid.margin, self._line)
        grid.mirror(out)
        return out


@kernel
def _across_rows(
    u: Array, out: Array, taps: Array, sources: Array, box: int, stride: int, margin: int
) -> None:
    radius = len(taps) - 1
    width = max(_STRIP_VECTORS // (4 * radius + 4), 2) * 2 * LANES
    for block in range(margin * stride, u.size, box * stride):
        # Going down a strip of columns, the rows under the kernel stay in the first-level cache.
        for strip in range(0, stride, width):
            for row in range(len(sources) - 2 * radius):
                # Two vectors at a time share the look-ups. An odd last one is simply done twice.
                for column in range(strip, min(strip + width, stride), 2 * LANES):
                    i, j = block + column, block + min(column + LANES, stride - LANES)
                    first = taps[0] * load(u, i + row * stride)
                    second = taps[0] * load(u, j + row * stride)
                    for k in range(1, radius + 1):
                        above = sources[np.uintp(radius + row - k)] * stride
                        below = sources[np.uintp(radius + row + k)] * stride
                        first = fma(load(u, i + above) + load(u, i + below), taps[k], first)
                        second = fma(load(u, j + above) + load(u, j + below), taps[k], second)
                    store(out, i + row * stride, first)
                    store(out, j + row * stride, second)


@kernel
def _along_rows(
    u: Array, out: Array, taps: Array, sources: Array, box: int, margin: int, line: Array
) -> None:
    radius = len(taps) - 1
    length = len(sources) - 2 * radius
    # line[radius + x] holds column x of the box, so that stores stay aligned and inside the row.
    start = radius + margin
    for row in range(0, u.size, box):
        for x in range(0, box, LANES):
            store(line, radius + x, load(u, row + x))
        for k in range(radius):
            line[margin + k] = line[start + sources[k]]
            line[start + length + k] = line[start + sources[radius + length + k]]
        for x in range(0, box, 2 * LANES):
            i, j = radius + x, radius + min(x + LANES, box - LANES)
            first, second = taps[0] * load(line, i), taps[0] * load(line, j)
            for k in range(1, radius + 1):
                first = fma(load(line, i - k) + load(line, i + k), taps[k], first)
                second = fma(load(line, j - k) + load(line, j + k), taps[k], second)
            store(out, row + i - radius, first)
            store(out, row + j - radius, second)
