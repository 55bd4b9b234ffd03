"""The base of the filters that integrate a PDE with a step size dt."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from skdiffusion._base import shared
from skdiffusion._base.evolving import EvolvingFilter, Plan, check_length
from skdiffusion._base.parameters import (
    AUTO,
    BOOLEAN,
    NONE,
    POSITIVE,
    Range,
    is_auto,
    parameter,
    sequence_of,
)
from skdiffusion._gate import Array
from skdiffusion.numerics._internal import SOLVERS, Dirichlet, Explicit, Operator, Spacing

_AUTO_SHARE_OF_LIMIT = 0.8
# A dt that was computed from the limit may exceed it by rounding.
_LIMIT_TOLERANCE = 1 + 1e-9


class PDEFilter(EvolvingFilter):
    """The base of the PDE filters. Subclass it, list the parameters and write `operator`.

    The subclass gets batches, colour, validation, ``staged_transform``, threads, Dask, tuning and
    the command line. Its annotated class attributes become keyword-only parameters.
    """

    n_iter: Any = shared.n_iter(default=10)
    dt: Any = parameter(
        default="auto",
        rule=POSITIVE | AUTO,
        doc='The step size; the filter runs to time n_iter * dt. "auto" is 0.8 of the explicit '
        "scheme's stability limit.",
    )
    spacing: float | Sequence[float] | None = parameter(
        default=None,
        rule=NONE | POSITIVE | sequence_of(POSITIVE),
        doc="The grid step, one number or one for each spatial axis. By default 1.",
    )
    allow_unstable: bool = parameter(
        default=False,
        rule=BOOLEAN,
        doc="Run a dt above the stability limit, unclipped, instead of raising an error.",
    )

    @abstractmethod
    def operator(self, spacing: Spacing) -> Operator:
        """The right side of the equation on a grid with these steps, one for each axis."""

    def step_limit(self, X: Any = None) -> float:
        """The largest stable ``dt`` with these parameters; infinite for "aos" and "fed".

        X matters only where the limit depends on the image, as with a tensor function.
        """
        if X is None:
            self._with(dt="auto")._validate()
        samples = [None] if X is None else self._with(dt="auto")._limiting_samples(X)
        if self._stepper_class().is_always_stable:
            return math.inf
        return min(self._operator_for(sample).step_limit for sample in samples)

    def search_space(self, X: Any) -> dict[str, Range]:
        """The ranges that `DiffusionSearch` tunes by default, scaled to X and inside the limit."""
        samples = self._with(dt="auto")._limiting_samples(X)
        limit = min(self._operator_for(sample).step_limit for sample in samples)
        if self._stepper_class().is_always_stable:
            return {"dt": Range(limit / 2, 20 * limit, log=True), "n_iter": Range(1, 50)}
        return {"dt": Range(limit / 5, limit), "n_iter": Range(1, 200)}

    @property
    def _spacing(self) -> Spacing:
        if not isinstance(self.spacing, list | tuple | np.ndarray):
            return (float(self.spacing or 1),) * self.ndim  # type: ignore[arg-type]
        if len(self.spacing) != self.ndim:
            raise ValueError(f"spacing has {len(self.spacing)} values, but ndim is {self.ndim}.")
        return tuple(map(float, self.spacing))

    def _stepper_class(self) -> type[Explicit]:
        return SOLVERS[getattr(self, "solver", "explicit")]

    def _walls(self) -> Dirichlet | None:
        return None

    def _operator_for(self, sample: Array | None) -> Operator:
        """The operator for a sample shaped (channels, *spatial), or for any sample."""
        return self.operator(self._spacing)

    def _limiting_samples(self, X: Any) -> list[Array]:
        """The samples whose step limits may differ."""
        return [self._read(X).parts[0].stack[0]]

    def _adapts_to_sample(self) -> bool:
        return False

    def _estimate(self, sample: Array) -> dict[str, Any]:
        dt = self.dt
        if is_auto(dt):
            limit = self._operator_for(sample).step_limit
            if math.isinf(limit):
                raise ValueError(f"{type(self).__name__} has no step limit, so give it a dt.")
            dt = _AUTO_SHARE_OF_LIMIT * limit
        return {"dt": dt, "n_iter": self.n_iter}

    def _plan(self, sample: Array) -> Plan:
        return Plan(self._stepper(self._operator_for(sample)), int(self.n_iter))

    def _stepper(self, operator: Operator) -> Explicit:
        self._check_stability(operator.step_limit)
        return self._stepper_class()(operator, self.dt, self._walls())

    def _without_stopping(self) -> Self:
        return self._with(n_iter=0)

    def _check(self) -> None:
        self._walls()
        operator = self._operator_for(None)
        dt = operator.step_limit if is_auto(self.dt) else self.dt
        stepper = self._with(dt=dt)._stepper(operator)
        check_length(stepper, 1 if is_auto(self.n_iter) else self.n_iter)

    def _check_stability(self, limit: float) -> None:
        is_exempt = self.allow_unstable or self._stepper_class().is_always_stable
        if self.dt <= limit * _LIMIT_TOLERANCE or is_exempt:
            return
        solver = self.__dataclass_fields__.get("solver")
        others = (
            [f"solver={text}, " for text in solver.metadata["rule"].texts[1:]] if solver else []
        )
        raise ValueError(
            f"dt={self.dt:g} is above this scheme's stability limit of {_describe(limit)}. "
            f"Use a smaller dt, {''.join(others)}or allow_unstable=True."
        )


def _describe(limit: float) -> str:
    """The limit, and the fraction that it is where the decimals do not end."""
    inverse = round(1 / limit)
    is_fraction = abs(inverse * limit - 1) < 1e-9 and float(f"{limit:.6g}") != round(limit, 12)
    return f"{limit:.6g} (1/{inverse})" if is_fraction else f"{limit:.6g}"
