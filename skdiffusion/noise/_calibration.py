"""How the filters' strength follows from a noise model.

`python experiments/noise/calibrate.py` refits these numbers, on simulated noise over train400 and
generated scenes.
"""

import math

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._model import NoiseModel

#: The learned steps for white noise should assume the true level times the coarse power to this.
#: `ReactionDiffusion` uses them on correlated noise for the chroma, and with a user's own weights.
WHITE_EQUIVALENT_POWER = 0.3
#: The logarithm of the factor on the level for the adapted steps is this combination of `terms`.
ADAPTED_WEIGHTS = np.array([0.0, 0.0, 0.0])
#: The same for an edge threshold, with `threshold_terms`.
THRESHOLD_WEIGHTS = np.array([0.1, 0.0, 0.0, 1.0, 0.0])
#: Where noise is not plain, stopping assumes this much more of it: its model is never exact, and
#: too little costs more than too much. Chosen with `experiments/science.py --margin`.
STOPPING_MARGIN = 1.05
#: A threshold that n independent channels share falls as n to this power, up to four of them.
POOLING_POWER = -0.45


def terms(noise: NoiseModel) -> Array:
    """1, the logarithm of the coarse power, and the weight of the tails."""
    rows = [(1, math.log(max(c.coarse_power, 0.1)), min(c.tail, 1.5)) for c in noise.noisy_channels]
    return np.mean(rows, axis=0)


def threshold_terms(noise: NoiseModel, detail: float, skew: float) -> Array:
    """Those, the noise's skew, and the logarithm of the power of the image's detail over its."""
    return np.append(terms(noise), [min(skew, 1), math.log(min(max(detail, 0.03), 3))])


def white_equivalent(noise: NoiseModel) -> float:
    return math.exp(WHITE_EQUIVALENT_POWER * max(terms(noise)[1], 0))


def adapted_factor(noise: NoiseModel) -> float:
    return math.exp(ADAPTED_WEIGHTS @ terms(noise))


def softness(noise: NoiseModel, detail: float, skew: float) -> float:
    """How much higher than usual an edge threshold is best for this noise."""
    return math.exp(THRESHOLD_WEIGHTS @ threshold_terms(noise, detail, skew))


def pooling(noise: NoiseModel) -> float:
    """The factor on an edge threshold that the channels share. Averaging tames their noise."""
    count = len(noise.noisy_channels)
    n_independent = count / (1 + (count - 1) * noise.correlation**2)
    return math.sqrt(count / len(noise.channels)) * min(n_independent, 4) ** POOLING_POWER
