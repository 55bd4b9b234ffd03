"""Noise models. `sigma` is always the root mean square of what is added."""

import numpy as np

from skdiffusion._gate import Array

# NumPy draws no Poisson counts with a larger mean.
_LARGEST_COUNT = 1e15


def gaussian(sample: Array, random: np.random.Generator, sigma: float) -> Array:
    return sample + sigma * random.standard_normal(sample.shape)


def speckle(sample: Array, random: np.random.Generator, sigma: float) -> Array:
    magnitude = np.sqrt(np.mean(np.square(sample, dtype=np.float64))) or 1.0
    return sample * (1 + sigma / magnitude * random.standard_normal(sample.shape))


def poisson(sample: Array, random: np.random.Generator, sigma: float, peak: float | None) -> Array:
    if sample.min() < 0:
        raise ValueError(f"Poisson noise needs values >= 0, but X contains {sample.min():g}.")
    brightest = float(sample.max())
    if brightest == 0:
        return sample
    per_count = sigma**2 / sample.mean(dtype=np.float64) if peak is None else brightest / peak
    if per_count * _LARGEST_COUNT < brightest:
        return sample
    return random.poisson(sample / np.float64(per_count)) * per_count


def salt_and_pepper(
    sample: Array, random: np.random.Generator, sigma: float, amount: float | None
) -> Array:
    extremes = np.where(random.random(sample.shape) < 0.5, sample.min(), sample.max())
    if amount is None:
        amount = sigma**2 / (np.mean(np.square(extremes - sample, dtype=np.float64)) or 1.0)
    return np.where(random.random(sample.shape) < amount, extremes, sample)
