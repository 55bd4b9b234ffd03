"""The automatic K, as a multiple of the noise deviation.

These gave the best mean PSNR on train400 with white noise of sigma 10 to 50, each image stopped at
its best step. The optima are broad: for the default diffusivities, a factor of 1.3 either way
costs under 0.1 dB. `python experiments/noise/calibrate.py` refits them.
"""

from typing import NamedTuple

from skdiffusion._base.shared import DiffusivityLike


class Factors(NamedTuple):
    perona_malik: float
    directional: float
    edge_enhancing: float


_FACTORS = {
    "exponential": Factors(2.6, 3.8, 1.6),
    "gaussian": Factors(1.85, 2.7, 1.1),
    "rational": Factors(0.95, 2.1, 0.37),
    "lorentz": Factors(0.95, 2.1, 0.37),
    "charbonnier": Factors(0.1, 0.35, 0.1),
    "tukey": Factors(5.0, 7.0, 3.2),
    "weickert": Factors(2.6, 5.0, 1.5),
}


def threshold_factors(diffusivity: DiffusivityLike) -> Factors:
    """A user's own function is taken to be like the rational one."""
    return _FACTORS[diffusivity if isinstance(diffusivity, str) else "rational"]
