"""Which steps of the learned diffusion suit a noise model, and how their gates are scaled to it."""

import os
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._calibration import correlated_margin, white_equivalent
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._spectrum import LEAST_POWER, is_thin, tap_covariance
from skdiffusion.numerics._internal import Shape, Stage, Weights, load_weights, shipped_weights


class _Files(NamedTuple):
    """The shipped weights of a model, by what they are for."""

    white: str
    chroma: str
    instruments: str | None = None
    volume: str | None = None


#: A released model never changes.
MODELS = {
    "v1": _Files("reaction_diffusion", "reaction_diffusion"),
    "v2": _Files("images", "reaction_diffusion", "instruments", "volumes"),
}


class Choice(NamedTuple):
    weights: Weights
    part: str
    #: Whether these steps were trained on correlated noise, and given its spectrum.
    follows_spectrum: bool


class LearnedModel(NamedTuple):
    """A model that ships, and a user's file whose steps replace some of its own."""

    name: str
    path: str | os.PathLike[str] | None = None

    @property
    def is_of_first_release(self) -> bool:
        return self.name == "v1" if self.path is None else load_weights(self.path).version == 1

    def has_steps_for(self, ndim: int) -> bool:
        if self.path is None:
            return ndim == 2 or MODELS[self.name].volume is not None
        return ("luminance" if ndim == 2 else "volume") in load_weights(self.path).parts

    def choose(self, noise: NoiseModel, ndim: int) -> Choice:
        """Plain noise in an image gets the steps that were trained on that alone."""
        files, part = MODELS[self.name], "luminance" if ndim == 2 else "volume"
        if self.path is not None:
            own = load_weights(self.path)
            return Choice(own, part, own.version > 1)
        general = files.volume if ndim == 3 else None if noise.is_plain else files.instruments
        return Choice(shipped_weights(general or files.white), part, general is not None)

    def steps(
        self, noise: NoiseModel, shape: Shape, is_colour: bool, dtype: np.dtype
    ) -> list[Stage]:
        """For the axes that are filtered, which have this shape."""
        choice = self.choose(noise, len(shape))
        # What the channels' noise has in common adds up in the luminance.
        shared = 1 + 2 * noise.correlation if is_colour else 1.0
        power, spectrum = assumed_noise(noise, len(shape), choice.follows_spectrum)
        steps = [
            stage.for_noise_power(
                shared * power * response_powers(stage.filters, stage.dilation, spectrum, shape)
            )
            for stage in choice.weights.stages(choice.part, dtype)
        ]
        if not is_colour:
            return steps
        has_chroma = "chroma" in choice.weights.parts and self.path is not None
        source = choice.weights if has_chroma else shipped_weights(MODELS[self.name].chroma)
        as_white = shared * white_equivalent(noise) ** 2
        return steps + [stage.for_noise_power(as_white) for stage in source.stages("chroma", dtype)]


def assumed_noise(
    noise: NoiseModel, ndim: int, follows_spectrum: bool
) -> tuple[float, Array | None]:
    """A factor on the variance, and a spectrum unless the noise counts as white."""
    if noise.is_plain or not follows_spectrum:
        return white_equivalent(noise) ** 2, None
    return correlated_margin(noise) ** 2, noise.mean_spectrum(ndim)


def response_powers(filters: Array, dilation: int, spectrum: Array | None, shape: Shape) -> Array:
    """The variance of each response over that for white noise. `filters` are those of a `Stage`."""
    k = filters.reshape(*filters.shape[:2], -1)
    if spectrum is None and not is_thin(shape):
        return np.ones(k.shape[1])
    power = (k @ tap_covariance(spectrum, shape, dilation) * k).sum((0, 2))
    return np.maximum(power / np.maximum((k * k).sum((0, 2)), np.finfo(float).tiny), LEAST_POWER)
