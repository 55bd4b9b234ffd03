"""Whether a volume is a stack of slices that have little in common."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._channels import apart

# Below these ratios between one axis and the next, 3-D filters are ahead of 2-D ones. They were
# chosen on the development volumes, with slices merged and left out.
_THICK_SPACING, _THICK_DETAIL = 1.5, 2.0
_FEW_SLICES = 8
# This many patches are enough to compare the axes.
_N_PATCHES = 8


def slice_axis(patches: Array, spacing: Sequence[float]) -> int | None:
    """The axis along which the slices are few or far apart, if there is one."""
    if min(patches.shape[2:]) < _FEW_SLICES:
        return int(np.argmin(patches.shape[2:]))
    if max(spacing) >= _THICK_SPACING * np.median(spacing):
        return int(np.argmax(spacing))
    detail = _detail(patches)
    return int(np.argmax(detail)) if detail.max() > _THICK_DETAIL * abs(np.median(detail)) else None


def _detail(patches: Array) -> Array:
    """The power of the slopes along each axis. Unlike noise, they continue to the side."""
    flat = patches.reshape(len(patches), -1)
    ranges = np.nan_to_num(np.fmax.reduce(flat, 1) - np.fmin.reduce(flat, 1))
    values = patches[np.argsort(ranges)[-_N_PATCHES:]] / (ranges.max() or 1)
    detail = np.zeros(3)
    for axis, side in permutations(range(3), 2):
        slopes = np.nan_to_num(np.subtract(*apart(values, 2 + axis, 1)), copy=False)
        detail[axis] = max(detail[axis], np.mean(np.multiply(*apart(slopes, 2 + side, 1))))
    return detail
