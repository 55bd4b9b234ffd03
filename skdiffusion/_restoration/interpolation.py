"""Harmonic and biharmonic interpolation: Δu = 0 or Δ²u = 0 in the gaps, with reflecting borders.

The missing pixels are the only unknowns, so the work follows their number. Conjugate gradients fill
thin gaps in a few dozen iterations. A multigrid cycle, whose coarse grids cover only the inside of
large holes, lets those converge about as soon.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from skdiffusion._gate import Array
from skdiffusion._restoration.thin_gaps import fill_thin_gaps
from skdiffusion.numerics._internal import Shape

#: A coarse cell's basis function, by the offset from its first pixel: the quadratic B-spline, which
#: is the narrowest that is smooth enough for the biharmonic energy.
_SPLINE = {-1: 0.25, 0: 0.75, 1: 0.75, 2: 0.25}
#: So few unknowns are solved for directly.
_MOST_DIRECT = 1000
#: Below 2, Jacobi's method on the rows' absolute sums converges for every positive definite matrix.
_RELAXATION = 1.7
#: The residual at the end, as a share of that at the start.
_TOLERANCE = {4: 1e-6, 8: 1e-10}
_MOST_ITERATIONS = 5000
#: With a share of missing pixels between these, the gaps may be many and thin.
_THIN_SHARES = 0.15, 0.7


def interpolate(sample: Array, order: int, spacing: Sequence[float] | None = None) -> Array:
    """Return a sample with its NaN filled. The order is 1 for harmonic and 2 for biharmonic."""
    filled, system = sample.copy(), None
    rates = (np.ones(sample.ndim - 1) if spacing is None else np.asarray(spacing, float)) ** -2
    for channel in filled:
        unknown = np.flatnonzero(np.isnan(channel))
        if len(unknown) == channel.size:
            raise ValueError(
                "Every pixel of a channel is missing, so there is nothing to fill from."
            )
        is_dense = _THIN_SHARES[0] < len(unknown) / channel.size < _THIN_SHARES[1]
        tolerance = _TOLERANCE[channel.itemsize]
        if is_dense and system is None and fill_thin_gaps(channel, rates, order, tolerance):
            continue
        if len(unknown):
            if system is None or not np.array_equal(system.unknown, unknown):
                system = _System(unknown, channel.shape, rates, order)
            system.fill(channel.reshape(-1))
    return filled


class _System:
    """The equations for one pattern of missing pixels, which are given by their flat indices."""

    def __init__(self, unknown: Array, shape: Shape, rates: Array, order: int) -> None:
        self.unknown = unknown
        # The Laplacian of the missing pixels and, for its square, that of their neighbours.
        self._rows, self._columns = _laplacian_rows(unknown, shape, rates)
        matrix = -self._rows[:, np.searchsorted(self._columns, unknown)]
        if order == 2:
            inner = self._rows
            outer, self._columns = _laplacian_rows(self._columns, shape, rates)
            self._rows = -inner @ outer
            matrix = inner @ inner.T
        self._matrix = sparse.csr_array(matrix)
        self._cycle = _multigrid(self._matrix, unknown, shape)

    def fill(self, pixels: Array) -> None:
        around = pixels[self._columns].astype(np.float64)
        centre = np.nanmean(around)
        forcing = self._rows @ np.nan_to_num(around - centre, nan=0.0)
        if scale := np.abs(forcing).max():
            solution, _ = cg(
                self._matrix,
                forcing / scale,
                rtol=_TOLERANCE[pixels.itemsize],
                maxiter=_MOST_ITERATIONS,
                M=LinearOperator(self._matrix.shape, self._cycle, dtype=np.float64),
            )
            centre = centre + scale * solution
        pixels[self.unknown] = centre


def _laplacian_rows(pixels: Array, shape: Shape, rates: Array) -> tuple[sparse.csr_array, Array]:
    """Return the Laplacian's rows for some pixels, and the pixels that its columns stand for."""
    places, stride = np.unravel_index(pixels, shape), math.prod(shape)
    neighbours, weights = [pixels], [-2 * rates.sum()]
    for place, length, rate in zip(places, shape, rates, strict=True):
        stride //= length
        # Beyond a border, a pixel is its own neighbour.
        neighbours += [pixels - stride * (place > 0), pixels + stride * (place < length - 1)]
        weights += [rate, rate]
    columns, numbers = _numbered(np.stack(neighbours, axis=1).ravel(), math.prod(shape))
    starts = np.arange(0, len(numbers) + 1, len(weights), dtype=numbers.dtype)
    entries = np.tile(weights, len(pixels)), numbers, starts
    return sparse.csr_array(entries, shape=(len(pixels), len(columns))), columns


