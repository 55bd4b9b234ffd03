"""The base of the PDE filters that choose their own threshold and stopping time."""

from typing import Any, ClassVar, NamedTuple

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
from skdiffusion._base.periodic import PeriodicTreatment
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
    #: The order of the derivative that it is compared with.
    order: int = 1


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

    #: The parameter that plays the part of K.
    _threshold_name: ClassVar[str] = "K"

    def search_space(self, X: Any) -> dict[str, Range]:
        space = super().search_space(X)
        if not self._has_threshold:
            return space

        def by_rule(excerpt: Excerpt) -> float:
            return self._usual_threshold(self._noise.settle(excerpt).model(excerpt.shape), excerpt)

        K = typical(by_rule, self._with(dt="auto")._read(X).samples)
        return {self._threshold_name: Range(K / 5, K * 8, log=True), **space}

    def _threshold(self) -> NoiseThreshold:
        """What a subclass with a parameter K may provide."""
        return NoiseThreshold()

    @property
    def _has_threshold(self) -> bool:
        return self._threshold_name in parameter_names(type(self))

    @property
    def _chooses_threshold(self) -> bool:
        return self._has_threshold and is_auto(getattr(self, self._threshold_name))

    @property
    def _noise(self) -> NoiseSettings:
        is_auto_strength = self._chooses_threshold if self._has_threshold else is_auto(self.n_iter)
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
        settled = self._with(**{self._threshold_name: 1.0}) if self._chooses_threshold else self
        operator = settled.operator(self._spacing)
        return operator.omitting_nan() if has_gaps else operator

    def _steps(self, sample: Array) -> TimeSteps:
        settings = self._noise
        if not settings.is_followed:
            return super()._steps(sample)
        noise, is_rician = settings.model(sample.shape), settings.kind == "rician"
        operator = self._settled_operator(self._omits_nan or bool(noise.padding))
        treatment = Treatment(noise, operator.follows_noise, self._omits_nan, is_rician)
        if periodic := self._axes_with("periodic"):
            treatment = PeriodicTreatment(**vars(treatment), axes=periodic)
        return TimeSteps(self._stepper(operator), treatment, n_steps=int(self.n_iter))

    def _estimate(self, sample: Array) -> dict[str, Any]:
        values = super()._estimate(sample)
        if self._has_threshold:
            values = {self._threshold_name: getattr(self, self._threshold_name), **values}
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
        if self._chooses_threshold:
            values[self._threshold_name] = self._usual_threshold(noise, excerpt)
        return values | self._refine(values, Trials(excerpt, noise), noise)

    def _usual_threshold(self, noise: NoiseModel, excerpt: Excerpt) -> float:
        factor, is_pooled, order = self._threshold()
        level = factor * (pooling(noise) if is_pooled else 1) * noise.level
        return level / min(self._spacing) ** order

    def _refine(self, values: dict[str, Any], trials: Trials, noise: NoiseModel) -> dict[str, Any]:
        """The automatic values, from those of the rule and from trials on some patches."""
        if self._chooses_threshold:
            values = values | {"K": values["K"] * softness(noise, trials.detail, trials.spikiness)}
        if not is_auto(self.n_iter):
            return values
        if not self._chooses_threshold:
            return {"n_iter": self._attempt(trials, values).n_steps}
        may_descend = trials.share <= _LARGEST_SHARE_FOR_DESCENT[self.ndim]
        factors = (_LADDER, 1 / _LADDER)[: 1 + may_descend]
        return self._search(trials, values, "K", factors, _MOST_RUNGS)

    def _attempt(self, trials: Trials, values: dict[str, Any]) -> Stop:
        return self._best_stop(
            trials, self._with(**values)._settled_operator(trials.has_gaps), values["dt"]
        )

    def _best_stop(self, trials: Trials, operator: Operator, dt: float) -> Stop:
        # The patches' borders are not the image's, so they reflect whatever the boundary is.
        follows_map = self._noise.is_followed and operator.follows_noise
        return trials.best_stop(self._stepper_class()(operator, dt), follows_map)

    def _search(
        self,
        trials: Trials,
        values: dict[str, Any],
        name: str,
        factors: tuple[float, ...],
        n_rungs: int,
    ) -> dict[str, Any]:
        """Multiply a parameter by the first factor that lowers the error, while it does.

        Return its value and the number of steps.
        """
        value, best = values[name], self._attempt(trials, values)
        for factor in factors:
            for _ in range(n_rungs):
                other = self._attempt(trials, values | {name: value * factor})
                if not other.risk < best.risk - _SMALLEST_GAIN:
                    break
                value, best = value * factor, other
            if values[name] != value:
                break
        return {name: value, "n_iter": best.n_steps}
