"""Masks from grey levels, the usual last step of a segmentation."""

import numpy as np

from skdiffusion._base import BOOLEAN, NUMBER, SamplewiseTransformer, one_of, parameter, shared
from skdiffusion._gate import Array


class Threshold(SamplewiseTransformer):
    """A mask that is 1 above a level and 0 elsewhere, for each channel independently.

    Examples
    --------
    >>> Threshold().transform([[10.0, 12.0, 90.0, 95.0]])
    array([[0., 0., 1., 1.]])
    """

    level: float | str = parameter(
        default="otsu",
        rule=NUMBER | one_of("otsu"),
        doc='In the image\'s own units. "otsu" takes, for each image and channel, the level that '
        "leaves the least variance within the two classes (Otsu, 1979).",
    )
    invert: bool = parameter(
        default=False, rule=BOOLEAN, doc="Mark the other pixels, for dark objects."
    )
    nan_policy: str = shared.nan_policy()

    def _reach(self) -> int | None:
        return None if self.level == "otsu" else 0

    def _apply(self, sample: Array) -> Array:
        for channel in sample:
            is_known = channel == channel
            level = _otsu(channel[is_known]) if self.level == "otsu" else self.level
            np.copyto(channel, (channel > level) != self.invert, where=is_known)
        return sample


def _otsu(values: Array) -> float:
    """The largest value of the lower class.

    Every value is tried: with a histogram, one hot pixel puts all the others into a few bins.
    """
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return np.inf
    below = np.cumsum(counts[:-1], dtype=np.float64)
    excess = np.cumsum(counts * (levels - values.mean(dtype=np.float64)))[:-1]
    return levels[np.argmax(np.abs(excess) / np.sqrt(below * (values.size - below)))]
