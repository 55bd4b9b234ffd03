"""The public noise estimates."""

from typing import Any

import numpy as np

from skdiffusion._gate import Array, Batch, Layout, is_lazy, working_dtype
from skdiffusion.noise._estimator.fit import fit_noise
from skdiffusion.noise._estimator.kinds import check_kind
from skdiffusion.noise._excerpt.padding import blank_padding
from skdiffusion.noise._excerpt.real_data import take_excerpt
from skdiffusion.noise._map import inverse_factors
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._warning import warn_if_doubtful


def estimate_noise(
    X: Any, *, ndim: int = 2, channel_axis: int | str | None = "auto", kind: str = "auto"
) -> float | Array:
    """Estimate the standard deviation of the noise, in the image's own units.

    This is the ``noise_level`` that the filters use. It counts noise that is correlated between
    neighbouring pixels, as a camera's is. Where the noise varies, it is the root mean square of
    `noise_map` over the data. Padding, nearly constant background, hot pixels and NaN are left out.

    Parameters
    ----------
    X : array, Dask array or list of arrays
        One sample, or a batch.
    ndim, channel_axis
        As for the filters.
    kind : {"auto", "gaussian", "poisson", "speckle", "rician"}, default="auto"
        The kind of noise, if it is known: the filters' ``noise_kind``.

    Returns
    -------
    float, or an array with one value for each sample of a batch

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (256, 256))
    >>> round(estimate_noise(noisy))
    10
    """
    layout = _layout(ndim, channel_axis, kind)
    batch = Batch([layout.split(X)]) if is_lazy(X) else layout.read(X, allow_nan=True)
    levels = [estimate_model(sample, kind).level for sample in batch.samples]
    return levels[0] if batch.is_single else np.array(levels)


def noise_map(
    X: Any, *, ndim: int = 2, channel_axis: int | str | None = "auto", kind: str = "auto"
) -> Any:
    """Estimate the standard deviation of the noise at each pixel and channel.

    This is the map that the filters' thresholds follow. It is 0 in padding, and NaN where X is.

    Parameters
    ----------
    X : array or list of arrays
        One sample, or a batch. A Dask array is computed.
    ndim, channel_axis, kind
        As for `estimate_noise`.

    Returns
    -------
    array or list of arrays
        In the container and shape of X, and in its units.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(np.tile(np.linspace(10, 400, 256), (256, 1)))
    >>> levels = noise_map(counts)
    >>> bool(levels[:, -20:].mean() > 3 * levels[:, :20].mean())
    True
    """
    batch = _layout(ndim, channel_axis, kind).read(X, allow_nan=True)
    stacks = [np.empty_like(part.stack, working_dtype(part.stack.dtype)) for part in batch.parts]
    for part, stack in zip(batch.parts, stacks, strict=True):
        for index, sample in enumerate(part.stack):
            stack[index] = levels_of(estimate_model(sample, kind), sample)
    return batch.restore(stacks)


def estimate_model(sample: Array, kind: str) -> NoiseModel:
    excerpt = take_excerpt(sample)
    noise = fit_noise(excerpt, kind)
    warn_if_doubtful(noise, excerpt)
    return noise


def levels_of(noise: NoiseModel, sample: Array) -> Array:
    """The model's level at each pixel of a sample."""
    stack = blank_padding(sample[None], noise.padding, None) if noise.padding else sample[None]
    is_blank = stack != stack
    levels = noise.level / inverse_factors(noise, stack, bool(is_blank.any()), None)
    levels[is_blank] = 0
    levels[:, noise.gains == 0] = 0
    return np.where(sample != sample, np.nan, levels[0])


def _layout(ndim: int, channel_axis: int | str | None, kind: str) -> Layout:
    if ndim not in (1, 2, 3):
        raise ValueError(f"ndim must be 1, 2 or 3, not {ndim!r}.")
    check_kind(kind)
    return Layout(ndim, channel_axis)
