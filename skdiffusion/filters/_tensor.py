"""Diffusion with a tensor of the user's."""

from typing import Any

import numpy as np

from skdiffusion._base import ARRAY, FUNCTION, NONE, PDEFilter, is_auto, parameter, shared
from skdiffusion._gate import Array, working_dtype
from skdiffusion.numerics._internal import (
    Divergence,
    GivenTensor,
    Operator,
    Spacing,
    largest_eigenvalue,
)


class TensorDiffusion(PDEFilter):
    """Anisotropic diffusion with a tensor that you supply.

    ``u_t = div(D ∇u)``. In 2-D ``D = [[a, b], [b, c]]``, with a along axis 0. Under a constant D
    an impulse spreads to the covariance ``2 t D``.

    References
    ----------
    Weickert, Welk and Wickert, "L2-stable nonstandard finite differences for anisotropic
    diffusion", 2013.

    Examples
    --------
    >>> along_rows = TensorDiffusion(tensor=[[0, 0], [0, 1]], scheme="standard", n_iter=1)
    >>> along_rows.transform([[0.0, 10.0], [0.0, 0.0]])
    array([[2., 8.],
           [0., 0.]])
    """

    tensor: Any = parameter(
        default=None,
        rule=NONE | ARRAY | FUNCTION,
        doc="D: a symmetric positive semi-definite matrix, a field of them shaped "
        "``(*spatial, ndim, ndim)``, or a function that returns either from the current sample "
        "(channels last). A function is checked against the step limit at every step. None is the "
        "identity.",
    )
    scheme: str = shared.tensor_scheme()
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("fed")

    def operator(self, spacing: Spacing) -> Operator:
        return self._with(spacing=spacing)._operator_for(None)

    def _operator_for(self, sample: Array | None) -> Operator:
        divergence = Divergence(self.scheme, self._spacing)
        if not callable(self.tensor):
            tensor = np.eye(self.ndim) if self.tensor is None else np.asarray(self.tensor, float)
            return GivenTensor(divergence, tensor, largest_eigenvalue(tensor, self.ndim))
        # Before there is a sample nothing is known of the eigenvalues, so nothing is refused.
        first = 1e-30 if sample is None else self._evaluate(sample)[1]
        bound = divergence.unit_limit

        def checked_tensor(u: Array) -> Array:
            tensor, largest = self._evaluate(u)
            if largest and not is_auto(self.dt):
                self._check_stability(float(self.dt), bound / largest)
            return tensor

        return GivenTensor(divergence, checked_tensor, first)

    def _evaluate(self, sample: Array) -> tuple[Array, float]:
        u = np.moveaxis(np.asarray(sample), 0, -1).astype(working_dtype(sample.dtype))
        tensor = np.asarray(self.tensor(u[..., 0] if len(sample) == 1 else u), float)
        largest = largest_eigenvalue(tensor, self.ndim)
        _check_extent(tensor.shape, sample.shape[1:])
        return tensor, largest

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        _check_extent(np.shape(self.tensor), shape[1:])

    def _adapts_to_sample(self) -> bool:
        return callable(self.tensor)


def _check_extent(tensor_shape: tuple[int, ...], extent: tuple[int, ...]) -> None:
    if tensor_shape[:-2] not in ((), extent):
        raise ValueError(
            f"tensor is a field of shape {tensor_shape[:-2]}, but the sample has shape {extent}."
        )
