"""Point spread functions. The centre of one is at index `length // 2` along each axis."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import signal

from skdiffusion._gate import Array

#: A Gaussian ends this many widths from its centre, as in SciPy.
_TRUNCATION = 4.0
#: Noise and ringing give a measured PSF some negative values, but not this share of its sum.
_MOST_NEGATIVE = 0.5
#: A PSF lies in the corners if moving them to the centre shrinks its second moment this much.
_CORNER_RATIO = 8


def gaussian_kernel(widths: Sequence[float]) -> Array:
    def profile(width: float) -> Array:
        radius = int(_TRUNCATION * width + 0.5)
        return np.exp(-0.5 * (np.arange(-radius, radius + 1) / (width or 1)) ** 2)

    kernel = reduce(np.multiply.outer, map(profile, widths))
    return kernel / kernel.sum()


def normalised_kernel(values: Array) -> Array:
    """Scale a PSF to a sum of 1, or say why it is not one."""
    kernel = np.asarray(values, np.float64)
    if not np.isfinite(kernel).all():
        raise ValueError("psf contains NaN or infinity.")
    if not kernel.sum() > 0:
        raise ValueError(f"psf must have a positive sum, as a blur has, not {kernel.sum():g}.")
    kernel = kernel / kernel.sum()
    if -kernel[kernel < 0].sum() > _MOST_NEGATIVE:
        raise ValueError(
            "psf has too many negative values to be a blur. If it was measured, crop it closely "
            "and set its background to zero."
        )
    if _spread(kernel) > _CORNER_RATIO * (_spread(np.fft.fftshift(kernel)) + 1):
        raise ValueError(
            "psf is centred on its corners, as for an FFT. Centre it with numpy.fft.fftshift."
        )
    return kernel


def blur(sample: Array, kernel: Array) -> Array:
    """Convolve each channel, with reflecting borders."""
    margins = [(n - 1 - n // 2, n // 2) for n in kernel.shape]
    padded = np.pad(sample, [(0, 0), *margins], mode="symmetric")
    return signal.convolve(padded, kernel[None].astype(sample.dtype), mode="valid")


def _spread(kernel: Array) -> float:
    """The mean squared distance from the centre."""
    offsets = np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))
    return float(np.sum(np.maximum(kernel, 0) * sum(each**2 for each in offsets)))
