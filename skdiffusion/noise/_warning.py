"""Say when an estimate cannot be trusted."""

import warnings

import numpy as np

from skdiffusion.noise._excerpt.real_data import Excerpt
from skdiffusion.noise._model import NoiseModel

# The expected relative error of the level from which a user should know.
_LARGEST_QUIET_ERROR = 0.3
# Noise below this share of a channel's deviation moves no pixel visibly, right or wrong.
_FAINT = 0.02


class NoiseEstimateWarning(UserWarning):
    """The noise of an image could not be estimated reliably."""


def warn_if_doubtful(noise: NoiseModel, excerpt: Excerpt) -> None:
    for channel, values in zip(noise.channels, excerpt.patches.values.swapaxes(0, 1), strict=True):
        level = noise.level * channel.gain
        is_doubtful = level > 0 and channel.error > _LARGEST_QUIET_ERROR
        if is_doubtful and np.nanstd(values.astype(np.float64) / level) < 1 / _FAINT:
            warnings.warn(
                "The estimate of this image's noise may be off by a third or more: it is small, or "
                "its texture looks like noise. If you know the noise, set noise_level. "
                "skdiffusion.plot.noise shows the estimate.",
                NoiseEstimateWarning,
                stacklevel=2,
            )
            return
