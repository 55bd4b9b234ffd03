"""A bank of 7 x 7 filters that sum to zero and come in mirror pairs, applied to sixteen pixels.

The 48 neighbours of a pixel are folded into four classes, even or odd in y and in x. A filter that
is even or odd as a whole sees two of them, as p + q, and its mirror image gives p - q. So a filter
costs 12 multiplications instead of 49.
"""

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, repeat, store

SIDE = 7
RADIUS = SIDE // 2
#: A product keeps this many sums in registers, which is what AVX2 has room for.
ROWS = 4
#: Each class has this many rows of scratch.
CLASS_SIZE = 16
# The classes, named for y and then x. The first two serve the even filters.
_EVEN_EVEN, _ODD_ODD, _ODD_EVEN, _EVEN_ODD = range(0, 4 * CLASS_SIZE, CLASS_SIZE)
# In a class the quadrant comes first, and then the one or two half axes on which it is not zero.
_AXIS, _SECOND_AXIS = RADIUS**2, RADIUS**2 + RADIUS


def pack(matrix: Array, dtype: np.dtype) -> Array:
    """A matrix in the order in which `multiply` reads it."""
    padded = np.pad(matrix, [(0, -len(matrix) % ROWS), (0, 0)])
    return np.ascontiguousarray(padded.reshape(-1, ROWS, matrix.shape[1]).swapaxes(1, 2), dtype)


def fold_filters(filters: Array) -> list[Array]:
    """For each class, its weights in the first filter of each pair."""
    blocks = []
    for part, is_odd_in_y in zip(np.split(filters[::2], 2), (False, True), strict=True):
        for sign in (1, -1):
            half = ((part + sign * part[..., ::-1]) / 2)[:, RADIUS:, RADIUS:]
            columns = [half[:, 1:, 1:].reshape(len(part), -1)]
            if sign == 1:
                columns.append(half[:, 1:, 0])
            if (sign == 1) != is_odd_in_y:
                columns.append(half[:, 0, 1:])
            blocks.append(np.hstack(columns))
    return blocks


@inline
def multiply(matrix: Array, x: Array, x_start: int, out: Array, out_start: int) -> None:
    """out = matrix @ x for vectors of pixels, from the given rows of each."""
    for block in range(matrix.shape[0]):
        a = b = c = d = full(x, 0.0)
        for k in range(matrix.shape[1]):
            v, w = load(x, (x_start + k) * LANES), (block * matrix.shape[1] + k) * ROWS
            a, b = fma(v, repeat(matrix, w), a), fma(v, repeat(matrix, w + 1), b)
            c, d = fma(v, repeat(matrix, w + 2), c), fma(v, repeat(matrix, w + 3), d)
        _put_four(out, out_start + block * ROWS, 1, a, b, c, d)


@inline
def _put_four(out: Array, row: int, step: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(out, row * LANES, a)
    store(out, (row + step) * LANES, b)
    store(out, (row + 2 * step) * LANES, c)
    store(out, (row + 3 * step) * LANES, d)


@inline
def _opposites(u: Array, i: int, offset: int, centre: Vector) -> tuple[Vector, Vector]:
    near, far = load(u, i + offset) - centre, load(u, i - offset) - centre
    return near + far, near - far


@inline
def fold(u: Array, i: int, down: int, right: int, folded: Array) -> None:
    """Sort the neighbours, less the centre, into their classes."""
    centre = load(u, i)
    for y in range(RADIUS):
        for x in range(RADIUS):
            even, odd = _opposites(u, i, (y + 1) * down + (x + 1) * right, centre)
            mirror_even, mirror_odd = _opposites(u, i, (y + 1) * down - (x + 1) * right, centre)
            of_even = even + mirror_even, even - mirror_even
            of_odd = odd + mirror_odd, odd - mirror_odd
            _put_four(
                folded, y * RADIUS + x, CLASS_SIZE, of_even[0], of_even[1], of_odd[0], of_odd[1]
            )
    for k in range(RADIUS):
        even, odd = _opposites(u, i, (k + 1) * down, centre)
        store(folded, (_EVEN_EVEN + _AXIS + k) * LANES, even)
        store(folded, (_ODD_EVEN + _AXIS + k) * LANES, odd)
        even, odd = _opposites(u, i, (k + 1) * right, centre)
        store(folded, (_EVEN_EVEN + _SECOND_AXIS + k) * LANES, even)
        store(folded, (_EVEN_ODD + _AXIS + k) * LANES, odd)


@inline
def _add(flow: Array, i: int, term: Vector) -> None:
    store(flow, i, load(flow, i) + term)


@inline
def _unfold_column(folded: Array, i: int, down: int, x: int, sign: float, flow: Array) -> None:
    """One column of neighbours, whose middle is at i. `sign` is the side that it lies on."""
    for y in range(RADIUS):
        j = (y * RADIUS + x) * LANES
        even = fma(load(folded, _EVEN_ODD * LANES + j), sign, load(folded, _EVEN_EVEN * LANES + j))
        odd = fma(load(folded, _ODD_ODD * LANES + j), sign, load(folded, _ODD_EVEN * LANES + j))
        _add(flow, i + (y + 1) * down, even + odd)
        _add(flow, i - (y + 1) * down, even - odd)
    even = load(folded, (_EVEN_EVEN + _SECOND_AXIS + x) * LANES)
    _add(flow, i, fma(load(folded, (_EVEN_ODD + _AXIS + x) * LANES), sign, even))


@inline
def unfold(folded: Array, i: int, down: int, right: int, flow: Array) -> None:
    """Add the adjoint of `fold` to `flow`.

    Going from right to left, every pixel receives its terms in the same order wherever the vectors
    begin, so the rounding does not depend on the tiles.
    """
    for x in range(RADIUS - 1, -1, -1):
        _unfold_column(folded, i + (x + 1) * right, down, x, 1.0, flow)
    centre = full(folded, 0.0)
    for k in range(_AXIS + 2 * RADIUS):
        centre = fma(load(folded, (_EVEN_EVEN + k) * LANES), -4.0 if k < _AXIS else -2.0, centre)
    _add(flow, i, centre)
    for y in range(RADIUS):
        even = load(folded, (_EVEN_EVEN + _AXIS + y) * LANES)
        odd = load(folded, (_ODD_EVEN + _AXIS + y) * LANES)
        _add(flow, i + (y + 1) * down, even + odd)
        _add(flow, i - (y + 1) * down, even - odd)
    for x in range(RADIUS):
        _unfold_column(folded, i - (x + 1) * right, down, x, -1.0, flow)
