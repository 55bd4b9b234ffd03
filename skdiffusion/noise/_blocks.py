"""The power of 16 x 16 blocks in rings of spatial frequency, by the cosine transform."""

from functools import cache
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.numerics._internal import LANES, fma, full, kernel, load, store, total, where

SIDE = LANES
# The rings' edges, in half cycles per block. The two lowest frequencies hold little but shading.
RING_EDGES = np.array([1.5, 2.5, 3.5, 5, 7, 9.5, 12.5, 16, 22])
_RING_OF = np.searchsorted(RING_EDGES, np.hypot(*np.indices((SIDE, SIDE))).ravel()) - 1
RING_SIZES = np.bincount(_RING_OF[_RING_OF >= 0])
_MOST_SLICES = 4


class Blocks(NamedTuple):
    """Each is indexed by patch, channel and block."""

    means: Array
    #: Mean squared coefficient in each ring, on a further axis. White noise gives its variance.
    powers: Array
    #: The share of neighbouring pixels that are exactly equal.
    ties: Array


def ring_mean(first: int, stop: int) -> Array:
    """The weights that average the power of some rings."""
    sizes = np.zeros(len(RING_SIZES))
    sizes[first:stop] = RING_SIZES[first:stop]
    return sizes / sizes.sum()


def has_blocks(patches: Array) -> bool:
    return patches.ndim > 3 and min(patches.shape[-2:]) >= SIDE


def measure_blocks(patches: Array) -> Blocks:
    """Measure the four corner blocks of each patch; in a volume, of a few of its slices."""
    if patches.ndim == 5:
        depth = patches.shape[2]
        front = np.unique((2 * np.arange(_MOST_SLICES // 2) + 1) * depth // (2 * _MOST_SLICES))
        patches = patches[:, :, np.union1d(front, depth - 1 - front)]
    planes = np.ascontiguousarray(patches).reshape(-1, *patches.shape[-2:])
    table = np.zeros((4 * len(planes), len(RING_SIZES) + 2))
    _measure(planes, *_constants(planes.dtype), np.empty((3, SIDE, SIDE), planes.dtype), table)
    table = table.reshape(*patches.shape[:2], -1, table.shape[1])
    return Blocks(table[..., -2], table[..., :-2], table[..., -1])


@cache
def _constants(dtype: np.dtype) -> tuple[Array, Array, Array]:
    basis = np.cos(np.pi * np.outer(np.arange(SIDE) + 0.5, np.arange(SIDE)) / SIDE)
    basis /= np.linalg.norm(basis, axis=0)
    rings = (np.arange(len(RING_SIZES))[:, None] == _RING_OF) / RING_SIZES[:, None]
    not_last = np.arange(SIDE) < SIDE - 1
    return basis.astype(dtype), rings.astype(dtype), not_last.astype(dtype)


@kernel
def _transform_rows(block: Array, basis: Array, out: Array) -> None:
    """out = block' @ basis. Done twice, that is the 2-D transform."""
    for row in range(0, SIDE, 4):
        a = b = c = d = full(block, 0.0)
        for k in range(SIDE):
            wave = load(basis, k * SIDE)
            a, b = fma(wave, block[k, row], a), fma(wave, block[k, row + 1], b)
            c, d = fma(wave, block[k, row + 2], c), fma(wave, block[k, row + 3], d)
        for k, result in enumerate((a, b, c, d)):
            store(out, (row + k) * SIDE, result)


@kernel
def _measure(
    planes: Array, basis: Array, rings: Array, not_last: Array, work: Array, table: Array
) -> None:
    _, height, width = planes.shape
    block, half, spectrum = work[0], work[1], work[2]
    for index in range(len(table)):
        plane, top, left = (
            index // 4,
            (index & 1) * (height - SIDE),
            (index >> 1 & 1) * (width - SIDE),
        )
        start, origin = (plane * height + top) * width + left, planes[plane, top, left]
        for row in range(SIDE):
            store(block, row * SIDE, load(planes, start + row * width) - origin)
        ties = full(planes, 0.0)
        for i in range(0, SIDE * SIDE, SIDE):
            ties += where(load(block, i) == load(block, i + 1), load(not_last, 0), 0.0)
            if i:
                ties += where(load(block, i) == load(block, i - SIDE), 1.0, full(planes, 0.0))
        _transform_rows(block, basis, half)
        _transform_rows(half, basis, spectrum)
        for ring in range(len(rings)):
            power = full(planes, 0.0)
            for i in range(0, SIDE * SIDE, SIDE):
                power = fma(load(spectrum, i) * load(spectrum, i), load(rings[ring], i), power)
            table[index, ring] = total(power)
        table[index, -2] = np.float64(origin) + spectrum[0, 0] / SIDE
        table[index, -1] = total(ties) / (2 * SIDE * (SIDE - 1))
