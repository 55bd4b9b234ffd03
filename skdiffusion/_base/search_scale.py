"""Scale a default search range to the data."""

from collections.abc import Callable

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._internal import take_patches

_MOST_SAMPLES = 8


def typical(measure: Callable[[Array], float], samples: list[Array]) -> float:
    """The mean of a measure of noise over the patches of a few samples. It is never 0."""
    patches = [take_patches(sample) for sample in samples[:: -(-len(samples) // _MOST_SAMPLES)]]
    mean = float(np.mean([measure(some) for some in patches]))
    # Clean data still needs a range, which then follows from its contrast.
    return mean or 0.01 * max(float(np.nanmax(p) - np.nanmin(p)) for p in patches) or 1.0
