"""The 5 x 5 x 5 neighbours of sixteen voxels, folded into eight classes: even or odd in each axis.

Bit 0 of a class's number says that it is odd in x, bit 1 in y, and bit 2 as a whole. A class has a
row for each point of the first octant, less those on the planes across which it is odd.
"""

from itertools import product

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.vectors import Vector, fma, full, load, store
from skdiffusion.numerics._operators.learned.blocks import WIDTH, Four, add

RADIUS = 2
_SPAN = RADIUS + 1
#: Each class has this many rows of scratch, of which it fills these.
CLASS_SIZE, FILLED = 32, (27, 12, 12, 12, 18, 18, 18, 8)


def class_weights(filters: Array, is_odd: bool) -> list[Array]:
    """The weights of even or of odd filters on each of the four classes that they see."""
    blocks = []
    for odd_y, odd_x in product((0, 1), repeat=2):
        part = (filters + (-1) ** odd_x * filters[..., ::-1]) / 2
        part = (part + (-1) ** odd_y * part[..., ::-1, :]) / 2
        octant = part[:, RADIUS + (is_odd ^ odd_y ^ odd_x) :, RADIUS + odd_y :, RADIUS + odd_x :]
        blocks.append(np.reshape(octant, (len(filters), -1)))
    return blocks


@inline
def _place(z: int, y: int, x: int, odd_z: int, odd_y: int, odd_x: int) -> int:
    """Where a point lies in a class."""
    number = 4 * (odd_z ^ odd_y ^ odd_x) + 2 * odd_y + odd_x
    row = ((z - odd_z) * (_SPAN - odd_y) + y - odd_y) * (_SPAN - odd_x) + x - odd_x
    return (number * CLASS_SIZE + row) * WIDTH


@inline
def _fold_line(u: Array, i: int, offset: int, centre: Vector) -> tuple[Vector, Vector]:
    near = load(u, i + offset) - centre
    if offset == 0:
        return near, near
    far = load(u, i - offset) - centre
    return near + far, near - far


@inline
def _fold_plane(u: Array, i: int, deep: int, down: int, centre: Vector) -> Four:
    """The parts that are odd in neither z nor y, in y, in z, and in both."""
    even, odd = _fold_line(u, i + deep, down, centre)
    if deep == 0:
        return even, odd, even, odd
    far_even, far_odd = _fold_line(u, i - deep, down, centre)
    return even + far_even, odd + far_odd, even - far_even, odd - far_odd


@inline
def _put(folded: Array, z: int, y: int, x: int, odd_x: int, parts: Four) -> None:
    store(folded, _place(z, y, x, 0, 0, odd_x), parts[0])
    if y:
        store(folded, _place(z, y, x, 0, 1, odd_x), parts[1])
    if z:
        store(folded, _place(z, y, x, 1, 0, odd_x), parts[2])
    if y and z:
        store(folded, _place(z, y, x, 1, 1, odd_x), parts[3])


@inline
def fold(u: Array, i: int, deep: int, down: int, right: int, folded: Array) -> None:
    """Sort the neighbours, less the centre, into their classes."""
    centre = load(u, i)
    for z in range(_SPAN):
        for y in range(_SPAN):
            _put(folded, z, y, 0, 0, _fold_plane(u, i, z * deep, y * down, centre))
            for x in range(1, _SPAN):
                a = _fold_plane(u, i + x * right, z * deep, y * down, centre)
                b = _fold_plane(u, i - x * right, z * deep, y * down, centre)
                _put(folded, z, y, x, 0, (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]))
                _put(folded, z, y, x, 1, (a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]))


@inline
def _part(folded: Array, z: int, y: int, x: int, odd_z: int, odd_y: int) -> Vector:
    """The two classes that differ in x, joined at this x, which may be negative."""
    even = load(folded, _place(z, y, abs(x), odd_z, odd_y, 0))
    if x == 0:
        return even
    return fma(load(folded, _place(z, y, abs(x), odd_z, odd_y, 1)), 1.0 if x > 0 else -1.0, even)


@inline
def _unfold_line(even: Vector, odd: Vector, i: int, deep: int, flow: Array) -> None:
    add(flow, i + deep, even + odd)
    add(flow, i - deep, even - odd)


@inline
def _unfold_plane(folded: Array, i: int, deep: int, down: int, x: int, flow: Array) -> None:
    add(flow, i, _part(folded, 0, 0, x, 0, 0))
    for k in range(1, _SPAN):
        _unfold_line(_part(folded, 0, k, x, 0, 0), _part(folded, 0, k, x, 0, 1), i, k * down, flow)
        _unfold_line(_part(folded, k, 0, x, 0, 0), _part(folded, k, 0, x, 1, 0), i, k * deep, flow)
    for z in range(1, _SPAN):
        for y in range(1, _SPAN):
            a, b = _part(folded, z, y, x, 0, 0), _part(folded, z, y, x, 0, 1)
            c, d = _part(folded, z, y, x, 1, 0), _part(folded, z, y, x, 1, 1)
            _unfold_line(a + b, c + d, i + y * down, z * deep, flow)
            _unfold_line(a - b, c - d, i - y * down, z * deep, flow)


@inline
def unfold(folded: Array, i: int, deep: int, down: int, right: int, flow: Array) -> None:
    """Add the adjoint of `fold` to `flow`, from right to left like `square.unfold`."""
    centre = full(folded, 0.0)
    store(folded, 0, centre)
    for z in range(_SPAN):
        for y in range(_SPAN):
            for x in range(_SPAN):
                copies = (1 + min(z, 1)) * (1 + min(y, 1)) * (1 + min(x, 1))
                centre = fma(load(folded, _place(z, y, x, 0, 0, 0)), -copies, centre)
    store(folded, 0, centre)
    for x in range(RADIUS, -_SPAN, -1):
        _unfold_plane(folded, i + x * right, deep, down, x, flow)
