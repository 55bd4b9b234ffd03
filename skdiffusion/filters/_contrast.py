"""Pointwise changes of colour and contrast."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from skimage import exposure

from skdiffusion._base import (
    NONE,
    NUMBER,
    POSITIVE,
    SamplewiseTransformer,
    between,
    one_of,
    parameter,
    sequence_of,
    to_grey,
)
from skdiffusion._gate import Array
from skdiffusion.metrics import default_data_range


class Grayscale(SamplewiseTransformer):
    """Drops the channel axis, in the image's own units. Grey images pass through.

    RGB and RGBA give the luminance ``0.3 R + 0.59 G + 0.11 B``, two channels are taken for grey
    and alpha, and more than four are averaged.

    Examples
    --------
    >>> Grayscale().transform([[[100.0, 0.0, 0.0]]])
    array([[30.]])
    """

    _drops_channels: ClassVar = True

    def _apply(self, sample: Array) -> Array:
        return to_grey(sample)

    def _reach(self) -> int:
        return 0


class Contrast(SamplewiseTransformer):
    """Maps grey levels through one curve, the same for all channels of a sample.

    Examples
    --------
    >>> Contrast(method="invert", value_range=(0, 255)).transform([[0.0, 55.0]])
    array([[255., 200.]])
    """

    method: str = parameter(
        default="stretch",
        rule=one_of("stretch", "equalize", "gamma", "invert", "window"),
        doc='"stretch" spreads the values between two percentiles over value_range and "window" '
        'those inside the window; both clip the rest. "equalize" flattens the histogram.',
    )
    percentiles: Sequence[float] = parameter(
        default=(0, 100), rule=sequence_of(between(0, 100)), doc='The pair that "stretch" uses.'
    )
    gamma: float = parameter(
        default=0.5, rule=POSITIVE, doc='The exponent of "gamma". Below 1 brightens.'
    )
    window: Sequence[float] | None = parameter(
        default=None,
        rule=NONE | sequence_of(NUMBER),
        doc='The (low, high) that "window" keeps. By default the middle half of value_range.',
    )
    value_range: Sequence[float] | None = parameter(
        default=None,
        rule=NONE | sequence_of(NUMBER),
        doc="The (black, white) values. By default 0 and skdiffusion.metrics.default_data_range of "
        "each sample, or its extremes if they do not fit in that.",
    )

    def _check(self) -> None:
        for name in ("percentiles", "window", "value_range"):
            pair = getattr(self, name)
            if pair is not None and (len(pair) != 2 or pair[0] >= pair[1]):
                raise ValueError(
                    f"{name} must be a pair (low, high) with low < high, not {pair!r}."
                )

    def _reach(self) -> int | None:
        is_pointwise = self.method in ("gamma", "invert", "window") and self.value_range is not None
        return 0 if is_pointwise else None

    def _transform(self, stacks: list[Array]) -> list[Array]:
        def for_dtype(stack: Array) -> "Contrast":
            is_known = stack.dtype == np.uint8 and self.value_range is None
            return self._with(value_range=(0, 255)) if is_known else self

        return [SamplewiseTransformer._transform(for_dtype(s), [s])[0] for s in stacks]

    def _apply(self, sample: Array) -> Array:
        black, white = _value_range(sample) if self.value_range is None else self.value_range
        if self.method == "invert":
            return black + white - sample
        if self.method == "gamma":
            relative = (sample - black) / (white - black)
            return black + (white - black) * np.sign(relative) * np.abs(relative) ** self.gamma
        if self.method == "window":
            quarter = (white - black) / 4
            low, high = (black + quarter, white - quarter) if self.window is None else self.window
        else:
            ends = self.percentiles if self.method == "stretch" else (0, 100)
            low, high = np.percentile(sample, ends)
        if low == high:
            return sample
        if self.method == "equalize":
            # Exact ranks: with a histogram, one hot pixel puts all the others into a few bins.
            _, inverse, counts = np.unique(sample, return_inverse=True, return_counts=True)
            return black + (white - black) * (np.cumsum(counts) / sample.size)[inverse]
        return exposure.rescale_intensity(sample, (low, high), (black, white))


def _value_range(sample: Array) -> tuple[float, float]:
    low, high, nominal = float(sample.min()), float(sample.max()), default_data_range(sample)
    return (0.0, nominal) if low >= 0 and high <= nominal else (low, low + nominal)
