"""Diffusion as an exchange along weighted links between neighbouring pixels."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from skdiffusion.numerics._grid import Array, Grid
from skdiffusion.numerics._jit import inline, kernel
from skdiffusion.numerics._simd import LANES, Vector, fma, full, load, store, where

Direction = tuple[int, ...]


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
        self.offsets = np.array(directions) @ np.array(grid.strides)
        n_copies = grid.channels if per_channel else 1
        self.weights = grid.fields(len(directions) * n_copies).reshape(len(directions), -1)
        self._grid = grid
        self._present: Array | None = None

    def as_channels(self, fields: Array) -> Array:
        """View fields with one row for each channel that shares the weights."""
        return fields.reshape(-1, self.weights.shape[1])

    def apply(self, u: Array, out: Array, dt: float) -> None:
        _exchange(self.as_channels(u), out, self.weights, self.offsets, dt)

    def cut(self, u: Array | None = None) -> None:
        """Drop the links that leave the image, and those that touch a NaN of u."""
        if self._present is None:
            fields = self._grid.fields(self.weights.shape[1] // self._grid.size)
            fields.fill(0)
            self._grid.interior(fields).fill(1)
            self._present = self.as_channels(fields)
            if u is not None:  # missing pixels never move
                self._present[0, np.isnan(self.as_channels(u)).any(axis=0)] = 0
        _cut(self.weights, self.offsets, self._present)


@inline
def _add_flux(weight: Vector, difference: Vector, change: Vector) -> Vector:
    # The far end of a dropped link may be NaN.
    return where(weight == 0.0, change, fma(weight, difference, change))


@kernel
def _exchange(u: Array, out: Array, weights: Array, offsets: Array, dt: float) -> None:
    size = u.shape[1]
    for i in range(0, size, LANES):
        for j in range(i, u.size, size):
            centre = load(u, j)
            ahead = behind = full(u, 0.0)
            for k in range(len(offsets)):
                link, offset = k * size + i, offsets[k]
                ahead = _add_flux(load(weights, link), load(u, j + offset) - centre, ahead)
                behind = _add_flux(
                    load(weights, link - offset), load(u, j - offset) - centre, behind
                )
            store(out, j, fma(ahead + behind, dt, centre))


@kernel
def _cut(weights: Array, offsets: Array, present: Array) -> None:
    size = weights.shape[1]
    for k in range(len(offsets)):
        for i in range(0, size, LANES):
            both = where(load(present, i) > 0.0, load(present, i + offsets[k]), 0.0)
            store(weights, k * size + i, where(both > 0.0, load(weights, k * size + i), 0.0))
