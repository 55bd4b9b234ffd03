"""The wave equation."""

from typing import Any

import numpy as np

from skdiffusion._base import ARRAY, NUMBER, POSITIVE, PDEFilter, parameter, shared
from skdiffusion._gate import Array, Layout
from skdiffusion.numerics._internal import Operator, Spacing, Wave

_ARRAY_DOC = "An array has the shape of one sample, with or without its channels."


class WaveEquation(PDEFilter):
    """Waves that start from the shape X: a string, a drum skin or a volume.

    ``u_tt = speed² Δu + source``, by leapfrog with a second-order first step. The step limit is
    the Courant-Friedrichs-Lewy condition, ``1 / (speed * sqrt(Σ 1/h²))``.

    Examples
    --------
    >>> WaveEquation(ndim=1, dt=1, n_iter=2).transform([0.0, 0, 0, 2, 0, 0, 0])
    array([0., 1., 0., 0., 0., 1., 0.])
    """

    speed: float = parameter(default=1.0, rule=POSITIVE, doc="The speed of the waves.")
    velocity: Any = parameter(default=0.0, rule=NUMBER | ARRAY, doc=f"u_t at t = 0. {_ARRAY_DOC}")
    source: Any = parameter(default=0.0, rule=NUMBER | ARRAY, doc=f"The force. {_ARRAY_DOC}")
    boundary: shared.Boundary = shared.boundary("dirichlet")
    boundary_value: Any = shared.boundary_value()

    def operator(self, spacing: Spacing) -> Operator:
        return Wave(spacing, self.speed, self._field("velocity"), self._field("source"))

    def _field(self, name: str) -> Array:
        """The number or array as a stack."""
        value = getattr(self, name)
        if np.ndim(value) == 0:
            return np.full((1,) * (2 + self.ndim), float(value))
        layout = Layout(self.ndim, self.channel_axis if np.ndim(value) > self.ndim else None)
        return layout.split(np.asarray(value), name, must_be_single=True).stack

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        for name in ("velocity", "source"):
            fitting = (1, 1, *shape[1:]), (1, *shape)
            if np.ndim(getattr(self, name)) and self._field(name).shape not in fitting:
                raise ValueError(
                    f"{name} has shape {np.shape(getattr(self, name))}, but the sample has shape "
                    f"{shape[1:]} and {shape[0]} channel(s)."
                )

    def _boundary_value(self) -> Any:
        return self.boundary_value
