"""Find hot and dead pixels: lone spikes that lie far outside the range of the rest.

Spikes inside that range may be photons, so they are left for the network to judge.
"""

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.numerics._internal import (
    LANES,
    full,
    kernel,
    load,
    maximum,
    minimum,
    store,
    where,
)

# A spike stands out from its neighbours by this multiple of their spread.
_SPIKE = 6.0
# The range of the rest leaves out this share at each end, for spikes that touch each other.
_TAIL = 0.003
# An outlier lies this multiple of that range outside it. Above 1, a second photon is none.
_DISTANCE = 1.5


def blank_outliers(patches: Array) -> None:
    """Set them to NaN in the patches of one channel."""
    if patches.ndim < 3 or min(patches.shape[-2:]) < 3 or patches.size < 4 * LANES:
        return
    heights = np.zeros(patches.shape, patches.dtype)
    _spike_heights(
        np.ascontiguousarray(patches).reshape(-1), patches.shape[-1], heights.reshape(-1)
    )
    inner = np.s_[..., 1:-1, 1:-1]
    span = np.fmax.reduce(patches, axis=None) - np.fmin.reduce(patches, axis=None)
    if not heights[inner].max() > span * _DISTANCE / (1 + 2 * _DISTANCE):
        return
    is_spike = heights[inner] > 0
    rest = patches[inner][~is_spike]
    low, high = np.nanquantile(rest, [_TAIL, 1 - _TAIL]) if np.isfinite(rest).any() else (0, 0)
    if low == high:
        return
    is_far = np.abs(patches - (low + high) / 2) > (_DISTANCE + 0.5) * (high - low)
    # Where most of what lies so far out is not a spike, it is a bright object.
    if 2 * np.count_nonzero(is_far[inner] & is_spike) < np.count_nonzero(is_far[inner]):
        return
    patches[is_far] = np.nan


@kernel
def _spike_heights(flat: Array, row: int, heights: Array) -> None:
    """How far a spike passes all its eight neighbours but one. Rows' ends get rubbish."""
    last = len(flat) - row - 1 - LANES
    for start in range(row + 1, last + LANES if last > row else 0, LANES):
        i = min(start, last)
        top = high = full(flat, -np.inf)
        bottom = low = full(flat, np.inf)
        for offset in (-row - 1, -row, -row + 1, -1, 1, row - 1, row, row + 1):
            # A NaN neighbour fails every comparison, and so changes nothing.
            value = load(flat, i + offset)
            high, top = maximum(minimum(top, value), high), maximum(value, top)
            low, bottom = minimum(maximum(bottom, value), low), minimum(value, bottom)
        height = maximum(load(flat, i) - high, low - load(flat, i))
        is_spike = height > _SPIKE * abs(high - low)
        store(heights, i, where(is_spike, height, 0.0))
