"""Speckle reducing anisotropic diffusion."""

import math
import warnings
from typing import Any, ClassVar

import numpy as np

from skdiffusion._base import (
    AUTO,
    NON_NEGATIVE,
    Auto,
    Denoiser,
    ProfileLike,
    Range,
    is_auto,
    parameter,
    profile_parameter,
    resolved,
    shared,
)
from skdiffusion._gate import Array, Batch, is_lazy
from skdiffusion.noise._internal import Excerpt, NoiseModel, Trials, inverse_factors_of_patches
from skdiffusion.numerics._internal import Operator, Spacing, SpeckleReducing

# On a unit grid. `python experiments/flows.py constants` tries others on train400. The paper's 2/3
# scores 0.1 dB more there, but leaves lone bright pixels that pass for point targets.
_USUAL_DECAY = 1 / 3
# Coarse speckle fades more slowly, so lower rates are tried too, this factor apart.
_SLOWER, _MOST_RUNGS = 2 / 3, 8
# By `_lopsidedness`, speckle in dB is near -0.12 at one look, and in linear units above 0.
_LEAST_LOPSIDEDNESS, _FEWEST_PIXELS = -0.05, 4000
# Pixels this far apart lie in different grains of speckle.
_LAG = 6


class SpeckleReducingDiffusion(Denoiser):
    """Removes the multiplicative speckle of radar, ultrasound and OCT, and keeps the mean.

    ``u_t = div(c ∇u)`` with ``c = min(1, 1 / (1 + (q² - q0²) / (q0² (1 + q0²))))``. Here q is the
    local coefficient of variation, ``q² = (|∇u|² / 2 - (Δu)² / 16) / (u + Δu / 4)²`` in 2-D, and
    ``q0 = speckle_level * exp(-decay * t)`` is that of the speckle alone. So edges are judged by
    their ratio, and are kept in dark and bright areas alike. X should hold intensities or
    amplitudes, not dB; zeros are safe. Channels are filtered independently. The step limit is that
    of the heat equation, and t is a quarter of the paper's.

    References
    ----------
    Yu and Acton, "Speckle reducing anisotropic diffusion", 2002.

    Examples
    --------
    >>> four_looks = 100 * np.random.default_rng(0).gamma(4, 1 / 4, (128, 128))
    >>> round(SpeckleReducingDiffusion().estimate_params(four_looks)["speckle_level"], 1)
    0.5
    """

    speckle_level: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="The speckle's standard deviation over its mean: 1 / sqrt(looks) for intensities, and "
        'about half of that for amplitudes. Larger smooths more. "auto" estimates it.',
    )
    decay: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='The rate at which the level is taken to fall. Larger keeps more edges. "auto" is 1/3 '
        "over the square of the finest spacing. With an automatic n_iter it is less where that "
        "lowers the estimated error, as for coarse speckle.",
    )
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("aos", "fed")
    noise_profile: ProfileLike = profile_parameter("speckle_level")

    _threshold_name: ClassVar = "speckle_level"

    def operator(self, spacing: Spacing) -> Operator:
        # The step limit is asked for before dt is known.
        level, fall = float(self.speckle_level), self._decay * resolved(self.dt, 0.0)
        return SpeckleReducing(spacing, lambda n: level * math.exp(-fall * n))

    def search_space(self, X: Any) -> dict[str, Range]:
        usual = self._with(decay="auto")._decay
        return super().search_space(X) | {"decay": Range(usual / 20, usual * 6, log=True)}

    @property
    def _decay(self) -> float:
        return resolved(self.decay, _USUAL_DECAY / min(self._spacing) ** 2)

    def _read(self, X: Any, *, keep_lazy: bool = True) -> Batch:
        batch = super()._read(X, keep_lazy=keep_lazy)
        if any(_has_negatives(part.stack) for part in batch.parts if not is_lazy(part.stack)):
            _warn_of_decibels("has negative values")
        return batch

    def _estimate(self, sample: Array) -> dict[str, Any]:
        return {"decay": self._decay} | super()._estimate(sample)

    def _usual_threshold(self, noise: NoiseModel, excerpt: Excerpt) -> float:
        """The median, over the patches, of the noise's level over the brightness."""
        values, corners = excerpt.patches.values, excerpt.patches.corners
        if _has_negatives(values):
            _warn_of_decibels("has negative values")
        elif _lopsidedness(values) < _LEAST_LOPSIDEDNESS:
            _warn_of_decibels("has dark specks, as speckle has after a logarithm")
        levels = noise.level / inverse_factors_of_patches(noise, excerpt, values, corners)
        noisiness, brightness = (
            np.where(values == values, each, 0).reshape(*values.shape[:2], -1).sum(2, np.float64)
            for each in (levels, np.abs(values))
        )
        is_lit = (brightness > 0) & (noise.gains > 0)
        return float(np.median(noisiness[is_lit] / brightness[is_lit])) if is_lit.any() else 0.0

    def _refine(self, values: dict[str, Any], trials: Trials, noise: NoiseModel) -> dict[str, Any]:
        if not is_auto(self.n_iter):
            return values
        n_rungs = _MOST_RUNGS if is_auto(self.decay) else 0
        return self._search(trials, values | {"decay": self._decay}, "decay", (_SLOWER,), n_rungs)


def _has_negatives(values: Array) -> bool:
    return bool(np.fmin.reduce(values, axis=None) < 0)


def _lopsidedness(patches: Array) -> float:
    """From -1 to 1: how much further bright pixels stand out of their row than dark ones."""
    peaks = 2 * patches[..., _LAG:-_LAG] - patches[..., : -2 * _LAG] - patches[..., 2 * _LAG :]
    peaks = peaks[np.abs(peaks) > 0]
    if len(peaks) < _FEWEST_PIXELS:
        return 0.0
    low, middle, high = np.quantile(peaks, [0.02, 0.5, 0.98])
    return float((high + low - 2 * middle) / ((high - low) or 1))


def _warn_of_decibels(symptom: str) -> None:
    warnings.warn(
        f"SpeckleReducingDiffusion needs intensities or amplitudes, but X {symptom}. If it is in "
        "dB, filter 10 ** (X / 10) instead, or use PeronaMalik, since its noise is then additive.",
        UserWarning,
        stacklevel=2,
    )
