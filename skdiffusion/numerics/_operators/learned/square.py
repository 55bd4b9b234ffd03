"""The 7 x 7 neighbours of sixteen pixels, folded into four classes: even or odd in y and in x."""

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.vectors import Vector, fma, full, load, store
from skdiffusion.numerics._operators.learned.blocks import WIDTH, add, put_four

RADIUS = 3
#: Each class has this many rows of scratch, of which it fills these.
CLASS_SIZE, FILLED = 16, (15, 9, 12, 12)
# The classes, named for y and then x. The first two serve the even filters.
_EVEN_EVEN, _ODD_ODD, _ODD_EVEN, _EVEN_ODD = range(0, 4 * CLASS_SIZE, CLASS_SIZE)
# In a class the quadrant comes first, and then the one or two half axes on which it is not zero.
_AXIS, _SECOND_AXIS = RADIUS**2, RADIUS**2 + RADIUS


def class_weights(filters: Array, is_odd: bool) -> list[Array]:
    """The weights of even or of odd filters on each of the two classes that they see."""
    blocks = []
    for sign in (1, -1):
        half = ((filters + sign * filters[..., ::-1]) / 2)[:, RADIUS:, RADIUS:]
        columns = [half[:, 1:, 1:].reshape(len(filters), -1)]
        if sign == 1:
            columns.append(half[:, 1:, 0])
        if (sign == 1) != is_odd:
            columns.append(half[:, 0, 1:])
        blocks.append(np.hstack(columns))
    return blocks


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
            put_four(folded, y * RADIUS + x, CLASS_SIZE, of_even + of_odd)
    for k in range(RADIUS):
        even, odd = _opposites(u, i, (k + 1) * down, centre)
        store(folded, (_EVEN_EVEN + _AXIS + k) * WIDTH, even)
        store(folded, (_ODD_EVEN + _AXIS + k) * WIDTH, odd)
        even, odd = _opposites(u, i, (k + 1) * right, centre)
        store(folded, (_EVEN_EVEN + _SECOND_AXIS + k) * WIDTH, even)
        store(folded, (_EVEN_ODD + _AXIS + k) * WIDTH, odd)


@inline
def _unfold_column(folded: Array, i: int, down: int, x: int, sign: float, flow: Array) -> None:
    """One column of neighbours, whose middle is at i. `sign` is the side that it lies on."""
    for y in range(RADIUS):
        j = (y * RADIUS + x) * WIDTH
        even = fma(load(folded, _EVEN_ODD * WIDTH + j), sign, load(folded, _EVEN_EVEN * WIDTH + j))
        odd = fma(load(folded, _ODD_ODD * WIDTH + j), sign, load(folded, _ODD_EVEN * WIDTH + j))
        add(flow, i + (y + 1) * down, even + odd)
        add(flow, i - (y + 1) * down, even - odd)
    even = load(folded, (_EVEN_EVEN + _SECOND_AXIS + x) * WIDTH)
    add(flow, i, fma(load(folded, (_EVEN_ODD + _AXIS + x) * WIDTH), sign, even))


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
        centre = fma(load(folded, (_EVEN_EVEN + k) * WIDTH), -4.0 if k < _AXIS else -2.0, centre)
    add(flow, i, centre)
    for y in range(RADIUS):
        even = load(folded, (_EVEN_EVEN + _AXIS + y) * WIDTH)
        odd = load(folded, (_ODD_EVEN + _AXIS + y) * WIDTH)
        add(flow, i + (y + 1) * down, even + odd)
        add(flow, i - (y + 1) * down, even - odd)
    for x in range(RADIUS):
        _unfold_column(folded, i - (x + 1) * right, down, x, -1.0, flow)
