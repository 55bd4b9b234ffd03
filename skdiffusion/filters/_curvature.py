"""Mean curvature motion."""

from typing import ClassVar

from skdiffusion._base import BOOLEAN, NON_NEGATIVE, Denoiser, one_of, parameter, shared
from skdiffusion.numerics._internal import (
    Accelerated,
    Curvature,
    Explicit,
    Operator,
    SignCurvature,
    Spacing,
)


class CurvatureMotion(Denoiser):
    """Level lines move by their curvature: small blobs vanish and straight edges stay.

    ``u_t = |∇u| div(∇u / |∇u|)``. A circle shrinks as ``r² = r0² - 2t`` and a sphere as
    ``r² = r0² - 4t``. Channels move apart. The central scheme has the step limit of the heat
    equation; the sign scheme's is 1/8 in 2-D.

    References
    ----------
    Alvarez, Lions and Morel, "Image selective smoothing and edge detection by nonlinear diffusion
    II", 1992.

    Examples
    --------
    >>> CurvatureMotion(n_iter=10).transform([[0.0, 0.0, 9.0]] * 3)[1]
    array([0., 0., 9.])
    """

    accelerated: bool = parameter(
        default=False,
        rule=BOOLEAN,
        doc="Multiply the right side by t, so that a circle obeys r² = r0² - t². A step is cut "
        "into sub-steps where that would pass the limit.",
    )
    scheme: str = parameter(
        default="central",
        rule=one_of("central", "sign"),
        doc='"sign" is the classroom scheme: the downhill gradient times '
        "``Σ d / (|d| + epsilon)``. It is one-sided (bright specks vanish, dark ones stay) and "
        "follows the grid.",
    )
    epsilon: float = parameter(
        default=1e-10, rule=NON_NEGATIVE, doc="Softens the sign scheme; in the image's own units."
    )
    boundary: shared.Boundary = shared.boundary()

    _unsupported_ndims: ClassVar = {1: "the level sets of a signal are points, with no curvature."}

    def operator(self, spacing: Spacing) -> Operator:
        return SignCurvature(spacing, self.epsilon) if self.scheme == "sign" else Curvature(spacing)

    def _stepper_class(self) -> type[Explicit]:
        return Accelerated if self.accelerated else Explicit
