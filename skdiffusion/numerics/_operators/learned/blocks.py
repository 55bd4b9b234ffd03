"""Small matrix products on a block of pixels, which stays in the first-level cache.

A block is an array with one row for each quantity and `WIDTH` columns, one for each pixel.
"""

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.vectors import (
    HAS_WIDE_REGISTERS,
    LANES,
    Vector,
    fma,
    full,
    load,
    repeat,
    store,
)

WIDTH = 2 * LANES
#: A product computes this many rows at once.
ROWS = 4
# Sums for both vectors of a row keep the processor busier, but AVX2 has no room for them.
_AT_ONCE = WIDTH if HAS_WIDE_REGISTERS else LANES

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def add(field: Array, i: int, term: Vector) -> None:
    store(field, i, load(field, i) + term)


@inline
def get_four(block: Array, row: int, step: int) -> Four:
    i, down = row * WIDTH, step * WIDTH
    return (
        load(block, i),
        load(block, i + down),
        load(block, i + 2 * down),
        load(block, i + 3 * down),
    )


@inline
def put_four(block: Array, row: int, step: int, values: Four) -> None:
    i, down = row * WIDTH, step * WIDTH
    store(block, i, values[0])
    store(block, i + down, values[1])
    store(block, i + 2 * down, values[2])
    store(block, i + 3 * down, values[3])


@inline
def repeat_four(matrix: Array, i: int, step: int) -> Four:
    first, second = repeat(matrix, i), repeat(matrix, i + step)
    return first, second, repeat(matrix, i + 2 * step), repeat(matrix, i + 3 * step)


@inline
def fma_four(v: Vector, w: Four, sums: Four) -> Four:
    first, second = fma(v, w[0], sums[0]), fma(v, w[1], sums[1])
    return first, second, fma(v, w[2], sums[2]), fma(v, w[3], sums[3])


@inline
def multiply(matrix: Array, x: Array, out: Array, accumulates: bool) -> None:
    """out = matrix @ x, or out += it. The matrix is read on to a multiple of `ROWS` rows."""
    down, right = matrix.strides[0] // matrix.itemsize, matrix.strides[1] // matrix.itemsize
    zero = full(x, 0.0)
    for row in range(0, len(matrix), ROWS):
        for column in range(0, WIDTH, _AT_ONCE):
            first = second = zero, zero, zero, zero
            if accumulates:
                first = get_four(out[:, column:], row, 1)
                if _AT_ONCE > LANES:
                    second = get_four(out[:, LANES:], row, 1)
            for k in range(matrix.shape[1]):
                w = repeat_four(matrix, row * down + k * right, down)
                first = fma_four(load(x, k * WIDTH + column), w, first)
                if _AT_ONCE > LANES:
                    second = fma_four(load(x, k * WIDTH + LANES), w, second)
            put_four(out[:, column:], row, 1, first)
            if _AT_ONCE > LANES:
                put_four(out[:, LANES:], row, 1, second)
