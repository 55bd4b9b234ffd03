"""Nonlinear diffusion in the frame of the gradient."""

from skdiffusion._base import Auto, Denoiser, NoiseThreshold, shared, threshold_factors
from skdiffusion.numerics._internal import Diffusivity, Directional, Operator, Spacing


class DirectionalDiffusion(Denoiser):
    """The Perona-Malik equation, written along and across the level lines.

    ``u_t = g u_ξξ + Φ' u_ηη``, with η along the gradient, ξ along the level line (both such
    directions in a volume) and ``Φ(r) = r g(r / K)``. The larger coefficient goes along the edge.
    Where the gradient vanishes it is the heat equation, whose step limit it has. Colour shares one
    frame.

    Only "charbonnier" keeps Φ' positive. With the other diffusivities steep edges sharpen, and
    each step is confined to the range of a pixel's neighbours, without which it would blow up.

    Examples
    --------
    >>> DirectionalDiffusion(K=1, dt=0.1, n_iter=1, ndim=1).transform([0.0, 1.0, 0.0])[1]
    np.float64(0.8)
    """

    K: float | Auto = shared.threshold()
    diffusivity: shared.DiffusivityLike = shared.diffusivity(default="charbonnier")
    boundary: shared.Boundary = shared.boundary()

    def operator(self, spacing: Spacing) -> Operator:
        return Directional(spacing, Diffusivity(self.diffusivity), float(self.K))

    def _threshold(self) -> NoiseThreshold:
        return NoiseThreshold(threshold_factors(self.diffusivity).directional)
