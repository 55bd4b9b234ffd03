"""From the structure tensor to the coherence-enhancing diffusion tensor, in place.

The eigenvector with eigenvalue mu gets alpha + (1 - alpha) exp(-1 / (mu_1 - mu)²), where mu_1 is
the largest eigenvalue. In 2-D that is Weickert's rule. In 3-D it smooths along fibres and within
sheets, and it is continuous where two eigenvalues meet.
"""

import math
from collections.abc import Callable

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._machine.elementary import LOG2_E, exp2
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    is_single,
    load,
    maximum,
    prefetch,
    sqrt,
    store,
    where,
)
from skdiffusion.numerics._operators.structure_tensor import tiny

# A symmetric matrix, as its entries (00, 01, 02, 11, 12, 22).
Matrix = tuple[Vector, ...]

_ROOT_3 = math.sqrt(3)
_CHUNK = 17 * LANES  # odd, so that the rows of the scratch do not collide in the cache


def steering(grid: Grid, alpha: float) -> Callable[[Array], None]:
    """The function that records the change of a structure tensor into a diffusion tensor."""
    if grid.ndim == 2:
        return lambda tensor: grid.run(_steer_2d, tensor, alpha)
    work = grid.scratch(9, _CHUNK)
    return lambda tensor: grid.run(_steer_3d, tensor, alpha, work)


@inline
def _gain(gap: Vector, alpha: float) -> Vector:
    return exp2(-LOG2_E / (gap * gap)) * (1 - alpha)


@instruction
def _steer_2d(tensor: Array, alpha: float) -> None:
    size = tensor.shape[1]
    for i in range(0, size, LANES):
        a, b, c = load(tensor, i), load(tensor, size + i), load(tensor, 2 * size + i)
        trace = a + c
        unit = 1.0 / maximum(trace, tiny(trace))
        cosine, sine = (a - c) * unit, 2.0 * b * unit
        gap = sqrt(fma(cosine, cosine, sine * sine))
        half_gain = _gain(gap * trace, alpha) * 0.5
        tilt = half_gain / maximum(gap, tiny(gap))
        store(tensor, i, alpha + half_gain - tilt * cosine)
        store(tensor, size + i, -tilt * sine)
        store(tensor, 2 * size + i, alpha + half_gain + tilt * cosine)


@inline
def _combine(p: Vector, first: Matrix, q: Vector, second: Matrix, shift: Vector) -> Matrix:
    """p first + q second + shift I."""
    return (
        fma(p, first[0], fma(q, second[0], shift)),
        fma(p, first[1], q * second[1]),
        fma(p, first[2], q * second[2]),
        fma(p, first[3], fma(q, second[3], shift)),
        fma(p, first[4], q * second[4]),
        fma(p, first[5], fma(q, second[5], shift)),
    )


@inline
def _affine(m: Matrix, shift: Vector, factor: Vector) -> Matrix:
    """(m - shift I) factor."""
    a, d, f = m[0] - shift, m[3] - shift, m[5] - shift
    return a * factor, m[1] * factor, m[2] * factor, d * factor, m[4] * factor, f * factor


@inline
def _squared_norm(m: Matrix) -> Vector:
    mixed = fma(m[1], m[1], fma(m[2], m[2], m[4] * m[4]))
    return fma(mixed, 2.0, fma(m[0], m[0], fma(m[3], m[3], m[5] * m[5])))


@inline
def _adjugate(m: Matrix) -> Matrix:
    a, b, c, d, e, f = m
    return (
        fma(d, f, -e * e),
        fma(c, e, -b * f),
        fma(b, e, -c * d),
        fma(a, f, -c * c),
        fma(b, c, -a * e),
        fma(a, d, -b * b),
    )


@inline
def _isolated_eigenvalue(m: Matrix) -> Vector:
    """The one of largest magnitude, of a matrix with trace 0 and squared norm 6.

    It is the root of x³ - 3 x = det between √3 and 2 in magnitude, where Newton's method is safe.
    """
    minors = _adjugate(m)
    determinant = fma(m[0], minors[0], fma(m[1], minors[1], m[2] * minors[2]))
    size = abs(determinant)
    x = fma(size, (2 - _ROOT_3) / 2, _ROOT_3)
    for _ in range(2 if is_single(x) else 4):
        x = fma(x * x, x + x, size) / fma(x * x, 3.0, -3.0)
    return where(determinant < 0.0, -x, x)


