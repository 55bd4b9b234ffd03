"""Synthetic gaps as a pipeline step."""

import math

import numpy as np

from skdiffusion._base import POSITIVE_COUNT, RandomTransformer, between, one_of, parameter
from skdiffusion._gate import Array

#: A scratch is up to this many times as long as it is wide.
_LONGEST = 40


class RemovePixels(RandomTransformer):
    """Sets pixels to NaN in every channel, to try inpainting on.

    Examples
    --------
    >>> int(np.isnan(RemovePixels(amount=0.25).transform(np.ones((10, 10)))).sum())
    25
    """

    kind: str = parameter(
        default="random",
        rule=one_of("random", "scratches", "holes"),
        doc="Single pixels, straight lines at any angle, or squares (in a volume, cubes).",
    )
    amount: float = parameter(
        default=0.5,
        rule=between(0, 1),
        doc="The share that is removed. The last scratch or hole may pass it.",
    )
    width: int = parameter(
        default=4, rule=POSITIVE_COUNT, doc="The width of a scratch or a hole, in pixels."
    )

    def _apply_randomly(self, sample: Array, random: np.random.Generator) -> Array:
        shape = np.array(sample.shape[1:])
        removed, wanted = np.zeros(shape, bool), round(self.amount * shape.prod())
        if self.kind == "random":
            removed.flat[random.choice(removed.size, wanted, replace=False)] = True
        count = np.count_nonzero(removed)
        while count < wanted:
            for corner in self._path(random.uniform(1 - self.width, shape), random):
                box = tuple(map(slice, np.maximum(corner, 0), np.maximum(corner + self.width, 0)))
                count += np.count_nonzero(~removed[box])
                removed[box] = True
        sample[:, removed] = np.nan
        return sample

    def _path(self, start: Array, random: np.random.Generator) -> Array:
        """The corners of the squares that make up one scratch or hole."""
        length = random.integers(1, _LONGEST * self.width) if self.kind == "scratches" else 1
        direction = random.normal(size=len(start))
        steps = np.arange(length)[:, None] * direction / math.hypot(*direction)
        return np.floor(start + steps).astype(int)
