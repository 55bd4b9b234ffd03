"""Synthetic noise like an image's own.

Stein's unbiased risk estimate is |u - f|² - |noise|² + 2 trace(covariance * du/df). The trace is
found by filtering a second time with a little synthetic noise b added (Ramani, Blu and Unser,
2008): it is the expected value of b . (u(f + ε b) - u(f)) / ε.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from skdiffusion._gate import Array
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._spectrum import band_weights

# Large enough to stand above float32 rounding, small enough to measure a derivative.
EPSILON = 0.1
# A pixel less the mean of its four neighbours shows 0.67 of its noise's skewness and 0.65 of its
# excess kurtosis, and correlates with that noise by 0.89.
_SKEW_GAIN, _KURTOSIS_GAIN = 0.89 / 0.67, 0.89**2 / 0.65
# How fast spikes lose credit as the fine variance of a patch passes that of its noise.
_CREDIT_POWER = 3


def random_signs(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """White noise of variance 1, the same at every call."""
    return np.random.default_rng(0).integers(0, 2, shape, np.int8).astype(dtype) * 2 - 1


_cached_signs = lru_cache(maxsize=16)(random_signs)


def oriented_signs(stack: Array) -> Array:
    """Random signs that turn with the stack when it is flipped, transposed or negated."""
    ndim, patch = stack.ndim - 2, stack[-1, 0]
    is_known = patch == patch
    patch = np.where(is_known, patch - patch[is_known].sum() / max(is_known.sum(), 1), 0)
    # The first moments along the axes tell their directions, and which is which.
    centred = [np.arange(n) - (n - 1) / 2 for n in patch.shape]
    sizes = np.abs(patch)
    moments = [
        float(np.moveaxis(sizes, a, -1).reshape(-1, len(c)).sum(0) @ c)
        for a, c in enumerate(centred)
    ]
    order = sorted(range(ndim), key=lambda axis: (patch.shape[axis], abs(moments[axis])))
    # Channels come first, so that the first gets the signs that it would get alone.
    signs = _cached_signs((*stack.shape[1::-1], *sorted(patch.shape)), stack.dtype)
    signs = signs.transpose(1, 0, *(2 + order.index(axis) for axis in range(ndim)))
    signs = np.flip(signs, tuple(2 + axis for axis in range(ndim) if moments[axis] < 0))
    return -signs if patch.max() < -patch.min() else signs


def imitate(noise: NoiseModel, white: Array, inverse_factors: Array) -> Array:
    """Turn white noise of variance 1 into noise that follows the model."""
    if noise.correlation:
        identity = np.eye(len(noise.channels))
        mixing = np.linalg.cholesky(identity + (1 - identity) * min(noise.correlation, 1 - 1e-9))
        white = np.einsum("cd,nd...->nc...", mixing.astype(white.dtype), white)
    result = np.empty_like(inverse_factors)
    for index, channel in enumerate(noise.channels):
        own = white[:, index]
        result[:, index] = own if channel.spectrum is None else _coloured(own, channel.spectrum)
    return result * (noise.level / inverse_factors)


def allow_for_spikes(probe: Array, noisy: Array, inverse_factors: Array) -> Array:
    """Scale a probe in place for noise that is skewed or has heavy tails.

    Stein's identity then has the variance σ² (1 + a z + b (z² - 1)), where z is the pixel's own
    noise in units of σ. That is exact for Pearson's distributions, such as speckle. Without it, a
    filter that keeps single photons would seem to be keeping detail. Returns 2 |a| + 6 b, which is
    about the skewness plus the excess kurtosis, for each sample and channel.
    """
    spatial = tuple(range(2, noisy.ndim))

    def mean(values: Array) -> Array:
        return values.mean(spatial, keepdims=True)

    scale = inverse_factors / (np.abs(probe).max() or 1)  # so that no power underflows
    bends, expected = _bends(noisy) * scale, mean((_bends(probe) * scale) ** 2)
    is_known = bends == bends
    bends, known = (
        np.where(is_known, bends, 0),
        np.maximum(mean(is_known.astype(bends.dtype)), 1e-3),
    )
    variance = np.maximum(mean(bends * bends) / known, expected) + 1e-30
    z = bends / np.sqrt(variance)
    # Where the image has fine detail of its own, the skew is more likely that of the detail.
    squares, credit = z * z, (expected / variance) ** _CREDIT_POWER / known
    skewness = _SKEW_GAIN * mean(squares * z) * credit
    excess = _KURTOSIS_GAIN * (mean(squares * squares) - 3 * known) * credit - 1.5 * skewness**2
    # Edges raise it in many patches, and the noise in all. Those of a signal all hold edges.
    excess = np.maximum(np.quantile(excess, 0.25, axis=0, keepdims=True), 0) * (len(spatial) > 1)
    a, b = np.clip(skewness / 2, -1, 1), excess / (6 + 3 * excess)
    variances = np.maximum(1 + a * z + b * (squares - 1), 0)
    probe *= np.sqrt(variances / mean(variances))
    return (2 * np.abs(a) + 6 * b).reshape(noisy.shape[:2])


def _bends(stack: Array) -> Array:
    """The sum of each pixel's differences from its nearest neighbours."""
    result = np.zeros_like(stack)
    for axis in range(2, stack.ndim):
        later, earlier = ((*(slice(None),) * axis, part) for part in (np.s_[1:], np.s_[:-1]))
        steps = stack[later] - stack[earlier]
        result[later] += steps
        result[earlier] -= steps
    return result


def _coloured(white: Array, spectrum: Array) -> Array:
    logs, axes = np.log(spectrum + 1e-6), range(1, white.ndim)
    for length in white.shape[1:]:
        logs = np.einsum("b...,nb->...n", logs, band_weights(length))
    power = np.exp(logs)
    gain = np.sqrt(power / power.mean()).astype(white.dtype)
    return fft.idctn(fft.dctn(white, axes=axes) * gain, axes=axes)
