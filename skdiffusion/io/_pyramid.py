"""Shrink an array to the shape of the next level of its pyramid."""

import numpy as np


def bin_edges(fine: int, coarse: int) -> np.ndarray:
    """Return where each coarse pixel starts among the fine ones, and where the last one ends."""
    factor = max(round(fine / coarse), 1)
    steps = np.arange(coarse + 1)
    # Writers either drop or keep the odd pixel at the end.
    if coarse in (fine // factor, -(-fine // factor)):
        return np.minimum(steps * factor, fine)
    return steps * fine // coarse


def bin_means(values: np.ndarray, edges: list[np.ndarray]) -> np.ndarray:
    """Average between the edges along each axis. `values` starts at the first edges."""
    dtype = np.result_type(values.dtype, np.float32)
    for axis, cuts in enumerate(edges):
        widths = np.diff(cuts)
        values = values[(slice(None),) * axis + (slice(cuts[-1] - cuts[0]),)]
        if (widths != 1).any():
            values = np.add.reduceat(values, cuts[:-1] - cuts[0], axis, dtype)
            values /= widths.reshape(-1, *[1] * (values.ndim - 1 - axis))
    return values
