"""Patches in which only real data is left: padding and outliers are NaN, like missing pixels."""

import math
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._excerpt.outliers import blank_outliers
from skdiffusion.noise._excerpt.padding import blank_padding, find_padding
from skdiffusion.noise._excerpt.patches import Patches, take_patches


class Excerpt(NamedTuple):
    patches: Patches
    #: The shape of the whole sample.
    extent: tuple[int, ...]
    #: The values of no-data areas, each with one number for each channel.
    padding: list[list[float]]

    @property
    def n_pixels(self) -> int:
        """Inside any constant frame."""
        return math.prod(part.stop - part.start for part in self.patches.box)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sample's (channels, *spatial)."""
        return (self.patches.values.shape[1], *self.extent)


def take_excerpt(sample: Array) -> Excerpt:
    """From a sample shaped (channels, *spatial), which may be a Dask array."""
    patches = take_patches(sample)
    padding = find_padding(patches.values, patches.frame)
    values = blank_padding(patches.values, padding, n_threads=1) if padding else patches.values
    for channel in values.swapaxes(0, 1):
        blank_outliers(channel)
    patches = patches._replace(values=np.ascontiguousarray(values))
    return Excerpt(patches, sample.shape[1:], padding)