def _numbered(indices: Array, size: int) -> tuple[Array, Array]:
    """Return the distinct indices in order, and the position of each index among them."""
    is_used = np.zeros(size, bool)
    is_used[indices] = True
    distinct = np.flatnonzero(is_used)
    positions = np.empty(size, np.int32 if len(indices) < 2**31 else np.int64)
    positions[distinct] = np.arange(len(distinct))
    return distinct, positions[indices]


@dataclass(frozen=True)
class _Level:
    """One V-cycle: smooth the error, correct it on the coarser grid, and smooth it again."""

    matrix: sparse.csr_array
    steps: Array
    prolongation: sparse.csr_array
    coarser: Callable[[Array], Array]

    def __call__(self, forcing: Array) -> Array:
        u = self.steps * forcing
        u += self.prolongation @ self.coarser(self.prolongation.T @ (forcing - self.matrix @ u))
        return u + self.steps * (forcing - self.matrix @ u)


def _multigrid(matrix: sparse.csr_array, unknown: Array, shape: Shape) -> Callable[[Array], Array]:
    """Return a symmetric, positive definite approximation of the matrix's inverse."""
    if len(unknown) <= _MOST_DIRECT:
        return splu(matrix.tocsc()).solve
    steps = _RELAXATION / abs(matrix).sum(axis=1)
    prolongation, cells, coarse_shape = _prolongation(unknown, shape)
    if not len(cells):
        return lambda forcing: steps * forcing
    coarse = sparse.csr_array(prolongation.T @ (matrix @ prolongation))
    return _Level(matrix, steps, prolongation, _multigrid(coarse, cells, coarse_shape))


def _prolongation(unknown: Array, shape: Shape) -> tuple[sparse.csr_array, Array, Shape]:
    """Return the coarse basis functions as columns, their cells, and the coarse grid's shape.

    A cell counts if all of its pixels are missing. Its function is cut off at the known pixels.
    """
    numbers = np.full(shape, -1, np.int32 if len(unknown) < 2**31 else np.int64)
    numbers.flat[unknown] = np.arange(len(unknown))
    firsts, lengths = np.array(np.unravel_index(unknown, shape)), np.array(shape)[:, None]
    firsts = firsts[:, (firsts % 2 == 0).all(axis=0)]

    def tap(offsets: tuple[int, ...]) -> tuple[Array, Array]:
        # Weight beyond a border is reflected, but for that of half a cell, so constants stay.
        places = firsts + np.array(offsets)[:, None]
        is_lost = ((places >= lengths) & (lengths % 2 == 1)).any(axis=0)
        weights = np.where(is_lost, 0, math.prod(map(_SPLINE.__getitem__, offsets)))
        return numbers[tuple(np.clip(places, 0, lengths - 1))], weights

    for offsets in product((0, 1), repeat=len(shape)):
        firsts = firsts[:, tap(offsets)[0] >= 0]
    support = list(product(_SPLINE, repeat=len(shape)))
    rows, weights = map(np.concatenate, zip(*map(tap, support), strict=True))
    n_cells, coarse_shape = firsts.shape[1], tuple((n + 1) // 2 for n in shape)
    columns, is_inside = np.tile(np.arange(n_cells), len(support)), rows >= 0
    entries = weights[is_inside], (rows[is_inside], columns[is_inside])
    cells = np.ravel_multi_index(tuple(firsts // 2), coarse_shape)
    return sparse.csr_array(entries, shape=(len(unknown), n_cells)), cells, coarse_shape
