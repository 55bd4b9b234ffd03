"""Deconvolution with a denoiser as the prior, by half-quadratic splitting (Zhang et al., 2021).

Each round finds the u that minimises |k * u - f|² + weight |u - z|², and then denoises it into the
next z. The scene goes on beyond the borders, and its light has been blurred into the image. So u is
larger than f, and the blurred values outside f are unknowns too (Reeves, 2005). So are any that are
missing inside it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from skdiffusion._gate import Array
from skdiffusion._restoration.interpolation import interpolate

#: Takes a sample and the standard deviation of its noise.
Prior = Callable[[Array, float], Array]

# The unknown values are carried from round to round, so each round need only improve them.
_ITERATIONS = 12
# Chosen on train400, over Gaussian, motion and defocus blurs.
#: The noise that a fit may let through, as a share of the level that the prior is then told.
_NOISE_SHARE = 0.8
#: The weight is at least this multiple of (noise / level)².
_LEAST_WEIGHT = 0.09
_SPECTRUM_SIDE = 32


def weights_for(kernel: Array, ratios: Array) -> Array:
    """Return each round's weight, given the ratio of its level to the image's noise.

    It is the smallest that amplifies the noise no further than the prior will remove it. That noise
    lies in a few frequencies, so its size is taken as a fourth-power mean, and not as a square one.
    """
    response = np.abs(fft.fftn(kernel, np.maximum(kernel.shape, _SPECTRUM_SIDE)))
    weights = np.geomspace(1e-8, 10, 40)
    gains = np.array([np.mean((response / (response**2 + w)) ** 4) ** 0.25 for w in weights])
    smallest = np.exp(np.interp(-np.log(_NOISE_SHARE * ratios), -np.log(gains), np.log(weights)))
    return np.maximum(smallest, _LEAST_WEIGHT / ratios**2)


def deconvolve(
    sample: Array,
    kernel: Array,
    prior: Prior,
    rounds: Sequence[tuple[float, float]],
    n_threads: int,
) -> Array:
    """Run a round for each (weight, noise level). The result has no NaN."""
    extent = sample.shape[1:]
    before = [n - 1 - n // 2 for n in kernel.shape]
    lengths = (n + k - 1 for n, k in zip(extent, kernel.shape, strict=True))
    shape = [fft.next_fast_len(length, real=True) for length in lengths]
    margins = [(0, 0), *((b, m - n - b) for b, m, n in zip(before, shape, extent, strict=True))]
    # Without its offset, float32 has digits to spare.
    offset = np.nanmean(sample, tuple(range(1, sample.ndim)), np.float64, keepdims=True)
    centred = (sample - offset).astype(sample.dtype)
    observed = np.pad(centred, margins, constant_values=np.nan)
    estimate = np.pad(interpolate(centred, order=1), margins, mode="symmetric")

    with fft.set_workers(n_threads):
        fits = [_Fit(channel, _transfer(kernel, shape, sample.dtype)) for channel in observed]
        for weight, level in rounds:
            fitted = [fit.near(z, weight) for fit, z in zip(fits, estimate, strict=True)]
            estimate = prior(np.stack(fitted), level)
    inside: Any = (..., *(slice(b, b + n) for b, n in zip(before, extent, strict=True)))
    return estimate[inside] + offset


class _Fit:
    """The step towards one channel's data, which is NaN wherever nothing was observed."""

    def __init__(self, observed: Array, transfer: Array) -> None:
        self._observed, self._transfer = observed, transfer
        self._unknown = np.flatnonzero(np.isnan(observed))
        self._guess: Array | None = None

    def near(self, z: Array, weight: float) -> Array:
        inverse = 1 / (np.abs(self._transfer) ** 2 + weight)
        blurred = self._filter(z, self._transfer)
        residual = self._observed - blurred
        unseen = blurred.flat[self._unknown]
        residual.flat[self._unknown] = 0 if self._guess is None else self._guess - unseen
        self._complete(residual, weight * inverse)
        self._guess = unseen + residual.flat[self._unknown]
        return z + self._filter(residual, self._transfer.conj() * inverse)

    def _complete(self, residual: Array, cost: Array) -> None:
        """Choose the unknown residuals that cost least, by conjugate gradients, in place."""
        unknown, field = self._unknown, np.zeros_like(residual)
        downhill = -self._filter(residual, cost).flat[unknown].astype(np.float64)
        direction, size = downhill.copy(), np.sum(downhill**2)
        for _ in range(_ITERATIONS):
            field.flat[unknown] = direction
            change = self._filter(field, cost).flat[unknown]
            curvature = np.sum(direction * change)
            if not curvature > 0:
                return
            residual.flat[unknown] += size / curvature * direction
            downhill -= size / curvature * change
            previous, size = size, np.sum(downhill**2)
            direction = downhill + size / previous * direction

    def _filter(self, values: Array, response: Array) -> Array:
        return fft.irfftn(fft.rfftn(values) * response, values.shape)


def _transfer(kernel: Array, shape: Sequence[int], dtype: np.dtype) -> Array:
    padded = np.zeros(shape, dtype)
    padded[tuple(map(slice, kernel.shape))] = kernel
    return fft.rfftn(np.roll(padded, [-(n // 2) for n in kernel.shape], range(kernel.ndim)))
