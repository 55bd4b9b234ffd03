"""The same equations as in `interpolation`, for many thin gaps: on the whole grid, with no matrix.

Building the matrices would then take longer than plain conjugate gradients need to finish.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from skdiffusion._gate import Array
from skdiffusion.numerics._internal import kernel

#: Beyond so many, the gaps are not thin, and multigrid is the quicker.
_MOST_ITERATIONS = {4: 150, 8: 300}  # by the bytes in a value


def fill_thin_gaps(channel: Array, rates: Array, order: int, tolerance: float) -> bool:
    """Fill the NaN in place, or return False and change nothing if that would take long."""
    lacking = 3 - channel.ndim
    volume = channel[(None,) * lacking]
    is_missing, dtype = np.isnan(volume), channel.dtype
    weights = np.pad(rates, (lacking, 0)).astype(dtype)
    spare = np.empty(volume.shape, dtype)

    def apply(u: Array) -> Array:
        u, result = u.reshape(volume.shape), np.empty(volume.shape, dtype)
        if order == 2:
            _negative_laplacian(u, weights, spare)
        _negative_laplacian(spare if order == 2 else u, weights, result)
        result *= is_missing
        return result.reshape(-1)

    low, high = np.fmin.reduce(volume, axis=None), np.fmax.reduce(volume, axis=None)
    centre, scale = (low + high) / 2, (high - low) or 1
    known = np.ascontiguousarray(np.where(is_missing, 0, (volume - centre) / scale), dtype)
    matrix = LinearOperator((volume.size,) * 2, apply, dtype=dtype)
    most = _MOST_ITERATIONS[dtype.itemsize]
    solution, failed = cg(matrix, -apply(known), rtol=tolerance, maxiter=most)
    if not failed:
        np.copyto(volume, centre + scale * solution.reshape(volume.shape), where=is_missing)
    return not failed


@kernel
def _negative_laplacian(u: Array, rates: Array, out: Array) -> None:
    depth, height, width = u.shape
    for z in range(depth):
        for y in range(height):
            row, result = u[z, y], out[z, y]
            front, back = u[max(z - 1, 0), y], u[min(z + 1, depth - 1), y]
            above, below = u[z, max(y - 1, 0)], u[z, min(y + 1, height - 1)]
            across, down, along = rates[0], rates[1], rates[2]
            for x in range(width):
                twice = row[x] + row[x]
                result[x] = across * (twice - front[x] - back[x])
                result[x] += down * (twice - above[x] - below[x])
            later, later_results = row[1:], result[1:]
            for x in range(width - 1):
                result[x] += along * (row[x] - later[x])
            for x in range(width - 1):
                later_results[x] += along * (later[x] - row[x])
