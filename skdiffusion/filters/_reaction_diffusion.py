"""A diffusion whose filters and diffusivities were learned."""

import os
from typing import Any, ClassVar

import numpy as np

from skdiffusion._base import (
    NONE,
    EvolvingFilter,
    Level,
    NoiseSettings,
    ProfileLike,
    Range,
    Rule,
    TimeSteps,
    is_auto,
    kind_parameter,
    level_parameter,
    parameter,
    profile_parameter,
    shared,
    typical,
)
from skdiffusion._gate import Array, Layout, working_dtype
from skdiffusion.noise._internal import (
    Excerpt,
    NoiseModel,
    Treatment,
    learned_steps,
    take_excerpt,
    take_patches,
    white_equivalent,
)
from skdiffusion.numerics._internal import LearnedDiffusion, Stages, load_stages

_PATH = Rule(("a path",), lambda x: isinstance(x, str | os.PathLike))
# Three channels whose noise differs by more than this factor are stains, and not a colour image.
_LARGEST_COLOUR_IMBALANCE = 2.0


class ReactionDiffusion(EvolvingFilter):
    """A learned diffusion: the best denoiser here for 2-D images.

    ``u ← u - Σ kᵢᵀ * (gᵢ kᵢ * u) - λ (u - f) + β (u - previous u)``. This is Perona-Malik diffusion
    with 32 filters k in place of two differences, and a pull towards the noisy image f. The
    filters and the diffusivities g were learned for each step, so there is no ``dt`` or ``n_iter``.
    Each filter's response is measured against the noise that it sees at that pixel.
    Three channels are taken for RGB, whose chroma gets further steps, guided by the luminance. Any
    other channels, and three whose noise differs widely or of which one is empty, are filtered
    independently.

    References
    ----------
    Chen and Pock, "Trainable nonlinear reaction diffusion", 2017.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 25, (64, 64))
    >>> bool(ReactionDiffusion().transform(noisy).std() < 3)
    True
    """

    noise_level: Level = level_parameter("Larger smooths more, and 0 is the identity.")
    noise_kind: str = kind_parameter()
    noise_profile: ProfileLike = profile_parameter("a number for noise_level")
    nan_policy: str = shared.nan_policy()
    weights: str | os.PathLike[str] | None = parameter(
        default=None,
        rule=NONE | _PATH,
        doc="An .npz file from the training script. By default the steps that ship: "
        "those for white noise, or those for real instruments.",
    )

    _unsupported_ndims: ClassVar = {
        1: "it was trained on 2-D images. Use PeronaMalik for signals.",
        3: "it was trained on 2-D images. Filter a volume slice by slice with ndim=2 (on the "
        "command line, --axes NYX), or in 3-D with EdgeEnhancingDiffusion.",
    }

    def search_space(self, X: Any) -> dict[str, Range]:
        def to_tune(excerpt: Excerpt) -> float:
            noise = self._noise.settle(excerpt).model(excerpt.shape)
            is_followed = self._with(noise_level=1.0)._noise.is_followed
            return noise.level * (1 if is_followed else white_equivalent(noise))

        level = typical(to_tune, self._read(X).samples)
        return {"noise_level": Range(level / 2, level * 2, log=True)}

    def _check(self) -> None:
        load_stages(self.weights, np.dtype(np.float32))

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        self._noise.check(shape)

    @property
    def _noise(self) -> NoiseSettings:
        level, layout = self.noise_level, Layout(self.ndim, self.channel_axis)
        return NoiseSettings(level, self.noise_kind, self.noise_profile, layout, is_auto(level))

    def _adapts_to_sample(self) -> bool:
        return True  # even with a given noise level: see `_is_colour`

    def _estimate(self, sample: Array) -> dict[str, Any]:
        settings = self._noise
        if not (settings.is_followed or is_auto(self.noise_level)):
            return {"noise_level": self.noise_level}
        settled = settings if settings.is_complete else settings.settle(take_excerpt(sample))
        return {"noise_level": settled.level, "noise_profile": settled.profile}

    def _steps(self, sample: Array) -> TimeSteps:
        settings, dtype = self._noise, working_dtype(sample.dtype)
        noise = settings.model(sample.shape)
        is_colour = len(sample) == 3 and _is_colour(take_patches(sample).values, noise)
        stages, treatment = learned_steps(noise, self.weights, is_colour, dtype), None
        if settings.is_followed:
            treatment = Treatment(noise, True, self._omits_nan, settings.kind == "rician")
        operator = LearnedDiffusion(stages, noise.level)
        if self._omits_nan or noise.padding:
            operator = operator.omitting_nan()
        is_clean = noise.level < np.finfo(dtype).tiny
        return TimeSteps(Stages(operator), treatment, n_steps=0 if is_clean else len(stages))


def _is_colour(patches: Array, noise: NoiseModel) -> bool:
    """Three channels, unless one is constant: in a composite of stains it must stay so."""
    channels, gains = patches.swapaxes(0, 1), noise.gains
    vary = (np.fmin.reduce(each, axis=None) < np.fmax.reduce(each, axis=None) for each in channels)
    return (
        len(channels) == 3 and all(vary) and gains.max() <= _LARGEST_COLOUR_IMBALANCE * gains.min()
    )
