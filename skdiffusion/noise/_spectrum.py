"""What a spectrum in bands means at single frequencies, and for the response of a filter."""

from functools import cache

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import BAND_EDGES, N_BANDS, SIDE
from skdiffusion.noise._estimator.features import hat_weights
from skdiffusion.numerics._internal import RADII

_BAND_CENTRES = (BAND_EDGES[1:] + BAND_EDGES[:-1] - 1) / 2
# Where noise has less power than this share of its variance, the estimate says little.
LEAST_POWER = 0.05


@cache
def band_weights(length: int) -> Array:
    """From the bands to the frequencies of a cosine transform of this length, by interpolation."""
    bands = np.interp(np.arange(length) * SIDE / length, _BAND_CENTRES, np.arange(N_BANDS))
    return hat_weights(bands, N_BANDS)


def is_thin(shape: tuple[int, ...]) -> bool:
    """Whether this is a volume of so few slices that its borders matter everywhere."""
    return len(shape) == 3 and min(shape) < SIDE


def tap_covariance(spectrum: Array | None, shape: tuple[int, ...], dilation: int) -> Array:
    """The covariance between the taps of a learned filter, for noise of unit variance.

    The spectrum is None for white noise. Along a short axis the reflected borders repeat the
    noise, which leaves it only a few frequencies.
    """
    ndim, side = len(shape), 2 * RADII[len(shape)] + 1
    lags = dilation * np.subtract.outer(np.arange(side), np.arange(side))
    covariance = np.ones((N_BANDS,) * ndim) if spectrum is None else spectrum + LEAST_POWER
    for length in shape:
        count = min(length, SIDE)
        frequencies = np.pi * (np.arange(count) + (length >= SIDE) / 2) / count
        from_bands = np.cos(lags[..., None] * frequencies) @ band_weights(count) / count
        covariance = np.tensordot(covariance, from_bands, (0, 2))
    order = [*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)]
    return covariance.transpose(order).reshape(side**ndim, -1)
