"""Scale a default search range to the data."""

from collections.abc import Callable

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._internal import Excerpt, take_excerpt

_MOST_SAMPLES = 8


def typical(measure: Callable[[Excerpt], float], samples: list[Array]) -> float:
    """The mean of a measure of noise over the excerpts of a few samples. It is never 0."""
    excerpts = [take_excerpt(sample) for sample in samples[:: -(-len(samples) // _MOST_SAMPLES)]]
    mean = float(np.mean([measure(some) for some in excerpts]))
    # Clean data still needs a range, which then follows from its contrast.
    values = [np.nan_to_num(excerpt.patches.values) for excerpt in excerpts]
    return mean or 0.01 * max(float(np.ptp(each)) for each in values) or 1.0
