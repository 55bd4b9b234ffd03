"""The level of white noise from the finest differences, for what has no blocks to measure."""

import math
from statistics import NormalDist

import numpy as np

from skdiffusion._gate import Array

_QUARTILE = NormalDist().inv_cdf(0.75)
# With a larger share of differences that are 0, it is a drawing.
_MOST_TIES = 0.75
# The relative error of the median magnitude of n Gaussian numbers is this over the root of n.
_MEDIAN_ERROR = 1.17


def level_from_differences(patches: Array) -> tuple[float, float]:
    """For the patches of one channel. Also return the level's expected relative error."""
    detail, gain = patches.astype(np.float64), 1.0
    long_axes = [axis for axis in range(1, patches.ndim) if patches.shape[axis] > 1]
    # Along one axis alone it takes a second difference to cancel a slope.
    order = 2 if len(long_axes) == 1 else 1
    for axis in long_axes[-2:]:
        detail, gain = np.diff(detail, order, axis), gain * math.comb(2 * order, order)
    sizes = np.abs(detail[np.isfinite(detail)])
    if not long_axes or not sizes.size:
        return 0.0, 0.0
    is_tie = sizes <= 1e-6 * sizes.max()
    if is_tie.mean() > _MOST_TIES:
        return 0.0, 0.0
    sizes = sizes[~is_tie] if is_tie.mean() > 1 - _MOST_TIES else sizes
    return float(np.median(sizes)) / _QUARTILE / math.sqrt(gain), _MEDIAN_ERROR / sizes.size**0.5
