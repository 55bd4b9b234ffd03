"""Compiled scores against one clean sample, for scoring many results in a row."""

import math

import numpy as np

from skdiffusion._gate import working_dtype
from skdiffusion.numerics._gaussian import Gaussian
from skdiffusion.numerics._grid import Array, Grid
from skdiffusion.numerics._jit import kernel
from skdiffusion.numerics._simd import (
    LANES,
    double,
    fma,
    full,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)

Clip = tuple[float, float] | None

# Wang, Bovik, Sheikh and Simoncelli, 2004.
_SIGMA, _TRUNCATE, _RADIUS = 1.5, 3.5, 5
_C1, _C2 = 0.01**2, 0.03**2
# SSIM is summed over strips of this many pixels, whose scratch fields stay in the cache.
_STRIP_PIXELS = 2**16


class Reference:
    """A clean sample, shaped (channels, *spatial). Results have the same shape."""

    def __init__(self, sample: Array, data_range: float) -> None:
        if not 0 < data_range < math.inf:
            raise ValueError(f"data_range must be a positive number, not {data_range!r}.")
        self._sample = _as_floats(sample)
        self._data_range = float(data_range)
        # Variances are differences of large numbers unless the mean is taken off first.
        self._centre = float(self._sample.dtype.type(self._sample.mean(dtype=np.float64)))

    def psnr(self, result: Array, clip: Clip = None) -> float:
        """Peak signal-to-noise ratio in dB; infinite for a perfect result."""
        self._check(result)
        low, high = clip or (-math.inf, math.inf)
        pair = self._sample.reshape(-1), _as_floats(result).reshape(-1)
        error = _squared_error(*pair, float(low), float(high)) / result.size
        if not 0 < error < math.inf:
            return math.inf if error == 0 else -error
        return 20 * math.log10(self._data_range) - 10 * math.log10(error)

    def ssim(self, result: Array, clip: Clip = None, *, fast: bool = False) -> float:
        """Mean structural similarity. `fast` works in float32, which is good to about 1e-5."""
        self._check(result)
        channels, height, *rest = self._sample.shape
        if min(self._sample.shape[1:]) <= 2 * _RADIUS:
            raise ValueError(
                f"SSIM needs at least {2 * _RADIUS + 1} pixels along each axis, but the image has "
                f"shape {self._sample.shape[1:]}. Use PSNR, or check ndim and channel_axis."
            )
        dtype = np.float32 if fast and result.dtype.itemsize <= 4 else np.float64
        low, high = clip or (-math.inf, math.inf)
        rows = max(_STRIP_PIXELS // math.prod(rest), 8 * _RADIUS)
        strips = [
            (channel, slice(top, top + rows + 2 * _RADIUS))
            for channel in range(channels)
            for top in range(0, height - 2 * _RADIUS, rows)
        ]
        summed = sum(
            self._sum_ssim(self._sample[strip], result[strip], dtype, float(low), float(high))
            for strip in strips
        )
        return summed / (channels * math.prod(n - 2 * _RADIUS for n in (height, *rest)))

    def _sum_ssim(self, x: Array, y: Array, dtype: type, low: float, high: float) -> float:
        with Grid(x.shape, dtype, margin=0) as grid:
            moments, valid = grid.fields(4), grid.fields(1)
            grid.interior(moments)[0], grid.interior(moments)[1] = x, y
            valid.fill(0)
            grid.interior(valid)[(..., *[slice(_RADIUS, -_RADIUS)] * grid.ndim)] = 1
            _moments(moments, self._centre, 1 / self._data_range, low, high)
            local = Gaussian(grid, 4, _SIGMA, (1.0,) * grid.ndim, _TRUNCATE)(moments)
            return _sum_similarity(local, valid, self._centre / self._data_range)

    def _check(self, result: Array) -> None:
        if result.shape != self._sample.shape:
            raise ValueError(
                f"The image has (channels, *spatial) shape {result.shape}, "
                f"but its reference has {self._sample.shape}."
            )


def _as_floats(array: Array) -> Array:
    return np.ascontiguousarray(array, working_dtype(array.dtype))


@kernel
def _squared_error(reference: Array, result: Array, low: float, high: float) -> float:
    n_whole = len(result) - len(result) % LANES
    sums = double(full(result, 0.0))
    for i in range(0, n_whole, LANES):
        error = minimum(high, maximum(low, double(load(result, i)))) - double(load(reference, i))
        sums = fma(error, error, sums)
    summed = total(sums)
    for i in range(n_whole, len(result)):
        summed += (np.minimum(high, np.maximum(low, result[i])) - reference[i]) ** 2
    return summed


@kernel
def _moments(fields: Array, centre: float, scale: float, low: float, high: float) -> None:
    """From x and y to x, d = y - x, x² + y² and d², in units of the data range."""
    size = fields.shape[1]
    for i in range(0, size, LANES):
        x = (load(fields, i) - centre) * scale
        y = (minimum(high, maximum(low, load(fields, size + i))) - centre) * scale
        store(fields, i, x)
        store(fields, size + i, y - x)
        store(fields, 2 * size + i, fma(x, x, y * y))
        store(fields, 3 * size + i, (y - x) * (y - x))


@kernel
def _sum_similarity(local: Array, valid: Array, centre: float) -> float:
    size, result = local.shape[1], 0.0
    for start in range(0, size, 64 * LANES):
        partial = full(local, 0.0)
        for i in range(start, min(start + 64 * LANES, size), LANES):
            x, d = load(local, i), load(local, size + i)
            y = x + d
            variances = load(local, 2 * size + i) - fma(x, x, y * y) + _C2
            x, y = x + centre, y + centre
            means = fma(x, x, fma(y, y, _C1))
            # 2xy = x² + y² - d², for the means and for the variances.
            agreement = (means - d * d) * (variances - (load(local, 3 * size + i) - d * d))
            partial += where(load(valid, i) > 0.0, agreement / (means * variances), 0.0)
        result += total(partial)
    return result
