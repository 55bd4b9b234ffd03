"""What the channels of a sample have in common, which says how they can help one another."""

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._model import NoiseModel
from skdiffusion.numerics._internal import OPPONENT

# Three channels whose noise differs by more than this factor are stains, and not a colour image.
_LARGEST_COLOUR_IMBALANCE = 2.0
# The chroma's detail over the luminance's is 2 for unrelated stains, and near 0.1 in photographs.
_MOST_CHROMA = 0.45
# Detail with less than this share of the variance cannot be told from noise.
_FAINT_DETAIL = 0.02
# Combining channels blurs the outlines that only one of them has. It pays where it lowers the
# mean logarithm of their detail by this much. That was found on mixtures of images of train400.
_LEAST_COMPACTION = 0.3


def may_be_colour(patches: Array, noise: NoiseModel) -> bool:
    """Three channels, unless one is constant: in a composite of stains it must stay so."""
    gains = noise.gains
    is_balanced = gains.max() <= _LARGEST_COLOUR_IMBALANCE * gains.min()
    return bool(len(gains) == 3 and is_balanced and _vary(patches).all())


def looks_like_colour(patches: Array, noise: NoiseModel) -> bool:
    """Whether the luminance has most of the detail, or the noise is that of a colour camera."""
    if noise.correlation:
        return True
    total, detail = _covariances(patches)
    luminance, *chroma = np.diag(OPPONENT @ detail @ OPPONENT.T)
    return bool(sum(chroma) <= _MOST_CHROMA * luminance + _FAINT_DETAIL * np.trace(total))


def principal_components(patches: Array, noise: NoiseModel) -> Array | None:
    """Rows that combine the channels so that few hold the detail, or None if that gains little.

    Their noise stays independent. Channels that are constant or clean are left as they are.
    """
    used = np.flatnonzero(_vary(patches) & (noise.gains > 0))
    if noise.correlation or len(used) < 2:
        return None
    gains = noise.gains[used]
    total, detail = (each / np.outer(gains, gains) for each in _covariances(patches[:, used]))
    powers, vectors = np.linalg.eigh(detail)
    powers = powers.clip(0) + _FAINT_DETAIL * np.linalg.eigvalsh(total)[0].clip(0)
    powers += np.finfo(patches.dtype).eps * np.trace(total) + np.finfo(float).tiny
    if np.mean(np.log(vectors**2 @ powers / powers)) < _LEAST_COMPACTION:
        return None
    basis = np.eye(len(noise.channels))
    basis[np.ix_(used, used)] = vectors.T[::-1] / gains
    return basis


def _vary(patches: Array) -> Array:
    axes = (0, *range(2, patches.ndim))
    return np.fmin.reduce(patches, axes) < np.fmax.reduce(patches, axes)


def _covariances(patches: Array) -> tuple[Array, Array]:
    """Between the channels' slopes, up to a common factor: at one place, and at two beside it.

    An edge continues to the side and noise does not, so the second is that of the detail alone.
    """
    count, axes = patches.shape[1], range(1, patches.ndim - 1)
    values = patches.swapaxes(0, 1).astype(np.float64)
    values = np.moveaxis(values / (np.fmax.reduce(np.abs(values), None) or 1.0), 1, -1)
    total, detail = np.zeros((2, count, count))
    for axis in axes:
        values = np.add(*apart(values, axis, 1)) if values.shape[axis] > 1 else values
    for axis in axes:
        slopes = np.nan_to_num(np.subtract(*apart(values, axis, 2)), copy=False)
        total += _products(slopes, slopes)
        for side in set(axes) - {axis}:
            detail += _products(*apart(slopes, side, 2))
    return total, (detail + detail.T) / 2


def apart(values: Array, axis: int, lag: int) -> tuple[Array, Array]:
    """Two views, of which the first lies `lag` further along the axis."""
    before = (slice(None),) * axis
    return values[(*before, slice(lag, None))], values[(*before, slice(-lag))]


def _products(a: Array, b: Array) -> Array:
    return a.reshape(len(a), -1) @ b.reshape(len(b), -1).T
