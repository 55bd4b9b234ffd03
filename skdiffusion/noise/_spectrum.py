"""What a spectrum in bands means at single frequencies, and for the response of a filter."""

from functools import cache

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import BAND_EDGES, N_BANDS, SIDE
from skdiffusion.noise._estimator.features import hat_weights

_BAND_CENTRES = (BAND_EDGES[1:] + BAND_EDGES[:-1] - 1) / 2
# Where noise has less power than this share of its variance, the estimate says little.
_LEAST_POWER = 0.05


@cache
def band_weights(length: int) -> Array:
    """From the bands to the frequencies of a cosine transform of this length, by interpolation."""
    bands = np.interp(np.arange(length) * SIDE / length, _BAND_CENTRES, np.arange(N_BANDS))
    return hat_weights(bands, N_BANDS)


def band_responses(filters: Array, dilation: int) -> Array:
    """The share of each 2-D filter's squared response that falls into each pair of bands."""
    frequencies = np.pi * (np.arange(SIDE) + 0.5) / SIDE
    waves = np.exp(1j * np.outer(frequencies, np.arange(filters.shape[-1]) * dilation))
    along_y = waves @ filters
    power = np.abs(along_y @ waves.T) ** 2 + np.abs(along_y @ waves.T.conj()) ** 2
    shares = band_weights(SIDE).T @ power @ band_weights(SIDE)
    return shares / shares.sum(axis=(-2, -1), keepdims=True)


def powers_of(responses: Array, spectrum: Array) -> Array:
    """The variance of each filter's response to noise, over that for white noise."""
    return np.einsum("fij,...ij->f...", responses, spectrum) + _LEAST_POWER
