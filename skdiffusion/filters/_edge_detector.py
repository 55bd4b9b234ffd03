"""Edge maps, the usual last step after a diffusion."""

from typing import ClassVar

import numpy as np
from scipy import ndimage
from skimage import feature, filters

from skdiffusion._base import NON_NEGATIVE, NONE, SamplewiseTransformer, one_of, parameter, to_grey
from skdiffusion._gate import Array

_THRESHOLD_DOC = (
    "Canny's {} threshold. As in scikit-image, it is 8 times a slope in the image's units per "
    "pixel. By default {}."
)


class EdgeDetector(SamplewiseTransformer):
    """scikit-image's edge detectors. Colour is reduced to its luminance, so it gives one map.

    Examples
    --------
    >>> EdgeDetector(method="laplacian", ndim=1).transform([0.0, 1.0, 0.0])
    array([ 1., -2.,  1.])
    """

    method: str = parameter(
        default="sobel",
        rule=one_of("sobel", "prewitt", "roberts", "canny", "laplacian"),
        doc='The first three give a gradient magnitude, "laplacian" a signed response, and "canny" '
        '1 on edges and 0 elsewhere. "roberts" and "canny" need ndim=2.',
    )
    sigma: float = parameter(default=1.0, rule=NON_NEGATIVE, doc="Canny's smoothing, in pixels.")
    low_threshold: float | None = parameter(
        default=None, rule=NONE | NON_NEGATIVE, doc=_THRESHOLD_DOC.format("lower", "half the upper")
    )
    high_threshold: float | None = parameter(
        default=None,
        rule=NONE | NON_NEGATIVE,
        doc=_THRESHOLD_DOC.format("upper", "a fifth of the sample's span of values"),
    )

    _drops_channels: ClassVar = True

    def _check(self) -> None:
        if self.method in ("roberts", "canny") and self.ndim != 2:
            raise ValueError(
                f'method="{self.method}" has no meaning with ndim={self.ndim}. Use "sobel".'
            )
        low, high = self.low_threshold, self.high_threshold
        if low is not None and high is not None and low > high:
            raise ValueError(f"low_threshold={low} is above high_threshold={high}.")

    def _reach(self) -> int | None:
        return None if self.method == "canny" else 1

    def _apply(self, sample: Array) -> Array:
        grey = to_grey(sample)
        if self.method == "laplacian":
            return ndimage.laplace(grey)
        if self.method != "canny":
            return getattr(filters, self.method)(grey)
        span = float(np.ptp(grey)) or 1.0
        low, high = self.low_threshold, self.high_threshold
        high = max(span / 5, low or 0) if high is None else high
        low = high / 2 if low is None else low
        unit = (grey - grey.min()) / span
        return feature.canny(unit, self.sigma, low / span, high / span, mode="reflect")
