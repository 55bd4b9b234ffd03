"""The diffusivities g(s), where s = |gradient| / K. Kernels evaluate them on s squared."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.elementary import LOG2_E, exp2, log2
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import Program, instruction
from skdiffusion.numerics._machine.vectors import (
    LANES,
    Vector,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    store,
)

NAMES = ("exponential", "gaussian", "rational", "lorentz", "charbonnier", "tukey", "weickert")
EXPONENTIAL, GAUSSIAN, RATIONAL, LORENTZ, CHARBONNIER, TUKEY, WEICKERT = range(len(NAMES))
# For a Python function, kernels pass s squared through and NumPy finishes the job.
CUSTOM = len(NAMES)

# Makes the flux s g(s) peak at s = 1.
_WEICKERT_CONSTANT = 3.31488
_HUGE = 1e30
_PROBE = np.concatenate([[0.0], np.geomspace(1e-4, 1e4, 801)])


@inline
def diffusivity_of(kind: int, alpha: float, s2: Vector) -> Vector:
    if kind == RATIONAL:
        return 1.0 / (1.0 + s2)
    if kind == EXPONENTIAL:
        return exp2(s2 * -LOG2_E)
    if kind == GAUSSIAN:
        return exp2(s2 * (-LOG2_E / 2))
    if kind == CHARBONNIER:
        return 1.0 / sqrt(1.0 + s2)
    if kind == TUKEY:
        root = maximum(1.0 - s2, 0.0)
        return root * root
    if kind == WEICKERT:
        s4 = s2 * s2
        return 1.0 - exp2((-_WEICKERT_CONSTANT * LOG2_E) / (s4 * s4))
    if kind == LORENTZ:
        exponent = log2(minimum(maximum(s2, 1 / _HUGE), _HUGE)) * ((1 + alpha) / 2)
        return 1.0 / (1.0 + exp2(minimum(exponent, 120.0)))
    return s2


@inline
def _flux_slope(kind: int, alpha: float, s2: Vector, g: Vector) -> Vector:
    """The derivative of s g(s)."""
    if kind == RATIONAL:
        return g * fma(g, 2.0, -1.0)
    if kind == EXPONENTIAL:
        return g * (1.0 - 2.0 * s2)
    if kind == GAUSSIAN:
        return g * (1.0 - s2)
    if kind == CHARBONNIER:
        return g * g * g
    if kind == TUKEY:
        return maximum(1.0 - s2, 0.0) * (1.0 - 5.0 * s2)
    if kind == WEICKERT:
        s4 = s2 * s2
        return g - (1.0 - g) * (8 * _WEICKERT_CONSTANT) / maximum(s4 * s4, 1 / _HUGE)
    return g * (1.0 - (1 + alpha) * (1.0 - g))


@instruction
def _evaluate(s2: Array, out: Array, kind: int, alpha: float) -> None:
    for i in range(0, s2.size, LANES):
        store(out, i, diffusivity_of(kind, alpha, load(s2, i)))


@instruction
def _evaluate_slope(s2: Array, g: Array, out: Array, kind: int, alpha: float) -> None:
    for i in range(0, s2.size, LANES):
        store(out, i, _flux_slope(kind, alpha, minimum(load(s2, i), _HUGE), load(g, i)))


class Diffusivity:
    """One of `NAMES` or a function g(s); `alpha` is the Lorentz exponent."""

    def __init__(self, choice: str | Callable[[Array], Array], alpha: float = 1.0) -> None:
        self.alpha = float(alpha)
        self._function = None if isinstance(choice, str) else choice
        if isinstance(choice, str) and choice not in NAMES:
            raise ValueError(f"Unknown diffusivity {choice!r}. Choose from {', '.join(NAMES)}.")
        self.kind = NAMES.index(choice) if isinstance(choice, str) else CUSTOM
        self.largest = 1.0 if self._function is None else self._largest_custom_value()

    @cached_property
    def sharpens(self) -> bool:
        """Whether the flux s g(s) falls anywhere, so that steep edges get steeper."""
        if self._function is None:
            return self.kind != CHARBONNIER
        return bool(self.flux_slope(_PROBE).min() < -1e-6)

    def __call__(self, s: ArrayLike) -> Array:
        """g(s) for any array."""
        return self._curves(s)[0]

    def flux_slope(self, s: ArrayLike) -> Array:
        """The derivative of s g(s) for any array: the coefficient across an edge."""
        return self._curves(s)[1]

    def evaluate(self, program: Program, s2: Array, out: Array) -> None:
        """Record the filling of fields with g."""
        if self._function is None:
            program.add(_evaluate, s2, out, self.kind, self.alpha)
        else:
            program.add_python(lambda: np.copyto(out, self._call_function(_root(s2)), "unsafe"))

    def evaluate_slope(self, program: Program, s2: Array, g: Array, out: Array) -> None:
        """Record the filling of fields with the derivative of s g(s), given g."""

        def by_differences() -> None:
            s, step = _root(s2).astype(np.float64), 1e-5
            rise = self._call_function(s * (1 + step)) - self._call_function(s * (1 - step))
            out[...] = g + rise / (2 * step)

        if self._function is None:
            program.add(_evaluate_slope, s2, g, out, self.kind, self.alpha)
        else:
            program.add_python(by_differences)

    def _curves(self, s: ArrayLike) -> tuple[Array, Array]:
        s = np.asarray(s, np.float64)
        s2, g, slope = np.zeros((3, 1, -(-s.size // LANES) * LANES))
        s2[0, : s.size] = s.ravel() ** 2
        program = Program()
        self.evaluate(program, s2, g)
        self.evaluate_slope(program, s2, g, slope)
        program.run()
        return g[0, : s.size].reshape(s.shape), slope[0, : s.size].reshape(s.shape)

    def _call_function(self, s: Array) -> Array:
        assert self._function is not None
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._function(s), s.shape)

    def _largest_custom_value(self) -> float:
        try:
            values = self._call_function(_PROBE)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"diffusivity must map an array s to an array of the same shape: {error}"
            ) from error
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise ValueError(
                "diffusivity must be finite and not negative, but "
                f"g({_PROBE[bad][0]:g}) = {values[bad][0]:g}."
            )
        return float(values.max()) or 1.0


def _root(s2: Array) -> Array:
    # Margins hold rubbish, which a user's function should not have to survive.
    return np.sqrt(np.fmin(np.fmax(s2, 0), _HUGE))


def inverse_threshold(K: float, dtype: np.dtype) -> float:
    """1 / K, kept finite so that K = 0 stops all diffusion instead of making NaN."""
    largest = 1e30 if dtype.itemsize == 4 else 1e290
    return 1 / float(K) if 1 / largest < float(K) else largest
