"""Where the kind of noise is known, the estimated curve is replaced by the nearest of that kind."""

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._rician import rician_deviation

KINDS = ("gaussian", "poisson", "speckle", "rician")
_RICIAN_ROUNDS = 8


def check_kind(kind: str) -> None:
    if kind not in ("auto", *KINDS):
        raise ValueError(f'kind must be "auto" or one of {", ".join(KINDS)}, not {kind!r}.')


def levels_of_kind(
    kind: str, knots: Array, brightness: Array, levels: Array, weights: Array
) -> Array:
    """The level at each knot, from each block's brightness, level and share of the data."""

    def typical(values: Array) -> float:
        order = np.argsort(values)
        shares = np.cumsum(weights[order]) - weights[order] / 2
        return float(np.interp(weights.sum() / 2, shares, values[order]))

    if kind == "speckle":
        least = 1e-6 * np.abs(knots).max()
        return (np.abs(knots) + least) * typical(levels / (np.abs(brightness) + least))
    if kind == "poisson":  # with any gain, offset and read noise
        unit, span = levels.max(), np.ptp(knots)
        variances = (levels / unit) ** 2
        trust = np.sqrt(weights) / (variances + 0.01)
        terms = np.transpose([trust, trust * (brightness - knots.mean()) / span])
        offset, slope = np.linalg.lstsq(terms, trust * variances, rcond=1e-3)[0]
        line = offset + slope * (knots - knots.mean()) / span
        return unit * np.sqrt(np.maximum(line, variances.min() / 4))
    level = typical(levels)
    for _ in range(_RICIAN_ROUNDS if kind == "rician" else 0):
        level = typical(levels / rician_deviation(brightness / level))
    return np.full_like(knots, level)
