"""The heat equation, forwards and backwards."""

import math
import warnings
from typing import Any

from skdiffusion._base import POSITIVE, Denoiser, PDEFilter, Range, TimeSteps, parameter, shared
from skdiffusion._gate import Array
from skdiffusion.numerics._internal import Heat, Operator, Spacing

_LARGEST_QUIET_GAIN = 20


class HeatEquation(Denoiser):
    """Linear diffusion, which blurs everything alike.

    ``u_t = conductivity * Δu``. At time ``t = n_iter * dt`` it approaches a Gaussian blur of
    ``sigma = sqrt(2 * conductivity * t)``. The step limit is ``1 / (2 * conductivity * Σ 1/h²)``:
    1/2 for signals, 1/4 for images and 1/6 for volumes.

    Examples
    --------
    >>> HeatEquation(ndim=1, dt=0.25, n_iter=1).transform([0.0, 4.0, 0.0])
    array([1., 2., 1.])
    """

    conductivity: float = parameter(default=1.0, rule=POSITIVE, doc="Larger smooths faster.")
    boundary: shared.Boundary = shared.boundary("dirichlet")
    boundary_value: Any = shared.boundary_value()
    solver: str = shared.solver("aos", "fed")

    def operator(self, spacing: Spacing) -> Operator:
        return Heat(spacing, self.conductivity)

    def _boundary_value(self) -> Any:
        return self.boundary_value


class InverseHeat(PDEFilter):
    """The heat equation run backwards, which sharpens.

    ``u_t = -Δu``. It undoes a slight blur for times up to about 0.2 on a unit grid. The problem is
    ill-posed: each step multiplies the finest noise by ``1 + 4 dt Σ 1/h²``, and the filter warns
    once the total passes 20. ``dt`` has the limit of the heat equation that it reverses.

    Examples
    --------
    >>> InverseHeat(ndim=1, dt=0.25).transform([1.0, 2.0, 1.0])
    array([0.75, 2.5 , 0.75])
    """

    n_iter: int = shared.n_iter(default=1)
    boundary: shared.Boundary = shared.boundary()

    def operator(self, spacing: Spacing) -> Operator:
        return Heat(spacing, -1.0)

    def search_space(self, X: Any) -> dict[str, Range]:
        limit = self.step_limit(X)
        return {"dt": Range(limit / 50, limit / 2, log=True), "n_iter": Range(1, 4)}

    def _steps(self, sample: Array) -> TimeSteps:
        plan = super()._steps(sample)
        stepper, n_iter = plan.stepper, plan.n_steps
        digits = n_iter * math.log10(1 + 2 * stepper.dt / stepper.operator.step_limit)
        if digits > math.log10(_LARGEST_QUIET_GAIN):
            gain = f"{10**digits:.3g}" if digits < 300 else f"1e{digits:.0f}"
            warnings.warn(
                f"InverseHeat to t={n_iter * stepper.dt:g} multiplies the finest noise by "
                f"{gain}. Use a smaller n_iter * dt, or ShockFilter.",
                RuntimeWarning,
                stacklevel=2,
            )
        return plan
