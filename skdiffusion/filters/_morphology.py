"""Dilation, erosion and the shock filter, which switches between them."""

from skdiffusion._base import PDEFilter, shared
from skdiffusion.numerics._internal import Morphology, Operator, Shock, Spacing

_SHOCK_SIGMA = 1.0


class Dilation(PDEFilter):
    """Bright regions grow by a disc of radius ``n_iter * dt``, which need not be whole.

    ``u_t = |∇u|``, with the upwind gradient of Osher and Sethian (1988). The step limit is
    ``1 / sqrt(2 Σ 1/h²)``: 1/2 for images. Channels grow apart.

    Examples
    --------
    >>> Dilation(ndim=1, dt=0.5, n_iter=1).transform([0.0, 4.0, 0.0])
    array([2., 4., 2.])
    """

    boundary: shared.Boundary = shared.boundary()

    def operator(self, spacing: Spacing) -> Operator:
        return Morphology(spacing, 1.0)


class Erosion(PDEFilter):
    """Dark regions grow by a disc of radius ``n_iter * dt``: the dual of `Dilation`.

    ``u_t = -|∇u|``, with the same scheme and step limit.

    Examples
    --------
    >>> Erosion(ndim=1, dt=0.5, n_iter=1).transform([4.0, 0.0, 4.0])
    array([2., 0., 2.])
    """

    boundary: shared.Boundary = shared.boundary()

    def operator(self, spacing: Spacing) -> Operator:
        return Morphology(spacing, -1.0)


class ShockFilter(PDEFilter):
    """Turns blurred edges into steps, with no overshoot.

    ``u_t = -sign((u_σ)_ηη) |∇u|``, with η along the gradient: dilation on the bright side of an
    edge and erosion on the dark side. It has the step limit of `Dilation`. Channels move apart.

    References
    ----------
    Osher and Rudin, "Feature-oriented image enhancement using shock filters", 1990.
    Alvarez and Mazorra, "Signal and image restoration using shock filters and anisotropic
    diffusion", 1994.

    Examples
    --------
    >>> ShockFilter(ndim=1, n_iter=50).transform([0.0, 1.0, 3.0, 7.0, 9.0, 10.0]).round()
    array([ 0.,  0.,  0., 10., 10., 10.])
    """

    sigma: float | None = shared.width(_SHOCK_SIGMA)
    boundary: shared.Boundary = shared.boundary()

    def operator(self, spacing: Spacing) -> Operator:
        return Shock(spacing, shared.length(self.sigma, _SHOCK_SIGMA, spacing))
