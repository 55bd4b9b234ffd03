"""Which steps of the learned diffusion suit a noise model, and how their gates are scaled to it."""

import os
from functools import lru_cache

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._calibration import correlated_margin, white_equivalent
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._spectrum import band_responses, powers_of
from skdiffusion.numerics._internal import FOR_INSTRUMENTS, Stage, load_stages


def learned_steps(
    noise: NoiseModel, weights: str | os.PathLike[str] | None, is_colour: bool, dtype: np.dtype
) -> list[Stage]:
    """Plain noise gets the steps that were trained on it, as do a user's own weights."""
    luminance, chroma = load_stages(weights, dtype)
    # What the channels' noise has in common adds up in the luminance.
    shared = 1 + 2 * noise.correlation if is_colour else 1.0
    as_white = shared * white_equivalent(noise) ** 2
    if weights is not None or noise.is_plain:
        steps = [stage.for_noise_power(as_white) for stage in luminance]
    else:
        spectrum, power = noise.mean_spectrum(2), shared * correlated_margin(noise) ** 2
        steps = [
            stage.for_noise_power(power * powers_of(_responses(stage), spectrum))
            for stage in load_stages(FOR_INSTRUMENTS, dtype)[0]
        ]
    return steps + [stage.for_noise_power(as_white) for stage in chroma if is_colour]


@lru_cache(maxsize=64)
def _responses(stage: Stage) -> Array:
    return band_responses(stage.kernels, stage.dilation)
