"""A diffusion whose filters and diffusivities were learned."""

import math
import os
from typing import Any, ClassVar

import numpy as np

from skdiffusion._base import (
    AUTO,
    NON_NEGATIVE,
    NONE,
    Auto,
    EvolvingFilter,
    Range,
    Rule,
    is_auto,
    parameter,
    resolved,
    typical,
)
from skdiffusion._gate import Array, working_dtype
from skdiffusion.noise._internal import fit_noise, take_patches
from skdiffusion.numerics._internal import Explicit, LearnedDiffusion, Stages, load_stages

_PATH = Rule(("a path",), lambda x: isinstance(x, str | os.PathLike))


class ReactionDiffusion(EvolvingFilter):
    """A learned diffusion: the best denoiser here for grey and colour photographs.

    ``u ← u - Σ kᵢᵀ * (gᵢ kᵢ * u) - λ (u - f) + β (u - previous u)``. This is Perona-Malik diffusion
    with 32 filters k in place of two differences, and a pull towards the noisy image f. The
    filters and the diffusivities g were learned for each step, so there is no ``dt`` or ``n_iter``.
    Three channels are taken for RGB, whose chroma gets further steps, guided by the luminance. Any
    other channels, and three of which one is empty, are filtered one by one.

    References
    ----------
    Chen and Pock, "Trainable nonlinear reaction diffusion", 2017.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 25, (64, 64))
    >>> bool(ReactionDiffusion().transform(noisy).std() < 3)
    True
    """

    noise_level: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="The standard deviation of white noise, in the image's own units. Larger smooths more "
        'and 0 is the identity. "auto" estimates it for each image; for correlated noise it takes '
        "a level between its deviation and its strength at coarse scales.",
    )
    weights: str | os.PathLike[str] | None = parameter(
        default=None,
        rule=NONE | _PATH,
        doc="An .npz file from the training script. By default the model that ships.",
    )

    _unsupported_ndims: ClassVar = {
        1: "it was trained on 2-D images. Use PeronaMalik for signals.",
        3: "it was trained on 2-D images. Filter a volume slice by slice with ndim=2 (on the "
        "command line, --axes NYX), or in 3-D with EdgeEnhancingDiffusion.",
    }

    def search_space(self, X: Any) -> dict[str, Range]:
        level = typical(self._level, self._read(X).samples)
        return {"noise_level": Range(level / 2, level * 2, log=True)}

    def _check(self) -> None:
        load_stages(self.weights, np.dtype(np.float32))

    def _adapts_to_sample(self) -> bool:
        return True  # even with a given noise level: see `_is_rgb`

    def _level(self, patches: Array) -> float:
        noise = fit_noise(patches, resolved(self.noise_level, None))
        # What the channels' noise has in common adds up in the luminance.
        gain = math.sqrt(1 + 2 * noise.kinship) if _is_rgb(patches) else 1.0
        return gain * noise.white_equivalent

    def _estimate(self, sample: Array) -> dict[str, Any]:
        if not is_auto(self.noise_level):
            return {"noise_level": self.noise_level}
        return {"noise_level": self._level(take_patches(sample))}

    def _steps(self, sample: Array) -> tuple[Explicit, int]:
        dtype = working_dtype(sample.dtype)
        luminance, chroma = load_stages(self.weights, dtype)
        is_rgb = len(sample) == 3 and _is_rgb(take_patches(sample))
        stages = luminance + chroma if is_rgb else luminance
        level = float(self.noise_level)
        is_clean = level < np.sqrt(np.finfo(dtype).tiny)
        return Stages(LearnedDiffusion(stages, level)), 0 if is_clean else len(stages)


def _is_rgb(patches: Array) -> bool:
    """Three channels, unless one is constant: in a composite of stains it must stay so."""
    channels = patches.swapaxes(0, 1)
    return len(channels) == 3 and all(channel.min() < channel.max() for channel in channels)