@inline
def _load_matrix(tensor: Array, i: int) -> Matrix:
    size = tensor.shape[1]
    first_row = load(tensor, i), load(tensor, size + i), load(tensor, 2 * size + i)
    rest = load(tensor, 3 * size + i), load(tensor, 4 * size + i), load(tensor, 5 * size + i)
    return first_row + rest


@inline
def _store_matrix(tensor: Array, i: int, m: Matrix) -> None:
    for k in range(6):
        store(tensor, k * tensor.shape[1] + i, m[k])


@inline
def _tolerance(like: Vector) -> float:
    """Eigenvalues that are closer than this, relative to their size, are equal but for rounding."""
    return 1e-5 if is_single(like) else 1e-14


@inline
def _normalise(j: Matrix) -> tuple[Matrix, Vector]:
    """Shift and scale to trace 0 and squared norm 6. Also return the unit of the eigenvalues."""
    mean = (j[0] + j[3] + j[5]) * (1 / 3)
    j = _affine(j, mean, 1.0 / maximum(mean, tiny(mean)))  # so that no square overflows
    spread = sqrt(_squared_norm(j) * (1 / 6))
    j = _affine(j, (j[0] + j[3] + j[5]) * (1 / 3), 1.0 / maximum(spread, _tolerance(spread)))
    return j, where(spread > _tolerance(spread), spread * mean, 0.0)


@inline
def _split(j: Matrix, isolated: Vector) -> tuple[Matrix, Matrix, Vector]:
    """The projector of the isolated eigenvalue, and the other two as -isolated / 2 ± half_gap.

    The second matrix has the eigenvalues 0 and ± half_gap.
    """
    one = full(isolated, 1.0)
    minors = _adjugate(_affine(j, isolated, one))
    projector = _affine(minors, full(one, 0.0), 1.0 / (minors[0] + minors[3] + minors[5]))
    rest = _combine(one, j, isolated * -1.5, projector, isolated * 0.5)
    return projector, rest, sqrt(_squared_norm(rest) * 0.5)


@inline
def _gains(isolated: Vector, half_gap: Vector, unit: Vector, alpha: float) -> tuple[Vector, ...]:
    """For the isolated eigenvalue, and for the upper and the lower of the other two."""
    is_largest, distance = isolated > 0.0, abs(isolated) * 1.5
    gap = where(half_gap > _tolerance(half_gap), half_gap + half_gap, 0.0)
    middle = _gain(where(is_largest, distance - half_gap, gap) * unit, alpha)
    smallest = _gain((distance + half_gap) * unit, alpha)
    upper, lower = where(is_largest, middle, 0.0), where(is_largest, smallest, middle)
    return where(is_largest, 0.0, smallest), upper, lower


@instruction
def _steer_3d(tensor: Array, alpha: float, work: Array) -> None:
    """With no eigenvectors, and accurate also where eigenvalues meet.

    One eigenvalue is always well apart from the others, so the projector onto its eigenvector is
    well conditioned, and what is left is a 2-D problem. The work is done in short loops over
    `_CHUNK` pixels, since the processor cannot overlap the turns of one long loop.
    """
    projectors, unit, isolated, half_gap = work[:6], work[6], work[7], work[8]
    for start in range(0, tensor.shape[1], _CHUNK):
        length = min(_CHUNK, tensor.shape[1] - start)
        for i in range(0, length, LANES):
            j, scale = _normalise(_load_matrix(tensor, start + i))
            _store_matrix(tensor, start + i, j)
            store(unit, i, scale)
        for i in range(0, length, LANES):
            store(isolated, i, _isolated_eigenvalue(_load_matrix(tensor, start + i)))
        for i in range(0, length, LANES):
            projector, rest, size = _split(_load_matrix(tensor, start + i), load(isolated, i))
            _store_matrix(projectors, i, projector)
            _store_matrix(tensor, start + i, rest)
            store(half_gap, i, size)
            for k in range(6):
                prefetch(tensor, k * tensor.shape[1] + start + _CHUNK + i)
        for i in range(0, length, LANES):
            size = load(half_gap, i)
            own, upper, lower = _gains(load(isolated, i), size, load(unit, i), alpha)
            shared = (upper + lower) * 0.5
            tilt = (upper - shared) / maximum(size, _tolerance(size))
            projector, rest = _load_matrix(projectors, i), _load_matrix(tensor, start + i)
            result = _combine(own - shared, projector, tilt, rest, shared + alpha)
            _store_matrix(tensor, start + i, result)
