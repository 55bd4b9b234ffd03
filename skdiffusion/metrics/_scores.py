"""The public scores."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skdiffusion._gate import Array, Batch, Layout, are_labels, as_array, has_nan
from skdiffusion.metrics._reference import Reference
from skdiffusion.metrics._scales import warn_if_scales_differ

# Floats on [0, 1], and the bit depths that cameras and scanners use.
_NOMINAL_RANGES = (1, 255, 1023, 4095, 16383, 65535)


def default_data_range(reference: Any) -> float:
    """The ``data_range`` that the scores use when none is given.

    It is 255 for uint8 and 1 for bool. Other data without negative values get the first of 1, 255,
    1023, 4095, 16383 and 65535 that holds their maximum, if they reach a sixty-fourth of it.
    Anything else gets its maximum minus its minimum (1 if it is constant). Missing pixels do not
    count.

    Parameters
    ----------
    reference : array or list of arrays
        The clean data. A list has one range.
    """
    is_ragged = isinstance(reference, list | tuple) or getattr(reference, "dtype", None) == "O"
    arrays = [_known_values(item) for item in (reference if is_ragged else [reference])]
    arrays = [array for array in arrays if array.size] or [np.zeros(1)]
    if all(array.dtype == np.uint8 for array in arrays):
        return 255.0
    low, high = min(float(a.min()) for a in arrays), max(float(a.max()) for a in arrays)
    nominal = next((n for n in _NOMINAL_RANGES if high <= n), None)
    if nominal is not None and low >= 0 and high >= nominal / 64:
        return float(nominal)
    return high - low or 1.0


def psnr(
    reference: ArrayLike,
    image: ArrayLike,
    data_range: float | None = None,
    *,
    nan_policy: str = "raise",
) -> float:
    """Peak signal-to-noise ratio in dB, ``10 log10(data_range² / mean squared error)``.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to score, of one shape. Neither is clipped or rescaled.
    data_range : float, optional
        The span of possible values. By default `default_data_range` of the reference.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a pixel that is NaN in either image does not count. A masked pixel never does.

    Examples
    --------
    >>> round(psnr([[0.0, 1.0]], [[0.1, 0.9]]), 6)
    20.0
    """
    reference, image = _arrays_of_one_shape(reference, image)
    pair = _read_pair(Layout(ndim=1, channel_axis=None), np.ravel, reference, image, nan_policy)
    return _scores(Reference.psnr, *pair, pair[1], data_range)[0]


def ssim(
    reference: ArrayLike,
    image: ArrayLike,
    data_range: float | None = None,
    *,
    channel_axis: int | str | None = "auto",
    nan_policy: str = "raise",
) -> float:
    """Mean structural similarity (Wang et al., 2004) of one signal, image or volume.

    The window is a Gaussian of sigma 1.5 and the covariance is the population's. This is
    scikit-image's value with ``gaussian_weights=True, use_sample_covariance=False``.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to score, of one shape and at least 11 pixels a side.
    data_range : float, optional
        The span of possible values. By default `default_data_range` of the reference.
    channel_axis : int, None or "auto", default="auto"
        Channels are scored apart and averaged. "auto" takes a last axis of length 4 or less, of an
        array with three or more axes.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a pixel that is NaN in either image does not count. A masked pixel never does.
        The windows around the others are averaged over the pixels that are there.
    """
    reference, image = _arrays_of_one_shape(reference, image)
    shape = reference.shape
    if channel_axis == "auto":
        channel_axis = -1 if len(shape) >= 3 and shape[-1] <= 4 else None
    ndim = len(shape) - (channel_axis is not None)
    if not 1 <= ndim <= 3:
        raise ValueError(f"SSIM needs one signal, image or volume, not the shape {shape}.")
    pair = _read_pair(Layout(ndim, channel_axis), np.asanyarray, reference, image, nan_policy)
    return _scores(Reference.ssim, *pair, pair[1], data_range)[0]


def psnr_scorer(estimator: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
    """Mean PSNR of ``estimator.transform(X)`` against the clean samples y, for ``scoring=``."""
    return _score_estimator(Reference.psnr, estimator, X, y, sample_weight)


def ssim_scorer(estimator: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
    """Mean SSIM of ``estimator.transform(X)`` against the clean samples y, for ``scoring=``."""
    return _score_estimator(Reference.ssim, estimator, X, y, sample_weight)


def _known_values(data: Any) -> Array:
    array = as_array(data, "reference")
    array = array.compressed() if isinstance(array, np.ma.MaskedArray) else array
    return array[array == array] if array.size and has_nan(array) else array


def _read_pair(
    layout: Layout, shaped: Callable[[Any], Array], reference: Any, image: Any, nan_policy: str
) -> tuple[Batch, Batch]:
    if nan_policy not in ("raise", "omit"):
        raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}.')

    def read(data: Any, name: str) -> Batch:
        allow_nan = nan_policy == "omit" or np.ma.isMaskedArray(data)
        return layout.read(shaped(data), allow_nan=allow_nan, name=name)

    return read(reference, "reference"), read(image, "image")


def _arrays_of_one_shape(reference: Any, image: Any) -> tuple[Array, Array]:
    reference, image = as_array(reference, "reference"), as_array(image, "image")
    if reference.shape != image.shape:
        raise ValueError(
            f"image has shape {image.shape}, but reference has shape {reference.shape}."
        )
    return reference, image


def _score_estimator(
    score: Callable[..., float], estimator: Any, X: Any, y: Any, weights: Any
) -> float:
    layout = Layout.of(estimator)
    if y is None:
        raise ValueError("Scoring needs the clean data as y. DiffusionSearch can do without it.")
    results = layout.read(estimator.transform(X), allow_nan=True, name="The result")
    if are_labels(y) and not (results.is_single and layout.ndim == 1):
        raise ValueError("y holds one label for each sample, but this score needs the clean data.")
    clean = layout.read(y, allow_nan=True, name="y")
    # A result may lack the pixels that X lacks, and no others.
    given = layout.read(X, allow_nan=True) if any(map(has_nan, results.samples)) else None
    scores = np.array(_scores(score, clean, results, given, None))
    if np.isnan(scores).any():
        raise ValueError("The result contains NaN where X does not, so it cannot be scored.")
    warn_if_scales_differ(results.samples, clean.samples)
    return float(scores.mean()) if weights is None else _weighted_mean(scores, weights)


def _weighted_mean(scores: Array, sample_weight: Any) -> float:
    weights = np.asarray(sample_weight, float)
    if weights.shape != scores.shape or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise ValueError(
            f"sample_weight must hold one number >= 0 for each of the {len(scores)} samples, "
            "and not only zeros."
        )
    counts = weights > 0  # a perfect result's PSNR is infinite
    return float(np.average(scores[counts], weights=weights[counts]))


def _scores(
    score: Callable[..., float],
    clean: Batch,
    results: Batch,
    given: Batch | None,
    data_range: float | None,
) -> list[float]:
    if data_range is None:
        data_range = default_data_range([part.stack for part in clean.parts])
    references, samples = clean.samples, results.samples
    if len(references) != len(samples):
        raise ValueError(f"X has {len(samples)} samples, but y has {len(references)}.")
    sources = given.samples if given else [None] * len(samples)
    rows = zip(references, sources, samples, strict=True)
    return [float(score(Reference(x, data_range, f), result)) for x, f, result in rows]
