"""The base of the pipeline steps that take no time steps."""

from abc import abstractmethod

import numpy as np

from skdiffusion._base.plan import OnePass, Plan
from skdiffusion._base.transformer import ImageTransformer
from skdiffusion._gate import Array, working_dtype
from skdiffusion.numerics._internal import LUMINANCE


class SamplewiseTransformer(ImageTransformer):
    """Applies one function to each sample."""

    @abstractmethod
    def _apply(self, sample: Array) -> Array:
        """Map a float copy of a sample, shaped (channels, *spatial), to the result."""

    def _reach(self) -> int | None:
        """How far an output pixel looks, or None if it needs the whole sample."""
        return None

    def _plan(self, sample: Array) -> Plan:
        return OnePass(self._transform_one, self._reach())

    def _transform_one(self, stack: Array) -> Array:
        return self._transform([stack])[0]

    def _transform(self, stacks: list[Array]) -> list[Array]:
        results = []
        for stack in stacks:
            dtype = working_dtype(stack.dtype)
            result = np.empty_like(stack[:, :1] if self._drops_channels else stack, dtype)
            for sample, target in zip(stack, result, strict=True):
                target[...] = self._apply(sample.astype(dtype))
            results.append(result)
        return results


def to_grey(sample: Array) -> Array:
    """Luminance of RGB or RGBA, the grey of grey with alpha, otherwise the mean."""
    if len(sample) in (3, 4):
        red, green, blue = sample[:3]
        # Written around green, so that a grey pixel keeps its value exactly.
        return green + LUMINANCE[0] * (red - green) + LUMINANCE[2] * (blue - green)
    return sample[0] if len(sample) <= 2 else sample.mean(axis=0)
