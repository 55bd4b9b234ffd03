"""Separable Gaussian smoothing on a grid, equal to `scipy.ndimage.gaussian_filter`."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, reflected_indices
from skdiffusion.numerics._engine.limits import check_amount
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    fma,
    full,
    load,
    prefetch,
    repeat,
    store,
    transpose,
    where,
)

_TRUNCATE = 4.0
_STRIP_VECTORS = 320
_LARGEST_UNROLLED_RADIUS = 4
# Wide kernels work on a copy of sixteen whole lines, at this many positions at once.
_OUTPUTS = 4


def gaussian_radii(sigma: float, spacing: Spacing) -> tuple[int, ...]:
    """How many pixels a Gaussian of this physical width reaches along each axis."""
    if not sigma:
        return (0,) * len(spacing)
    check_amount(_TRUNCATE * sigma / min(spacing), f"A Gaussian of width {sigma:g}")
    return tuple(int(_TRUNCATE * sigma / h + 0.5) for h in spacing)


@lru_cache(maxsize=256)
def _half_kernel(sigma: float, radius: int, dtype: np.dtype) -> Array | tuple[float, ...]:
    taps = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2) if radius else np.ones(1)
    taps /= 2 * taps.sum() - taps[0]
    if radius > _LARGEST_UNROLLED_RADIUS:
        return np.pad(taps, (0, -radius % _OUTPUTS)).astype(dtype)
    # The kernels are compiled for a tuple's length, with the loop over it unrolled.
    return tuple(taps.tolist())


class Gaussian:
    """Smooths one field at a time."""

    def __init__(self, grid: Grid, sigma: float, spacing: Spacing) -> None:
        radii = gaussian_radii(sigma, spacing)
        halves = [
            _half_kernel(sigma / h, r, grid.dtype) for h, r in zip(spacing, radii, strict=True)
        ]
        self._grid, self._radii = grid, [len(taps) - 1 for taps in halves]
        self._passes = list(
            zip(halves, map(reflected_indices, grid.shape, self._radii), strict=True)
        )

    def __call__(self, field: Array, out: Array) -> None:
        """Write the real pixels of `out`, which may be the field itself."""
        grid = self._grid
        for axis, (taps, sources) in enumerate(self._passes):
            box, stride = grid.box[axis], grid.strides[axis]
            is_wide = self._radii[axis] > _LARGEST_UNROLLED_RADIUS
            target = out
            work: tuple[object, ...]
            if stride > 1 and is_wide:
                loop, work = _wide_across_rows, (stride, self._lines)
            elif stride > 1:
                loop, work = _across_rows, (stride,)
                target = self._spare if field is out else out
            elif is_wide and grid.size >= LANES * box:
                loop, work = _wide_along_rows, (self._lines,)
            else:
                loop, work = _along_rows, (self._row,)
            grid.run(loop, field, target, taps, sources, box, grid.margin, *work)
            field = target

    @cached_property
    def _spare(self) -> Array:
        return self._grid.fields(1)

    @cached_property
    def _row(self) -> Array:
        return self._grid.scratch(1, self._grid.box[-1] + 2 * self._radii[-1] + LANES)[0]

    @cached_property
    def _lines(self) -> Array:
        longest = max(n + 2 * r for n, r in zip(self._grid.box, self._radii, strict=True))
        return self._grid.scratch(3, (longest + _OUTPUTS) * LANES)


def smoother(
    grid: Grid, n_fields: int, sigma: float, spacing: Spacing, *, omit_nan: bool = False
) -> Callable[[Array], Array]:
    """The function that smooths fields into a buffer of its own, with the margin mirrored.

    With `omit_nan` it averages over the pixels that are present.
    """
    if not any(gaussian_radii(sigma, spacing)):
        return lambda fields: fields
    gaussian, out = Gaussian(grid, sigma, spacing), grid.fields(n_fields)
    known = grid.fields(1) if omit_nan else None

    def smooth(fields: Array) -> Array:
        for k in range(n_fields):
            field, result = fields[k : k + 1], out[k : k + 1]
            if known is None:
                gaussian(field, result)
                continue
            grid.run(_split_known, field, result, known)
            gaussian(result, result)
            gaussian(known, known)
            grid.run(_divide, result, known)
        grid.mirror(out)
        return out

    return smooth


@instruction
def _split_known(u: Array, values: Array, known: Array) -> None:
    for i in range(0, u.size, LANES):
        value = load(u, i)
        store(values, i, where(value == value, value, 0.0))
        store(known, i, where(value == value, 1.0, full(u, 0.0)))


@instruction
def _divide(values: Array, divisors: Array) -> None:
    for i in range(0, values.size, LANES):
        store(values, i, load(values, i) / load(divisors, i))


@instruction
def _across_rows(
    u: Array, out: Array, taps: Array, sources: Array, box: int, margin: int, stride: int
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


@instruction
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


@inline
def _convolve_line(
    line: Array, taps: Array, length: int, out: Array, to: int, step: int, u: Array, upcoming: int
) -> None:
    """Vector n of the result is centred on vector n + radius of the line.

    Neighbouring results need the same vectors, which are handed on in registers. Meanwhile a later
    line is fetched from `u`.
    """
    radius = len(taps) - 1
    for n in range(0, length, _OUTPUTS):
        i = (n + radius) * LANES
        low_0 = high_0 = load(line, i)
        low_1 = high_1 = load(line, i + LANES)
        low_2 = high_2 = load(line, i + 2 * LANES)
        low_3 = high_3 = load(line, i + 3 * LANES)
        tap = repeat(taps, 0)
        a, b, c, d = tap * low_0, tap * low_1, tap * low_2, tap * low_3
        for first in range(1, radius + 1, _OUTPUTS):
            for j in range(_OUTPUTS):  # unrolled, so that handing on takes no instruction
                reach, tap = (first + j) * LANES, repeat(taps, first + j)
                low_0, low_1, low_2, low_3 = load(line, i - reach), low_0, low_1, low_2
                high_0, high_1, high_2 = high_1, high_2, high_3
                high_3 = load(line, i + reach + 3 * LANES)
                a, b = fma(low_0 + high_0, tap, a), fma(low_1 + high_1, tap, b)
                c, d = fma(low_2 + high_2, tap, c), fma(low_3 + high_3, tap, d)
        for k, result in enumerate((a, b, c, d)):
            if n + k < length:
                store(out, to + (n + k) * step, result)
                prefetch(u, upcoming + (n + k) * step)


@instruction
def _wide_across_rows(
    u: Array,
    out: Array,
    taps: Array,
    sources: Array,
    box: int,
    margin: int,
    stride: int,
    lines: Array,
) -> None:
    line, length = lines[0], len(sources) - 2 * (len(taps) - 1)
    for block in range(margin * stride, u.size, box * stride):
        for i in range(block, block + stride, LANES):
            for n in range(len(sources)):
                store(line, n * LANES, load(u, i + sources[n] * stride))
            upcoming = i + LANES if i + LANES < block + stride else block + box * stride
            _convolve_line(line, taps, length, out, i, stride, u, upcoming)


@instruction
def _wide_along_rows(
    u: Array, out: Array, taps: Array, sources: Array, box: int, margin: int, lines: Array
) -> None:
    """Turn bands of sixteen rows, since loads that straddle cache lines are half as fast."""
    line, result, last_band, radius = lines[0], lines[1], lines[2], len(taps) - 1
    length, start = len(sources) - 2 * radius, radius + margin
    # The last band overlaps the one before, so it is read before that is overwritten.
    last = u.size - LANES * box
    for x in range(0, box, LANES):
        transpose(u, last + x, box, last_band, (radius + x) * LANES, LANES)
    for top in range(0, u.size, LANES * box):
        if top >= last:
            line = last_band
        else:
            for x in range(0, box, LANES):
                transpose(u, top + x, box, line, (radius + x) * LANES, LANES)
        for k in range(radius):
            for n in (k, radius + length + k):
                store(line, (margin + n) * LANES, load(line, (start + sources[n]) * LANES))
        first, upcoming = margin * LANES, top + LANES * box
        _convolve_line(line[first:], taps, length, result, first, LANES, u, upcoming)
        for x in range(0, box, LANES):
            transpose(result, x * LANES, LANES, out, min(top, last) + x, box)
