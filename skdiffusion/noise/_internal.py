"""What the rest of the package uses of `noise`. None of it is public."""

from skdiffusion.noise._model import NoiseModel, fit_noise
from skdiffusion.noise._patches import take_patches
from skdiffusion.noise._risk import RiskEstimator
from skdiffusion.noise._stopping import Stop, best_stop, representatives
from skdiffusion.noise._synthetic import gaussian, poisson, salt_and_pepper, speckle

__all__ = [
    "NoiseModel",
    "RiskEstimator",
    "Stop",
    "best_stop",
    "fit_noise",
    "gaussian",
    "poisson",
    "representatives",
    "salt_and_pepper",
    "speckle",
    "take_patches",
]
