"""What a spatial operator is. Operators see one tile at a time and know nothing of time loops."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import numpy as np

from skdiffusion.numerics._engine.gaps import Gaps
from skdiffusion.numerics._engine.grid import Array, Grid, Spacing

# step(u, out, dt, n) records the kernels that write u + dt * du/dt into out. n counts the steps
# taken so far.
Step = Callable[[Array, Array, float, int], None]

# How deep gaps are filled for an operator that states no reach.
_GLOBAL_DEPTH = 16


def laplacian_limit(spacing: Spacing) -> float:
    """The largest stable explicit step of the heat equation."""
    return 1 / (2 * sum(h**-2 for h in spacing))


class Operator(ABC):
    """The right side of an evolution equation."""

    #: The largest dt at which explicit steps are stable.
    step_limit: float = math.inf
    #: How many pixels one step can carry information, or None if it needs the whole sample.
    reach: int | tuple[int, ...] | None = 1
    #: What to tell a user who asks for tiles when `reach` is None.
    why_global = "this operator depends on the whole image"
    #: Width of the ghost margin that the kernels read.
    margin = 1
    #: Further fields per channel that are carried from step to step, such as a velocity.
    memory = 0
    #: Roughly how many fields per channel a step touches, which sizes the tiles.
    footprint = 2
    #: The time of a step, counted in fields touched, where that is far more than `footprint`.
    effort: int | None = None
    #: From this step on, every step records the same calls.
    steady_from: float = 0
    #: Data for each pixel, as arrays shaped (1, fields, *spatial). Axes of length 1 are broadcast.
    inputs: tuple[Array, ...] = ()
    #: Whether its thresholds heed `grid.inverse_noise`.
    follows_noise = False
    #: Whether its steps read `grid.original`.
    reads_original = False

    @abstractmethod
    def bind(self, grid: Grid) -> Step:
        """Take scratch fields from the grid and return the explicit step."""

    def omitting_nan(self) -> "Operator":
        """The same for images with missing pixels, which stay NaN and lend nothing to the rest."""
        return _Bridged(self)


class LinearSystem(Protocol):
    """A diffusion du/dt = A u whose coefficients are held fixed."""

    def apply(self, u: Array, out: Array, dt: float) -> None:
        """Record the kernels that write u + dt A u into out."""


Freeze = Callable[[Array, int], LinearSystem]


class DiffusionOperator(Operator):
    """du/dt = A(u) u with a symmetric A, which the FED solver needs."""

    @abstractmethod
    def linearise(self, grid: Grid) -> Freeze:
        """Return the function that computes A from u at step n."""

    def bind(self, grid: Grid) -> Step:
        freeze = self.linearise(grid)
        return lambda u, out, dt, n: freeze(u, n).apply(u, out, dt)


class _Bridged(DiffusionOperator):
    """An operator that sees the gaps filled in from their edges."""

    def __init__(self, inner: Operator) -> None:
        self._inner, reach = inner, inner.reach
        self._depth = _GLOBAL_DEPTH if reach is None else int(np.max(reach))
        if isinstance(reach, tuple):
            self.reach = tuple(r + self._depth for r in reach)
        else:
            self.reach = reach and 2 * reach
        self.footprint, self.effort = inner.footprint + 2, (inner.effort or inner.footprint) + 8
        for name in (
            "step_limit",
            "why_global",
            "margin",
            "memory",
            "steady_from",
            "follows_noise",
        ):
            setattr(self, name, getattr(inner, name))

    def bind(self, grid: Grid) -> Step:
        return Gaps(grid).bridge(self._inner.bind(grid), lambda n: self._depth)

    def linearise(self, grid: Grid) -> Freeze:
        gaps, freeze = Gaps(grid), cast(DiffusionOperator, self._inner).linearise(grid)

        def freeze_filled(u: Array, n: int) -> LinearSystem:
            gaps.note(u)
            gaps.fill(u, self._depth)
            return _BridgedSystem(gaps, freeze(u, n))

        return freeze_filled


class _BridgedSystem(NamedTuple):
    gaps: Gaps
    system: LinearSystem

    def apply(self, u: Array, out: Array, dt: float) -> None:
        self.gaps.fill(u, 1)
        self.system.apply(u, out, dt)
        self.gaps.reopen(out)


class NumpyOperator(Operator):
    """A PDE of your own, written with NumPy or SciPy.

    Parameters
    ----------
    rate : callable
        Maps one sample ``u``, shaped ``(channels, *spatial)``, to du/dt. It treats the edges of
        ``u`` as the borders of the image and must not change ``u``.
    step_limit : float
        The largest ``dt`` at which ``u += dt * rate(u)`` is stable.
    reach : int or None, default=None
        How far, in pixels, ``rate`` looks from each pixel. Stating it lets large images be cut
        into tiles, for threads and for Dask. ``None`` means that it needs the whole sample.
    """

    footprint = 8
    why_global = "its operator states no reach"

    def __init__(
        self, rate: Callable[[Array], Array], *, step_limit: float, reach: int | None = None
    ) -> None:
        if not step_limit > 0:
            raise ValueError(f"step_limit must be positive, not {step_limit!r}.")
        self._rate, self.step_limit, self.reach = rate, step_limit, reach

    def bind(self, grid: Grid) -> Step:
        def step(u: Array, out: Array, dt: float) -> None:
            before, after = grid.interior(u).swapaxes(0, 1), grid.interior(out).swapaxes(0, 1)
            for sample, result in zip(before, after, strict=True):
                rate = np.asarray(self._rate(sample))
                if rate.shape != sample.shape:
                    raise ValueError(
                        f"rate returned shape {rate.shape} for u of shape {sample.shape}."
                    )
                np.add(sample, dt * rate, out=result)

        return lambda u, out, dt, n: grid.program.add_python(lambda: step(u, out, dt))
