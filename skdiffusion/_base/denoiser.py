"""The base of the PDE filters that choose their own threshold and stopping time."""

from typing import Any, NamedTuple

from skdiffusion._base import shared
from skdiffusion._base.noise_settings import (
    Level,
    NoiseSettings,
    ProfileLike,
    kind_parameter,
    level_parameter,
    profile_parameter,
)
from skdiffusion._base.parameters import (
    AUTO,
    COUNT,
    Auto,
    Range,
    is_auto,
    parameter,
    parameter_names,
)
from skdiffusion._base.pde import PDEFilter
from skdiffusion._base.plan import TimeSteps
from skdiffusion._base.search_scale import typical
from skdiffusion._gate import Array, Layout
from skdiffusion.noise._internal import (
    Excerpt,
    NoiseModel,
    Stop,
    Treatment,
    Trials,
    pooling,
    softness,
    take_excerpt,
)
from skdiffusion.numerics._internal import Operator

# Other thresholds than the rule's are tried, this factor apart. Smooth data gains from higher ones.
_LADDER, _MOST_RUNGS = 2.5, 2
# Nearly piecewise constant data, as from tomography, gains several dB from lower ones. Those take
# more steps, so they are tried only where the patches are so small a share that it costs little.
_LARGEST_SHARE_FOR_DESCENT = {1: 1 / 24, 2: 1 / 24, 3: 1 / 8}
# As a share of the noise variance. Less may be chance.
_SMALLEST_GAIN = 0.003


class NoiseThreshold(NamedTuple):
    """How a filter's automatic K follows from the noise."""

    #: K for noise of deviation 1 on a unit grid.
    factor: float = 1.0
    #: Whether the channels pool their evidence of an edge.
    is_pooled: bool = True


class Denoiser(PDEFilter):
    """A `PDEFilter` that stops where the estimated error is least.

    If it has a parameter ``K``, ``K="auto"`` follows from the noise level.
    """

    n_iter: int | Auto = parameter(
        default="auto",
        rule=COUNT | AUTO,
        doc='The number of steps; 0 is the identity. "auto" stops, for each image, where the '
        "error estimated without a clean image is least.",
    )
    noise_level: Level = level_parameter("The automatic values follow from it.")
    noise_kind: str = kind_parameter()
    noise_profile: ProfileLike = profile_parameter("K (for a filter without one, n_iter)")
    nan_policy: str = shared.nan_policy()

    def search_space(self, X: Any) -> dict[str, Range]:
        space = super().search_space(X)
        if not self._has_threshold:
            return space

        def by_rule(excerpt: Excerpt) -> float:
            return self._usual_threshold(self._noise.settle(excerpt).model(excerpt.shape))

        K = typical(by_rule, self._with(dt="auto")._read(X).samples)
        return {"K": Range(K / 5, K * 8, log=True), **space}

    def _threshold(self) -> NoiseThreshold:
        """What a subclass with a parameter K may provide."""
        return NoiseThreshold()

    @property
    def _has_threshold(self) -> bool:
        return "K" in parameter_names(type(self))

    @property
    def _chooses_threshold(self) -> bool:
        return self._has_threshold and is_auto(self.K)

    @property
    def _noise(self) -> NoiseSettings:
        is_auto_strength = is_auto(self.K if self._has_threshold else self.n_iter)
        # A subclass with an __init__ of its own could not take a profile back.
        profile = self.noise_profile if "noise_profile" in parameter_names(type(self)) else None
        layout = Layout(self.ndim, self.channel_axis)
        return NoiseSettings(self.noise_level, self.noise_kind, profile, layout, is_auto_strength)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        self._noise.check(shape)

    def _adapts_to_sample(self) -> bool:
        noise = self._noise
        is_open = noise.is_followed and not noise.is_complete
        return is_auto(self.n_iter) or self._chooses_threshold or is_open

    def _operator_for(self, sample: Array | None) -> Operator:
        return self._settled_operator(self._omits_nan)

    def _settled_operator(self, has_gaps: bool) -> Operator:
        # No step limit depends on K, so any value serves before it is known.
        settled = self._with(K=1.0) if self._chooses_threshold else self
        operator = settled.operator(self._spacing)
        return operator.omitting_nan() if has_gaps else operator

    def _steps(self, sample: Array) -> TimeSteps:
        settings = self._noise
        if not settings.is_followed:
            return super()._steps(sample)
        noise, is_rician = settings.model(sample.shape), settings.kind == "rician"
        operator = self._settled_operator(self._omits_nan or bool(noise.padding))
        treatment = Treatment(noise, operator.follows_noise, self._omits_nan, is_rician)
        return TimeSteps(self._stepper(operator), treatment, n_steps=int(self.n_iter))

    def _estimate(self, sample: Array) -> dict[str, Any]:
        values = super()._estimate(sample)
        if self._has_threshold:
            values = {"K": self.K, **values}
        settings = self._noise
        if not self._adapts_to_sample():
            return values
        excerpt = take_excerpt(sample)
        settled = settings.settle(excerpt)
        values["noise_level"] = settled.level
        if settings.is_followed and settings.profile is not None:
            values["noise_profile"] = settled.profile
        if not (is_auto(self.n_iter) or self._chooses_threshold):
            return values
        noise = settled.model(sample.shape)
        if not noise.level:
            return {name: 0 if is_auto(value) else value for name, value in values.items()}
        trials = Trials(excerpt, noise)
        if self._chooses_threshold:
            values["K"] = self._usual_threshold(noise) * softness(
                noise, trials.detail, trials.spikiness
            )
        if is_auto(self.n_iter):
            values |= self._search(trials, values, settings.is_followed)
        return values

    def _usual_threshold(self, noise: NoiseModel) -> float:
        factor, is_pooled = self._threshold()
        return factor * (pooling(noise) if is_pooled else 1) * noise.level / min(self._spacing)

    def _search(self, trials: Trials, values: dict[str, Any], follows_map: bool) -> dict[str, Any]:
        """The number of steps with the least estimated error, and the threshold if it is free."""

        def attempt(**changes: float) -> Stop:
            # The patches' borders are not the image's, so they reflect whatever the boundary is.
            operator = self._with(**values | changes)._settled_operator(trials.has_gaps)
            stepper = self._stepper_class()(operator, values["dt"])
            return trials.best_stop(stepper, follows_map and operator.follows_noise)

        best = attempt()
        if not self._chooses_threshold:
            return {"n_iter": best.n_steps}
        K, may_descend = values["K"], trials.share <= _LARGEST_SHARE_FOR_DESCENT[self.ndim]
        for factor in (_LADDER, 1 / _LADDER)[: 1 + may_descend]:
            for _ in range(_MOST_RUNGS):
                other = attempt(K=K * factor)
                if not other.risk < best.risk - _SMALLEST_GAIN:
                    break
                K, best = K * factor, other
            if values["K"] != K:
                break
        return {"K": K, "n_iter": best.n_steps}
