"""The error of a filter, estimated without the clean image.

Stein's unbiased risk estimate is |u - f|² - |noise|² + 2 trace(covariance * du/df). The trace is
found by filtering a second time with a little synthetic noise b added (Ramani, Blu and Unser,
2008): it is the expected value of b . (u(f + ε b) - u(f)) / ε.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from skdiffusion._gate import Array, working_dtype
from skdiffusion.noise._model import fit_noise
from skdiffusion.noise._patches import take_patches

# Large enough to stand above float32 rounding, small enough to measure a derivative.
EPSILON = 0.1


def random_signs(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """White noise of variance 1, the same at every call."""
    return np.random.default_rng(0).integers(0, 2, shape, np.int8).astype(dtype) * 2 - 1


cached_signs = lru_cache(maxsize=16)(random_signs)


class RiskEstimator:
    """For one noisy sample, shaped (channels, *spatial). Filter both it and `perturbed`."""

    def __init__(self, sample: Array) -> None:
        self._noisy = np.asarray(sample, working_dtype(sample.dtype))
        stack = self._noisy[None]
        noise = fit_noise(take_patches(sample))
        self._probe = noise.imitate(random_signs(stack.shape, stack.dtype), stack)[0]
        self._probe[is_constant(stack)[0]] = 0
        self._variance = _mean_product(self._probe, self._probe)
        self.perturbed = self._noisy + EPSILON * self._probe

    def mse(self, result: Array, perturbed_result: Array) -> float:
        """The estimated mean squared error of `result`. It is noisy, and may be negative."""
        residual = result - self._noisy
        trace = _mean_product(self._probe, perturbed_result - result) / EPSILON
        return _mean_product(residual, residual) - self._variance + 2 * trace


def is_constant(stack: Array) -> Array:
    """Pixels of a stack inside an exactly constant area, where there is no noise to remove."""
    size = (1, 1) + (7,) * (stack.ndim - 2)
    return ndimage.maximum_filter(stack, size) == ndimage.minimum_filter(stack, size)


def _mean_product(a: Array, b: Array) -> float:
    return float(np.mean(a * b, dtype=np.float64))
