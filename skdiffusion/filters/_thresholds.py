"""How the automatic K follows from the noise level."""

from skdiffusion.filters._shared import DiffusivityLike
from skdiffusion.numerics._grid import Spacing

_PER_DEVIATION = {
    "exponential": 2.4,
    "gaussian": 1.7,
    "rational": 0.7,
    "lorentz": 0.7,
    "charbonnier": 0.15,
    "tukey": 4.0,
    "weickert": 2.6,
}


def threshold_factor(diffusivity: DiffusivityLike, sigma: float, spacing: Spacing) -> float:
    return _PER_DEVIATION[diffusivity] if isinstance(diffusivity, str) else 1.0
