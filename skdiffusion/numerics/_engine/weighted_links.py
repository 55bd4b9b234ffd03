"""Diffusion as an exchange along weighted links between neighbouring pixels."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import product
from operator import mul
from typing import Self

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._engine.operator import DiffusionOperator, Freeze
from skdiffusion.numerics._machine.jit import inline
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, Vector, fma, full, load, store, where

Direction = tuple[int, ...]
Offsets = tuple[int, ...]


@cache
def link_directions(ndim: int, connectivity: int, axes: tuple[int, ...]) -> tuple[Direction, ...]:
    """One of each pair of opposite neighbours that differ in at most `connectivity` of `axes`."""
    choices = [(1, 0, -1) if axis in axes else (0,) for axis in range(ndim)]
    forward = (d for d in product(*choices) if d > (0,) * ndim)
    return tuple(d for d in forward if sum(map(abs, d)) <= connectivity)


class Links:
    """`weights[k, i]` joins pixel i to pixel i + offsets[k].

    Channels share the weights. With `per_channel` each has its own, as if the channels were
    further samples of one field.
    """

    def __init__(
        self, grid: Grid, directions: Sequence[Direction], *, per_channel: bool = False
    ) -> None:
        # A tuple, so that kernels are compiled with their loop over the links unrolled.
        self.offsets = tuple(sum(map(mul, d, grid.strides)) for d in directions)
        n_copies = grid.channels if per_channel else 1
        self.weights = grid.fields(len(directions) * n_copies).reshape(len(directions), -1)
        self._grid = grid

    def as_channels(self, fields: Array) -> Array:
        """View fields with one row for each channel that shares the weights."""
        return fields.reshape(-1, self.weights.shape[1])

    def apply(self, u: Array, out: Array, dt: float) -> None:
        self._grid.run(_exchange, u, out, self.weights, self.offsets, dt)

    def cut(self, u: Array | None = None) -> None:
        """Drop the links that leave the image, and those that touch a NaN of u."""
        self._grid.run(_cut, self.weights, self.offsets, self.presence(u))

    def presence(self, u: Array | None = None) -> Array:
        """A field that is 1 on the real pixels, but for the NaN of u, and 0 elsewhere."""
        if u is None:
            return self._real
        self._grid.run(_find_present, self.as_channels(u), self._real, self._present)
        return self._present

    @cached_property
    def _real(self) -> Array:
        return self.as_channels(self._grid.real_pixels(self.weights.shape[1] // self._grid.size))

    @cached_property
    def _present(self) -> Array:
        return self._grid.scratch(1, self.weights.shape[1])


# weigh(u, n) records the kernels that fill in the links' weights at step n.
Weigh = Callable[[Array, int], None]


class LinkDiffusion(DiffusionOperator):
    """A diffusion that is an exchange along links, which the AOS solver needs."""

    directions: tuple[Direction, ...]
    _omit_nan = False

    def omitting_nan(self) -> Self:
        """The links to a missing pixel are dropped, which conserves the mean of the others."""
        twin = copy.copy(self)
        twin._omit_nan = True
        return twin

    @abstractmethod
    def links(self, grid: Grid, numbers: Sequence[int], is_sealed: bool) -> tuple[Links, Weigh]:
        """The links of the directions with these numbers. If sealed, none may leave the image."""

    def linearise(self, grid: Grid) -> Freeze:
        links, weigh = self.links(grid, range(len(self.directions)), is_sealed=False)

        def freeze(u: Array, n: int) -> Links:
            weigh(u, n)
            return links

        return freeze


@instruction
def _find_present(u: Array, real: Array, present: Array) -> None:
    for i in range(0, real.size, LANES):
        result = load(real, i)
        for j in range(i, u.size, real.size):
            result = where(load(u, j) == load(u, j), result, 0.0)
        store(present, i, result)


@inline
def if_present(weight: Vector, present: Array, i: int, offset: int) -> Vector:
    """The weight of a link, or 0 if either end is absent."""
    far_end = where(load(present, i) > 0.0, load(present, i + offset), 0.0)
    return where(far_end > 0.0, weight, 0.0)


@inline
def _add_flux(weight: Vector, difference: Vector, change: Vector) -> Vector:
    # The far end of a dropped link may be NaN.
    return where(weight == 0.0, change, fma(weight, difference, change))


@inline
def _exchanged(u: Array, start: int, i: int, weights: Array, offsets: Offsets, dt: float) -> Vector:
    j = start + i
    centre = load(u, j)
    ahead = behind = full(u, 0.0)
    for k in range(len(offsets)):
        link, offset = k * weights.shape[1] + i, offsets[k]
        ahead = _add_flux(load(weights, link), load(u, j + offset) - centre, ahead)
        behind = _add_flux(load(weights, link - offset), load(u, j - offset) - centre, behind)
    return fma(ahead + behind, dt, centre)


@instruction
def _exchange(u: Array, out: Array, weights: Array, offsets: Offsets, dt: float) -> None:
    size = weights.shape[1]
    n_in_triples = u.size // size // 3 * 3
    # With no store between them, three channels share the loads of the weights.
    for channel in range(0, n_in_triples, 3):
        start = channel * size
        for i in range(0, size, LANES):
            red = _exchanged(u, start, i, weights, offsets, dt)
            green = _exchanged(u, start + size, i, weights, offsets, dt)
            blue = _exchanged(u, start + 2 * size, i, weights, offsets, dt)
            store(out, start + i, red)
            store(out, start + size + i, green)
            store(out, start + 2 * size + i, blue)
    for start in range(n_in_triples * size, u.size, size):
        for i in range(0, size, LANES):
            store(out, start + i, _exchanged(u, start, i, weights, offsets, dt))


@instruction
def _cut(weights: Array, offsets: Offsets, present: Array) -> None:
    size = weights.shape[1]
    for k in range(len(offsets)):
        for i in range(0, size, LANES):
            store(
                weights,
                k * size + i,
                if_present(load(weights, k * size + i), present, i, offsets[k]),
            )
