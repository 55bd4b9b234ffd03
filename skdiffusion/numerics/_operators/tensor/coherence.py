"""From the structure tensor to the coherence-enhancing diffusion tensor, in place.

The eigenvector with eigenvalue mu gets alpha + (1 - alpha) exp(-1 / (mu_1 - mu)²), where mu_1 is
the largest eigenvalue. In 2-D that is Weickert's rule. In 3-D it smooths along fibres and within
sheets, and it is continuous where two eigenvalues meet.
"""

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.elementary import LOG2_E, exp2
from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    full,
    is_single,
    load,
    maximum,
    sqrt,
    store,
    where,
)
from skdiffusion.numerics._operators.structure_tensor import tiny

Triple = tuple[Vector, Vector, Vector]


@inline
def _gain(gap: Vector, alpha: float) -> Vector:
    return exp2(-LOG2_E / (gap * gap)) * (1 - alpha)


@kernel
def coherence_tensor_2d(tensor: Array, alpha: float) -> None:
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
def _turn(p: Vector, q: Vector, cosine: Vector, sine: Vector) -> tuple[Vector, Vector]:
    return fma(cosine, p, -sine * q), fma(sine, p, cosine * q)


@inline
def _jacobi_rotation(diagonal: Triple, off: Triple, rows: tuple[Triple, ...]) -> tuple[Vector, ...]:
    """Zero the entry between axes 0 and 1, then renumber the axes so the next pair comes first.

    `off[k]` is the entry that does not involve axis k, and `rows[k]` is the k-th eigenvector.
    """
    half_gap, entry = (diagonal[1] - diagonal[0]) * 0.5, off[2]
    root = abs(half_gap) + sqrt(fma(half_gap, half_gap, entry * entry))
    tangent = where(half_gap < 0.0, -entry, entry) / maximum(root, 1e-18)
    cosine = 1.0 / sqrt(fma(tangent, tangent, 1.0))
    sine = tangent * cosine
    with_0, with_1 = _turn(off[1], off[0], cosine, sine)
    p0, q0 = _turn(rows[0][0], rows[1][0], cosine, sine)
    p1, q1 = _turn(rows[0][1], rows[1][1], cosine, sine)
    p2, q2 = _turn(rows[0][2], rows[1][2], cosine, sine)
    return (
        (diagonal[1] + tangent * entry, diagonal[2], diagonal[0] - tangent * entry),
        (with_0, full(entry, 0.0), with_1),
        ((q0, q1, q2), rows[2], (p0, p1, p2)),
    )


@kernel
def coherence_tensor_3d(tensor: Array, alpha: float) -> None:
    size = tensor.shape[1]
    zero, one = full(tensor, 0.0), full(tensor, 1.0)
    for i in range(0, size, LANES):
        a, b, c = load(tensor, i), load(tensor, 3 * size + i), load(tensor, 5 * size + i)
        trace = a + b + c
        unit = 1.0 / maximum(trace, tiny(trace))
        mu = (a * unit, b * unit, c * unit)
        off = (
            load(tensor, 4 * size + i) * unit,
            load(tensor, 2 * size + i) * unit,
            load(tensor, size + i) * unit,
        )
        rows = ((one, zero, zero), (zero, one, zero), (zero, zero, one))
        # Jacobi's method converges quadratically; these reach the precision of the type.
        for _ in range(10 if is_single(trace) else 15):
            mu, off, rows = _jacobi_rotation(mu, off, rows)
        largest = maximum(mu[0], maximum(mu[1], mu[2]))
        gains = (
            _gain((largest - mu[0]) * trace, alpha),
            _gain((largest - mu[1]) * trace, alpha),
            _gain((largest - mu[2]) * trace, alpha),
        )
        j = i
        for p in range(3):
            for q in range(p, 3):
                entry = full(tensor, alpha if p == q else 0.0)
                for k in range(3):
                    entry = fma(gains[k] * rows[k][p], rows[k][q], entry)
                store(tensor, j, entry)
                j += size
