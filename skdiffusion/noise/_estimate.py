"""The public noise estimate."""

from typing import Any

import numpy as np

from skdiffusion._gate import Array, Batch, Layout, is_lazy
from skdiffusion.noise._model import fit_noise
from skdiffusion.noise._patches import take_patches


def estimate_noise(
    X: Any, *, ndim: int = 2, channel_axis: int | str | None = "auto"
) -> float | Array:
    """Estimate the standard deviation of the noise, in the image's own units.

    This is the ``noise_level`` that the filters use. It counts noise that is correlated between
    neighbouring pixels, as a camera's is. Where the noise depends on the signal, it is the root
    mean square over the image. Constant areas, such as padding or saturation, and NaN are left out.

    Parameters
    ----------
    X : array, Dask array or list of arrays
        One sample, or a batch.
    ndim, channel_axis
        As for the filters.

    Returns
    -------
    float, or an array with one value for each sample of a batch

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (256, 256))
    >>> round(estimate_noise(noisy))
    10
    """
    if ndim not in (1, 2, 3):
        raise ValueError(f"ndim must be 1, 2 or 3, not {ndim!r}.")
    layout = Layout(ndim, channel_axis)
    batch = Batch([layout.split(X)]) if is_lazy(X) else layout.read(X, allow_nan=True)
    levels = [fit_noise(take_patches(sample)).level for sample in batch.samples]
    return levels[0] if batch.is_single else np.array(levels)
