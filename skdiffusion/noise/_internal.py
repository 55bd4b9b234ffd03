"""What the rest of the package uses of `noise`. None of it is public."""

from skdiffusion.noise._calibration import pooling, softness, white_equivalent
from skdiffusion.noise._error.risk import RiskEstimator
from skdiffusion.noise._error.stopping import Stop, Trials
from skdiffusion.noise._estimate import estimate_model, levels_of
from skdiffusion.noise._estimator.blocks import BAND_EDGES
from skdiffusion.noise._estimator.fit import fit_noise
from skdiffusion.noise._estimator.kinds import KINDS, check_kind
from skdiffusion.noise._excerpt.patches import take_patches
from skdiffusion.noise._excerpt.real_data import Excerpt, take_excerpt
from skdiffusion.noise._learned_steps import learned_steps
from skdiffusion.noise._map import inverse_factors_of_patches
from skdiffusion.noise._model import ChannelNoise, NoiseModel
from skdiffusion.noise._profile import from_profile, to_profile
from skdiffusion.noise._synthetic import SYNTHETIC_KINDS
from skdiffusion.noise._treatment import Treatment
from skdiffusion.noise._warning import warn_if_doubtful

__all__ = [
    "BAND_EDGES",
    "KINDS",
    "SYNTHETIC_KINDS",
    "ChannelNoise",
    "Excerpt",
    "NoiseModel",
    "RiskEstimator",
    "Stop",
    "Treatment",
    "Trials",
    "check_kind",
    "estimate_model",
    "fit_noise",
    "from_profile",
    "inverse_factors_of_patches",
    "learned_steps",
    "levels_of",
    "pooling",
    "softness",
    "take_excerpt",
    "take_patches",
    "to_profile",
    "warn_if_doubtful",
    "white_equivalent",
]
