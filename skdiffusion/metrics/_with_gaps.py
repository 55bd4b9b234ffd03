"""The scores of a reference with missing pixels, which count nowhere."""

import numpy as np
from scipy import ndimage

from skdiffusion._gate import Array
from skdiffusion.metrics._similarity import C1, C2, RADIUS, WINDOW_WIDTH


def mean_squared_error(reference: Array, result: Array) -> float:
    errors = np.subtract(result, reference, dtype=np.float64)[reference == reference]
    return float(np.mean(errors**2))


def mean_similarity(reference: Array, result: Array, data_range: float) -> float:
    """Each window is averaged over the pixels that are there, and counts if its centre is.

    Both are shaped (channels, *spatial).
    """
    is_known, axes = reference == reference, range(1, reference.ndim)
    centre = np.nanmean(reference, dtype=np.float64)
    x, y = (np.where(is_known, (each - centre) / data_range, 0) for each in (reference, result))
    inner = (slice(None), *(slice(RADIUS, -RADIUS) for _ in axes))
    counts = is_known[inner]
    if not counts.any():
        raise ValueError(
            f"SSIM needs pixels that are not missing, {RADIUS} or more from the border."
        )

    def summed(values: Array) -> Array:
        return ndimage.gaussian_filter(values, WINDOW_WIDTH, radius=RADIUS, axes=axes)[inner][
            counts
        ]

    weight = summed(is_known.astype(np.float64))
    mean_x, mean_y = summed(x) / weight, summed(y) / weight
    variances = summed(x * x + y * y) / weight - mean_x**2 - mean_y**2
    covariance = summed(x * y) / weight - mean_x * mean_y
    mean_x, mean_y = mean_x + centre / data_range, mean_y + centre / data_range
    luminance = (2 * mean_x * mean_y + C1) / (mean_x**2 + mean_y**2 + C1)
    return float(np.mean(luminance * (2 * covariance + C2) / (variances + C2)))
