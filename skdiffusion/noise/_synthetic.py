"""Synthetic noise for a sample shaped (channels, *spatial). NaN stays NaN.

`sigma` is the root mean square of what is added, except where a function says otherwise.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from skdiffusion._gate import Array

Random = np.random.Generator

# NumPy draws no Poisson counts with a larger mean.
_LARGEST_COUNT = 1e15
# In pixels. Neighbours then correlate by about 0.7, as in a demosaiced photograph.
_USUAL_WIDTH = 0.8
# Of the variance of mixed noise, this share is read noise.
_READ_SHARE = 0.2
# The frequency, in cycles per pixel, at which a smooth reconstruction kernel of CT falls to 1/e.
_CT_CUTOFF = 0.35
# Half of the variance of CT noise lies in streaks, whose power falls as this power of the cosine.
_STREAK_SHARPNESS = 20


def _mean(values: Array) -> float:
    known = values[values == values]
    return float(np.mean(known, dtype=np.float64)) if known.size else 0.0


def _root_mean_square(values: Array) -> float:
    return _mean(np.square(values, dtype=np.float64)) ** 0.5 or 1.0


def _added(sample: Array, noise: Array, sigma: float) -> Array:
    return sample + sigma / _root_mean_square(noise) * noise


def gaussian(sample: Array, random: Random, sigma: float) -> Array:
    return sample + sigma * random.standard_normal(sample.shape)


def speckle(sample: Array, random: Random, sigma: float) -> Array:
    return sample * (1 + sigma / _root_mean_square(sample) * random.standard_normal(sample.shape))


def gamma(sample: Array, random: Random, sigma: float, looks: float | None) -> Array:
    """Fully developed speckle in intensity, averaged over some looks."""
    if looks is None and not sigma:
        return sample
    looks = looks or (_root_mean_square(sample) / sigma) ** 2
    return sample * random.gamma(looks, 1 / looks, sample.shape)


def poisson(sample: Array, random: Random, sigma: float, peak: float | None) -> Array:
    values = np.nan_to_num(sample)
    if values.min() < 0:
        raise ValueError(f"Poisson noise needs values >= 0, but X contains {values.min():g}.")
    brightest = float(values.max())
    if brightest == 0:
        return sample
    per_count = sigma**2 / _mean(sample) if peak is None else brightest / peak
    if per_count * _LARGEST_COUNT < brightest:
        return sample
    return random.poisson(values / np.float64(per_count)) * per_count + 0 * sample


def poisson_gaussian(sample: Array, random: Random, sigma: float, peak: float | None) -> Array:
    """Shot noise and read noise. With a peak count, sigma is the read noise alone."""
    read = sigma * _READ_SHARE**0.5 if peak is None else sigma
    return gaussian(poisson(sample, random, sigma * (1 - _READ_SHARE) ** 0.5, peak), random, read)


def rician(sample: Array, random: Random, sigma: float) -> Array:
    """The magnitude of a complex signal, with sigma in its real and in its imaginary part."""
    return np.hypot(gaussian(sample, random, sigma), sigma * random.standard_normal(sample.shape))


def correlated(sample: Array, random: Random, sigma: float, width: float | None) -> Array:
    white, axes = random.standard_normal(sample.shape), range(1, sample.ndim)
    return _added(
        sample, ndimage.gaussian_filter(white, width or _USUAL_WIDTH, mode="wrap", axes=axes), sigma
    )


def demosaiced(sample: Array, random: Random, sigma: float) -> Array:
    """Noise that was measured at every second pixel and interpolated, as in a Bayer sensor."""
    noise = random.standard_normal(sample.shape)
    for axis in range(max(sample.ndim - 2, 1), sample.ndim):
        np.moveaxis(noise, axis, 0)[1::2] = 0
        noise = ndimage.convolve1d(noise, [0.5, 1, 0.5], axis, mode="mirror")
    return _added(sample, noise, sigma)


def streaks(sample: Array, random: Random, sigma: float) -> Array:
    """The ramp spectrum of filtered back-projection, strongest across the rows, slice by slice."""
    white = random.standard_normal(sample.shape)
    white = white if white.ndim > 2 else white[:, None]
    fy, fx = fft.fftfreq(white.shape[-2])[:, None], fft.rfftfreq(white.shape[-1])
    radius = np.hypot(fy, fx)
    fan = np.abs(np.sin(np.arctan2(fy, fx))) ** _STREAK_SHARPNESS
    power = radius * np.exp(-((radius / _CT_CUTOFF) ** 2)) * (1 + fan / (fan.mean() or 1))
    noise = fft.irfft2(fft.rfft2(white) * np.sqrt(power), white.shape[-2:])
    return _added(sample, noise.reshape(sample.shape), sigma)


def salt_and_pepper(sample: Array, random: Random, sigma: float, amount: float | None) -> Array:
    low, high = (float(f.reduce(sample, axis=None)) for f in (np.fmin, np.fmax))
    return _replaced(
        sample, np.where(random.random(sample.shape) < 0.5, low, high), random, sigma, amount
    )


def hot_pixels(sample: Array, random: Random, sigma: float, amount: float | None) -> Array:
    return _replaced(sample, np.fmax.reduce(sample, axis=None), random, sigma, amount)


def _replaced(
    sample: Array, values: Array, random: Random, sigma: float, amount: float | None
) -> Array:
    if amount is None:
        amount = sigma**2 / (_mean(np.square(values - sample, dtype=np.float64)) or 1.0)
    return np.where((random.random(sample.shape) < amount) & (sample == sample), values, sample)


#: Each kind's function, and the parameter of `AddNoise` that it takes after sigma, if any.
SYNTHETIC_KINDS: dict[str, tuple[Callable[..., Array], str | None]] = {
    "gaussian": (gaussian, None),
    "poisson": (poisson, "peak"),
    "speckle": (speckle, None),
    "salt_pepper": (salt_and_pepper, "amount"),
    "poisson_gaussian": (poisson_gaussian, "peak"),
    "rician": (rician, None),
    "gamma": (gamma, "looks"),
    "correlated": (correlated, "width"),
    "demosaiced": (demosaiced, None),
    "streaks": (streaks, None),
    "hot_pixels": (hot_pixels, "amount"),
}
