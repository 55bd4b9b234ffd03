"""Notice images that are compared with references in other units."""

import math
import warnings
from collections.abc import Iterable

import numpy as np

from skdiffusion._gate import Array

# Half the factor between 8 and 12 bits, and far above what a change of contrast does.
_PLAIN_FACTOR = 8
_MOST_PIXELS = 2**14


def warn_if_scales_differ(noisy_samples: Iterable[Array], clean_samples: Iterable[Array]) -> None:
    """Warn once if a sample is plainly a multiple of its reference, as 0-255 is of 0-1.

    Samples are shaped (channels, *spatial) and may hold NaN. Pairs of different sizes pass.
    """
    for noisy, clean in zip(noisy_samples, clean_samples, strict=False):
        if noisy.shape[1:] == clean.shape[1:] and _differ(_survey(noisy), _survey(clean)):
            warnings.warn(
                f"The images and their clean references seem to be on different scales: one "
                f"spans {_span(noisy)} and its reference {_span(clean)}. Nothing is rescaled, so "
                "the scores will mislead. Convert both to the same units.",
                UserWarning,
                stacklevel=2,
            )
            return


def _survey(sample: Array) -> Array:
    """The mean of the channels, at evenly spread pixels."""
    stride = math.ceil((sample[0].size / _MOST_PIXELS) ** (1 / (sample.ndim - 1)))
    return sample[:, *[slice(None, None, stride)] * (sample.ndim - 1)].mean(axis=0, dtype=float)


def _differ(noisy: Array, clean: Array) -> bool:
    """The peaks alone do not tell: noise raises them, but not the gain of a fitted line, and
    smoothing lowers them, but not the sum.
    """
    is_known = np.isfinite(noisy) & np.isfinite(clean)
    noisy, clean = noisy[is_known], clean[is_known]
    if not (noisy.any() and clean.any()):
        return False
    peak = np.abs(noisy).max() / np.abs(clean).max()
    gain = np.vdot(noisy, clean) / np.vdot(clean, clean)
    mass = np.abs(noisy).sum() / np.abs(clean).sum()
    return bool(min(peak, gain) > _PLAIN_FACTOR or max(peak, mass) < 1 / _PLAIN_FACTOR)


def _span(sample: Array) -> str:
    return f"{float(np.nanmin(sample)):.5g} to {float(np.nanmax(sample)):.5g}"
