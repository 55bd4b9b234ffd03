"""The base of the PDE filters that choose their own threshold and stopping time."""

from typing import Any, NamedTuple

from skdiffusion._base.parameters import (
    AUTO,
    COUNT,
    NON_NEGATIVE,
    Auto,
    Range,
    is_auto,
    parameter,
    parameter_names,
    resolved,
)
from skdiffusion._base.pde import PDEFilter
from skdiffusion._base.search_scale import typical
from skdiffusion._gate import Array
from skdiffusion.noise._internal import (
    NoiseModel,
    Stop,
    best_stop,
    fit_noise,
    representatives,
    take_patches,
)
from skdiffusion.numerics._internal import Operator

# Nearly piecewise constant data, as from tomography, gains several dB from a lower K than suits
# photographs. Lower ones are tried where the patches are so small a share that it costs little.
_LARGEST_SHARE_FOR_DESCENT = {1: 1 / 32, 2: 1 / 32, 3: 1 / 8}
_DESCENT_FACTOR, _MOST_DESCENTS = 2.5, 2
# As a share of the noise variance. Less may be chance, and is not worth the longer run.
_SMALLEST_DESCENT_GAIN = 0.003
_MOST_STEPS = 500


class Threshold(NamedTuple):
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
    noise_level: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="The noise's standard deviation in the image's own units, from which the automatic "
        'values follow. "auto" estimates it for each image.',
    )

    def search_space(self, X: Any) -> dict[str, Range]:
        space = super().search_space(X)
        if not self._has_threshold:
            return space
        samples = self._with(dt="auto")._read(X).samples
        K = typical(lambda patches: self._auto_threshold(self._noise(patches)), samples)
        return {"K": Range(K / 5, K * 8, log=True), **space}

    def _threshold(self) -> Threshold:
        """What a subclass with a parameter K may provide."""
        return Threshold()

    @property
    def _has_threshold(self) -> bool:
        return "K" in parameter_names(type(self))

    @property
    def _chooses_threshold(self) -> bool:
        return self._has_threshold and is_auto(self.K)

    def _auto_threshold(self, noise: NoiseModel) -> float:
        factor, is_pooled = self._threshold()
        factor *= noise.softness * (noise.pooling if is_pooled else 1)
        return factor * noise.level / min(self._spacing)

    def _operator_for(self, sample: Array | None) -> Operator:
        # No step limit depends on K, so any value serves before it is known.
        settled = self._with(K=1.0) if self._chooses_threshold else self
        return settled.operator(self._spacing)

    def _adapts_to_sample(self) -> bool:
        return is_auto(self.n_iter) or self._chooses_threshold

    def _noise(self, patches: Array) -> NoiseModel:
        return fit_noise(patches, resolved(self.noise_level, None))

    def _estimate(self, sample: Array) -> dict[str, Any]:
        values = super()._estimate(sample)
        if self._has_threshold:
            values = {"K": self.K, **values}
        if not self._adapts_to_sample():
            return values
        patches = take_patches(sample)
        noise = self._noise(patches)
        values["noise_level"] = noise.level
        if is_auto(values.get("K")):
            values["K"] = self._auto_threshold(noise)
        if not is_auto(self.n_iter):
            return values
        excerpt = representatives(patches)
        stop = self._with(**values)._stop(excerpt, noise)
        is_cheap = excerpt.size <= _LARGEST_SHARE_FOR_DESCENT[self.ndim] * sample.size
        for _ in range(_MOST_DESCENTS if is_cheap and self._chooses_threshold else 0):
            lower = values | {"K": values["K"] / _DESCENT_FACTOR}
            later = self._with(**lower)._stop(excerpt, noise)
            if not later.risk < stop.risk - _SMALLEST_DESCENT_GAIN:
                break
            values, stop = lower, later
        return values | {"n_iter": stop.n_steps}

    def _stop(self, excerpt: Array, noise: NoiseModel) -> Stop:
        # The patches' borders are not the image's, so they reflect whatever the boundary is.
        stepper = self._stepper_class()(self.operator(self._spacing), float(self.dt))
        return best_stop(stepper, excerpt, noise, _MOST_STEPS)
