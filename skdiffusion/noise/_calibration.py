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
WHITE_EQUIVALENT_POWER = 0.5
#: The logarithm of the factor on an edge threshold is this combination of `threshold_terms`. The
#: script's optimum is flat, so it was then adjusted on larger photographs and on real pairs.
THRESHOLD_WEIGHTS = np.array([0.05, -0.1, 2.0, 1.0, 0.15])
#: Real noise is never quite as it was simulated, and assuming too little costs more than too much.
#: So stopping assumes this much more of any that is not plain,
STOPPING_MARGIN = 1.05
#: and all filters assume its coarse power to this power more if the channels share it: a camera's
#: own noise reduction leaves blotches that pass for signal. `experiments/science.py --margins`
#: tries other values on real pairs. The second was chosen on cc15: it needs colour images.
CORRELATED_MARGIN_POWER = 0.2
#: A threshold that n independent channels share falls as n to this power, up to four of them. The
#: script finds about -0.9 on two photographs; this keeps the half that independence alone gives.
POOLING_POWER = -0.45


def terms(noise: NoiseModel) -> Array:
    """1, the logarithm of the coarse power, and the weight of the tails."""
    rows = [(1, math.log(max(c.coarse_power, 0.1)), min(c.tail, 1.5)) for c in noise.noisy_channels]
    return np.mean(rows, axis=0)


def threshold_terms(noise: NoiseModel, detail: float, spikiness: float) -> Array:
    """Those, the spikiness, and the logarithm of the power of detail over that of the noise."""
    return np.append(terms(noise), [min(spikiness, 1.5), math.log(min(max(detail, 0.03), 3))])


def white_equivalent(noise: NoiseModel) -> float:
    return math.exp(WHITE_EQUIVALENT_POWER * max(terms(noise)[1], 0))


def stopping_margin(noise: NoiseModel) -> float:
    return 1.0 if noise.is_plain else STOPPING_MARGIN * correlated_margin(noise)


def correlated_margin(noise: NoiseModel) -> float:
    power = CORRELATED_MARGIN_POWER if noise.correlation else 0.0
    return math.exp(power * max(terms(noise)[1], 0))


def softness(noise: NoiseModel, detail: float, spikiness: float) -> float:
    """How much higher than usual an edge threshold is best for this noise."""
    return math.exp(THRESHOLD_WEIGHTS @ threshold_terms(noise, detail, spikiness))


def pooling(noise: NoiseModel) -> float:
    """The factor on an edge threshold that the channels share. Averaging tames their noise."""
    count = len(noise.noisy_channels)
    n_independent = count / (1 + (count - 1) * noise.correlation**2)
    return math.sqrt(count / len(noise.channels)) * min(n_independent, 4) ** POOLING_POWER
