"""The magnitude of a complex signal with Gaussian noise, as in MRI, is biased upwards."""

from functools import cache

import numpy as np
from scipy import special

from skdiffusion._gate import Array


@cache
def _table() -> tuple[Array, Array]:
    """Amplitudes and the mean magnitudes that they give, in units of the noise (Rice, 1944)."""
    amplitudes = np.concatenate([np.linspace(0, 8, 400, endpoint=False), np.geomspace(8, 1e4, 200)])
    x = amplitudes**2 / 4
    return amplitudes, np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))


def rician_deviation(mean: Array) -> Array:
    """The deviation of magnitudes with this mean, both in units of the noise."""
    amplitudes, means = _table()
    return np.interp(mean, means, np.sqrt(np.clip(2 + amplitudes**2 - means**2, 0, 1)))


def remove_rician_bias(stack: Array, levels: Array) -> None:
    """Replace mean magnitudes by the amplitudes that give them. `levels` is broadcast."""
    amplitudes, means = _table()
    levels = np.broadcast_to(levels, stack.shape)
    for index in np.ndindex(stack.shape[:-2]):  # a plane at a time, which bounds the temporaries
        level = np.maximum(levels[index], np.finfo(stack.dtype).tiny, dtype=np.float64)
        bias = level * np.interp(stack[index] / level, means, means - amplitudes, right=0)
        stack[index] = np.maximum(stack[index] - bias, 0)
