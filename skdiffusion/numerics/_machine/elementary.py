"""Powers and logarithms of vectors. The C library's work on one number at a time."""

import math

from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.vectors import (
    Vector,
    biased_exponent,
    bits_to_exponent,
    fma,
    full,
    is_single,
    maximum,
)

LOG2_E = 1 / math.log(2)

# 2**x on [-1/2, 1/2], highest power first: a minimax fit good to 2e-7, and the Taylor series.
_EXP2_SINGLE = (1.32647e-3, 9.671513e-3, 5.5507337e-2, 0.24022242, 0.69314698, 1.0)
_EXP2_DOUBLE = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))
# log2((1 + x) / (1 - x)) / x as a series in x**2.
_LOG2_DOUBLE = tuple(2 * LOG2_E / (2 * k + 1) for k in range(9, -1, -1))
_LOG2_SINGLE = _LOG2_DOUBLE[-4:]


@inline
def _polynomial(x: Vector, coefficients: tuple[float, ...]) -> Vector:
    result = full(x, coefficients[0])
    for k in range(1, len(coefficients)):
        result = fma(result, x, coefficients[k])
    return result


@inline
def _rounding_offset(x: Vector) -> float:
    """Adding this rounds x, and leaves the biased exponent of 2**x in the lowest bits."""
    return 1.5 * 2.0**23 + 127 if is_single(x) else 1.5 * 2.0**52 + 1023


@inline
def split_exponent(x: Vector) -> tuple[Vector, Vector]:
    """x less its nearest integer n, and 2**n, which is exactly 0 where it would underflow."""
    x = maximum(x, -127.0 if is_single(x) else -1023.0)
    rounded = x + _rounding_offset(x)
    return x - (rounded - _rounding_offset(x)), bits_to_exponent(rounded)


@inline
def exp2_of_fraction(x: Vector) -> Vector:
    """2**x for x in [-1/2, 1/2]."""
    if is_single(x):
        return _polynomial(x, _EXP2_SINGLE)
    return _polynomial(x, _EXP2_DOUBLE)


@inline
def exp2(x: Vector) -> Vector:
    """2**x for x below the overflow threshold."""
    fraction, power = split_exponent(x)
    return exp2_of_fraction(fraction) * power


@inline
def log2(x: Vector) -> Vector:
    """The binary logarithm of x in [1e-30, 1e30]."""
    exponent = biased_exponent(x * math.sqrt(2.0)) - (127.0 if is_single(x) else 1023.0)
    mantissa = x * bits_to_exponent(_rounding_offset(x) - exponent)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    if is_single(x):
        return fma(ratio, _polynomial(ratio * ratio, _LOG2_SINGLE), exponent)
    return fma(ratio, _polynomial(ratio * ratio, _LOG2_DOUBLE), exponent)
