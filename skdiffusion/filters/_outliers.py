"""Removal of hot, dead and salt-and-pepper pixels."""

from typing import Any

import numpy as np

from skdiffusion._base import (
    AUTO,
    NON_NEGATIVE,
    POSITIVE,
    Auto,
    ImageTransformer,
    OnePass,
    Range,
    is_auto,
    one_of,
    parameter,
    shared,
)
from skdiffusion._gate import Array, working_dtype
from skdiffusion._restoration import REACH, gather_evidence, replace_outliers
from skdiffusion.noise._internal import take_patches

_SIGNS = {"both": (1, -1), "bright": (1,), "dark": (-1,)}


class RemoveOutliers(ImageTransformer):
    """Replaces hot, dead and salt-and-pepper pixels by the median of their sound neighbours.

    Every other pixel keeps its value exactly. A point source that is wider than a pixel stays, and
    so do thin lines and saturated areas. Channels are repaired independently.

    Examples
    --------
    >>> frame = np.full((5, 5), 10.0)
    >>> frame[2, 2] = 4000
    >>> RemoveOutliers().transform(frame).max()
    np.float64(10.0)
    """

    threshold: float = parameter(
        default=5.0,
        rule=POSITIVE,
        doc="How far a pixel must pass its neighbours, as a multiple of the noise or of their own "
        "spread, whichever is larger. Smaller replaces more.",
    )
    polarity: str = parameter(
        default="both", rule=one_of(*_SIGNS), doc="Replace bright outliers, dark ones or both."
    )
    noise_level: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='The standard deviation of the noise, in the image\'s units. "auto" estimates it.',
    )
    nan_policy: str = shared.nan_policy()

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"threshold": Range(1.0, 20.0, log=True)}

    def _adapts_to_sample(self) -> bool:
        return True

    def _transform(self, stacks: list[Array]) -> list[Array]:
        return [
            np.concatenate([self._plan(each[0]).function(each) for each in self._cut(stack)])
            for stack in stacks
        ]

    def _plan(self, sample: Array) -> OnePass:
        noise = None if is_auto(self.noise_level) else float(self.noise_level)
        channels = take_patches(sample).values.swapaxes(0, 1)
        evidence = [gather_evidence(patches, noise) for patches in channels]

        def repair(stack: Array) -> Array:
            result = stack.astype(working_dtype(stack.dtype))
            for channel, known in zip(result.swapaxes(0, 1), evidence, strict=True):
                replace_outliers(channel, known, self.threshold, _SIGNS[self.polarity])
            return result

        return OnePass(repair, REACH)
