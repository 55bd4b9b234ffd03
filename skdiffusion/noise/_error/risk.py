"""The estimated error of any filter on a whole sample, for searches without clean images."""

import numpy as np

from skdiffusion._gate import Array, working_dtype
from skdiffusion.noise._error.probe import EPSILON, allow_for_spikes, imitate, random_signs
from skdiffusion.noise._estimator.fit import fit_noise
from skdiffusion.noise._excerpt.padding import blank_padding
from skdiffusion.noise._excerpt.real_data import take_excerpt
from skdiffusion.noise._map import inverse_factors


class RiskEstimator:
    """For one noisy sample, shaped (channels, *spatial). Filter both it and `perturbed`.

    Missing pixels do not count. Padding has no noise, so any change to it is an error.
    """

    def __init__(self, sample: Array) -> None:
        self._noisy = np.asarray(sample, working_dtype(sample.dtype))
        self._is_known = ~np.isnan(self._noisy)
        noise = fit_noise(take_excerpt(sample))
        stack = (
            blank_padding(sample[None], noise.padding, 1) if noise.padding else self._noisy[None]
        )
        is_blank = np.isnan(stack)
        inverse = inverse_factors(noise, stack, bool(is_blank.any()))
        probe = imitate(noise, random_signs(stack.shape, stack.dtype), inverse)
        allow_for_spikes(probe, stack, inverse)
        self._probe = np.where(is_blank, 0, probe)[0]
        self._variance = self._mean_product(self._probe, self._probe)
        self.perturbed = self._noisy + EPSILON * self._probe

    def mse(self, result: Array, perturbed_result: Array) -> float:
        """The estimated mean squared error of `result`. It is noisy, and may be negative."""
        residual = result - self._noisy
        trace = self._mean_product(self._probe, perturbed_result - result) / EPSILON
        return self._mean_product(residual, residual) - self._variance + 2 * trace

    def _mean_product(self, a: Array, b: Array) -> float:
        return float(np.mean(np.multiply(a, b, dtype=np.float64), where=self._is_known))
