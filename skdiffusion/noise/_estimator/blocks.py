"""Statistics of 16 x 16 blocks, foremost their power in bands of the cosine transform."""

from functools import cache
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.numerics._internal import (
    LANES,
    fma,
    full,
    inline,
    kernel,
    load,
    repeat,
    sqrt,
    store,
    total,
    where,
)

SIDE = LANES
#: The bands along one axis, in half cycles per block.
BAND_EDGES = np.array([0, 1, 2, 4, 7, 11, SIDE])
N_BANDS = len(BAND_EDGES) - 1
#: The share of all frequencies that each band holds.
BAND_SHARES = np.diff(BAND_EDGES) / SIDE
_BAND_OF = np.repeat(np.arange(N_BANDS), np.diff(BAND_EDGES))
_CELL = 4
# A block with less real data says too little.
_LEAST_KNOWN = 0.3
_N_STATISTICS = 10


class Blocks(NamedTuple):
    """Each has a row for each block. Brightness is in units of the range of the patches."""

    #: Mean squared coefficient in each pair of bands. White noise gives its variance.
    powers: Array
    mean: Array
    #: The extremes among the means of cells of 4 x 4 pixels.
    darkest: Array
    brightest: Array
    #: The shares of the pixels that are not NaN, and of the neighbours that are exactly equal.
    known: Array
    ties: Array
    #: The mean magnitude of the mixed difference, and of its root. Spikes move these little.
    magnitude: Array
    root: Array
    #: The second, third and fourth moment of the Laplacian.
    second: Array
    third: Array
    fourth: Array

    def are_usable(self) -> Array:
        return (self.known >= _LEAST_KNOWN) & (self.magnitude > 0)

    def take(self, index: Array) -> "Blocks":
        return Blocks(*(field[index] for field in self))


def block_corners(height: int, width: int) -> Array:
    """The first pixel of each of the four blocks of a plane."""
    return np.array([[top, left] for left in (0, width - SIDE) for top in (0, height - SIDE)])


def measure_blocks(planes: Array, origin: float, unit: float) -> Blocks:
    """The four corner blocks of each plane, taking each value as (value - origin) / unit."""
    dtype, count = planes.dtype, 4 * len(planes)
    powers, table = np.empty((count, N_BANDS, SIDE), dtype), np.empty((count, _N_STATISTICS), dtype)
    corners, work = block_corners(*planes.shape[1:]), np.zeros((4, SIDE + 2, SIDE), dtype)
    constants = *_constants(dtype), _BAND_OF, origin, 1 / unit
    _measure(np.ascontiguousarray(planes), corners, *constants, work, powers, table)
    return Blocks(powers[..., :N_BANDS], *table.T)


@cache
def _constants(dtype: np.dtype) -> tuple[Array, Array, Array]:
    basis = np.cos(np.pi * np.outer(np.arange(SIDE) + 0.5, np.arange(SIDE)) / SIDE)
    basis /= np.linalg.norm(basis, axis=0)
    band_means = (_BAND_OF[:, None] == np.arange(SIDE)) / np.diff(BAND_EDGES)[_BAND_OF, None]
    columns = np.arange(SIDE)
    lanes = np.array([columns < SIDE - 1, (columns > 0) & (columns < SIDE - 1)])
    return basis.astype(dtype), band_means.astype(dtype), lanes.astype(dtype)


@inline
def _transform_rows(block: Array, basis: Array, out: Array) -> None:
    """out = block' @ basis. Done twice, that is the 2-D transform."""
    for row in range(0, SIDE, 4):
        a = b = c = d = full(block, 0.0)
        for k in range(0, SIDE * SIDE, SIDE):
            wave, i = load(basis, k), k + row
            a, b = fma(wave, repeat(block, i), a), fma(wave, repeat(block, i + 1), b)
            c, d = fma(wave, repeat(block, i + 2), c), fma(wave, repeat(block, i + 3), d)
        for k, result in enumerate((a, b, c, d)):
            store(out, (row + k) * SIDE, result)


@inline
def _fill_gaps(given: Array, block: Array, mean: float) -> None:
    """A missing pixel takes the mean of its neighbours that are there, or else of the block."""
    for y in range(SIDE):
        for x in range(SIDE):
            if np.isnan(given[y, x]):
                summed, count = 0.0, 0
                for j in range(max(y - 1, 0), min(y + 2, SIDE)):
                    for i in range(max(x - 1, 0), min(x + 2, SIDE)):
                        if not np.isnan(given[j, i]):
                            summed, count = summed + given[j, i], count + 1
                block[y, x] = summed / count if count else mean


