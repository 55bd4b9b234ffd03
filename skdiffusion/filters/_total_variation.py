"""Total-variation flow with a fidelity term."""

from typing import Any, ClassVar

from skdiffusion._base import (
    AUTO,
    COUNT,
    NON_NEGATIVE,
    Auto,
    Denoiser,
    NoiseThreshold,
    ProfileLike,
    Range,
    one_of,
    parameter,
    profile_parameter,
    shared,
)
from skdiffusion.noise._internal import NoiseModel, Trials
from skdiffusion.numerics._internal import Explicit, InPlace, Operator, Spacing, TotalVariation

# Where the search for the weight is centred, and how many steps a trial takes to get there.
# `python experiments/flows.py constants` tries others on train400.
_WEIGHT_PER_NOISE, _STEPS_TO_USUAL_WEIGHT = 0.7, 30


class TotalVariationFlow(Denoiser):
    """Flattens the image into plateaus with sharp edges, and comes to rest by itself.

    ``u_t = weight * div(∇u / |∇u|) - (u - f)``, where f is the input. The result is its steady
    state, the minimum of ``weight * Σ |∇u| + Σ (u - f)² / 2``, which is also that of
    ``skimage.restoration.denoise_tv_chambolle``. The steps go there by accelerated projection of
    the flux, with a step limit of half the heat equation's. The mean is kept. As in scikit-image
    the differences are one-sided, so a flipped image gives a slightly different result.

    References
    ----------
    Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.
    Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image
    denoising and deblurring problems", 2009.

    Examples
    --------
    >>> TotalVariationFlow(weight=2, ndim=1).transform([0.0, 0.0, 10.0, 10.0]).round(3)
    array([1., 1., 9., 9.])
    """

    weight: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="As in scikit-image, but always in the image's own units (times those of spacing), "
        'also for integers. Larger smooths more. "auto" takes the weight with the least estimated '
        "error, and varies it with the noise across the image.",
    )
    n_iter: int = parameter(
        default=100,
        rule=COUNT,
        doc="The number of steps; 0 is the identity. More come closer to the steady state, and "
        "do not smooth more.",
    )
    coupling: str = parameter(
        default="independent",
        rule=one_of("independent", "joint"),
        doc='"independent" filters each channel alone, as scikit-image does. With "joint", '
        "``|∇u|`` is the root mean square over the channels, which is better for colour "
        "photographs.",
    )
    boundary: shared.Boundary = shared.boundary()
    noise_profile: ProfileLike = profile_parameter("weight")

    _threshold_name: ClassVar = "weight"

    def operator(self, spacing: Spacing) -> Operator:
        weight = float(self.weight)
        return TotalVariation(spacing, lambda n: weight, self.coupling == "joint")

    def search_space(self, X: Any) -> dict[str, Range]:
        return {"weight": super().search_space(X)["weight"]}

    def _stepper_class(self) -> type[Explicit]:
        return InPlace

    def _threshold(self) -> NoiseThreshold:
        return NoiseThreshold(_WEIGHT_PER_NOISE, is_pooled=False, order=-1)

    def _refine(self, values: dict[str, Any], trials: Trials, noise: NoiseModel) -> dict[str, Any]:
        """One trial passes through all weights: they rise so slowly that the image keeps up."""
        rise = values["weight"] / _STEPS_TO_USUAL_WEIGHT
        rising = TotalVariation(self._spacing, lambda n: rise * (n + 1), self.coupling == "joint")
        return {"weight": rise * self._best_stop(trials, rising, values["dt"]).n_steps}