@inline
def _fine_statistics(given: Array, lanes: Array, row: Array) -> None:
    """Over the pixels whose neighbours are there."""
    ties = magnitude = root = n_mixed = second = third = fourth = n_inner = full(given, 0.0)
    for i in range(0, SIDE * (SIDE - 1), SIDE):
        here, right, below = load(given, i), load(given, i + 1), load(given, i + SIDE)
        mixed = abs((here + load(given, i + SIDE + 1)) - (right + below)) * 0.5
        counts = where(mixed == mixed, load(lanes, 0), 0.0)
        mixed = where(counts > 0.0, mixed, 0.0)
        magnitude, root, n_mixed = magnitude + mixed, root + sqrt(mixed), n_mixed + counts
        ties += where(here == below, 1.0, full(given, 0.0))
        if i:
            around = (load(given, i - 1) + right) + (load(given, i - SIDE) + below)
            bend = fma(around, -0.25, here)
            counts = where(bend == bend, load(lanes, SIDE), 0.0)
            bend = where(counts > 0.0, bend, 0.0)
            square, n_inner = bend * bend, n_inner + counts
            second, third = second + square, fma(square, bend, third)
            fourth = fma(square, square, fourth)
    for i in range(0, SIDE * SIDE, SIDE):
        ties += where(load(given, i) == load(given, i + 1), load(lanes, 0), 0.0)
    per_mixed, per_inner = 1 / max(total(n_mixed), 1.0), 1 / max(total(n_inner), 1.0)
    row[4] = total(ties) / (2 * SIDE * (SIDE - 1))
    row[5], row[6] = total(magnitude) * per_mixed, total(root) * per_mixed
    row[7], row[8] = total(second) * per_inner, total(third) * per_inner
    row[9] = total(fourth) * per_inner


@inline
def _cell_extremes(block: Array, sums: Array) -> tuple[float, float]:
    darkest, brightest = np.inf, -np.inf
    for top in range(0, SIDE * SIDE, _CELL * SIDE):
        upper = load(block, top) + load(block, top + SIDE)
        store(sums, 0, upper + (load(block, top + 2 * SIDE) + load(block, top + 3 * SIDE)))
        for x in range(0, SIDE, _CELL):
            mean = ((sums[0, x] + sums[0, x + 1]) + (sums[0, x + 2] + sums[0, x + 3])) / _CELL**2
            darkest, brightest = min(darkest, mean), max(brightest, mean)
    return darkest, brightest


@inline
def _band_powers(
    spectrum: Array, band_means: Array, band_of: Array, work: Array, out: Array
) -> None:
    for band in range(N_BANDS):
        store(work, band * SIDE, full(work, 0.0))
    for y in range(SIDE):
        row, band = load(spectrum, y * SIDE), band_of[y]
        share = repeat(band_means, y * SIDE + band)
        store(work, band * SIDE, fma(row * row, share, load(work, band * SIDE)))
    for band in range(N_BANDS):
        power = full(work, 0.0)
        for x in range(SIDE):
            power = fma(load(band_means, x * SIDE), repeat(work, band * SIDE + x), power)
        store(out, band * SIDE, power)


@kernel
def _measure(
    planes: Array,
    corners: Array,
    basis: Array,
    band_means: Array,
    lanes: Array,
    band_of: Array,
    origin: float,
    scale: float,
    work: Array,
    powers: Array,
    table: Array,
) -> None:
    _, height, width = planes.shape
    given, block, half, spectrum = work[0], work[1], work[2], work[3]
    for index in range(len(table)):
        start = (index // 4 * height + corners[index % 4, 0]) * width + corners[index % 4, 1]
        sums = counts = full(planes, 0.0)
        for y in range(SIDE):
            value = (load(planes, start + y * width) - origin) * scale
            store(given, y * SIDE, value)
            sums += where(value == value, value, 0.0)
            counts += where(value == value, 1.0, full(planes, 0.0))
        row, n_known = table[index], total(counts)
        row[0], row[3] = total(sums) / max(n_known, 1.0), n_known / SIDE**2
        for i in range(0, SIDE * SIDE, SIDE):
            store(block, i, load(given, i))
        if n_known < SIDE**2:
            _fill_gaps(given, block, row[0])
        row[1], row[2] = _cell_extremes(block, half)
        _fine_statistics(given, lanes, row)
        for i in range(0, SIDE * SIDE, SIDE):
            store(block, i, load(block, i) - row[0])
        _transform_rows(block, basis, half)
        _transform_rows(half, basis, spectrum)
        _band_powers(spectrum, band_means, band_of, half, powers[index])
