"""Edge-enhancing diffusion."""

from skdiffusion._base import (
    NONE,
    Auto,
    Denoiser,
    NoiseThreshold,
    between,
    parameter,
    shared,
    threshold_factors,
)
from skdiffusion.numerics._internal import Diffusivity, Divergence, EdgeEnhancing, Operator, Spacing

_SIGMA = 0.35
# Removes noise from weak diagonal edges: 0.1 dB on train400.
_DAMPING = 25.0


class EdgeEnhancingDiffusion(Denoiser):
    """Diffusion that goes on along edges while it stops across them.

    ``u_t = div(D ∇u)``. The first eigenvector of D is the smoothed gradient, with the eigenvalue
    ``g(|∇u_σ| / K)``; along the edge the eigenvalues are 1. Unlike Perona-Malik it also removes
    the noise on edges. Colour shares one tensor.

    References
    ----------
    Weickert, "Anisotropic Diffusion in Image Processing", 1998.

    Examples
    --------
    >>> edge = [[0.0, 0.0, 100.0, 100.0]] * 4
    >>> EdgeEnhancingDiffusion(K=1, sigma=0, n_iter=5).transform(edge)[0].round()
    array([  0.,   0., 100., 100.])
    """

    K: float | Auto = shared.threshold()
    sigma: float | None = shared.width(_SIGMA)
    diffusivity: shared.DiffusivityLike = shared.diffusivity(default="rational")
    ratio: float | None = parameter(
        default=None,
        rule=NONE | between(0, 1),
        doc="If given, the eigenvalue along the edge is g, and across it ratio * g. The textbook "
        'variant is ratio=0.2 with diffusivity="exponential".',
    )
    scheme: str = shared.tensor_scheme()
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("fed")

    def operator(self, spacing: Spacing) -> Operator:
        divergence, g = Divergence(self.scheme, spacing, _DAMPING), Diffusivity(self.diffusivity)
        sigma = shared.length(self.sigma, _SIGMA, spacing)
        return EdgeEnhancing(divergence, g, float(self.K), sigma, self.ratio)

    def _threshold(self) -> NoiseThreshold:
        factors = threshold_factors(self.diffusivity)
        # With a ratio, g also stops the flow along edges, as in Perona-Malik diffusion.
        factor = factors.edge_enhancing if self.ratio is None else factors.perona_malik / 1.3
        return NoiseThreshold(factor / max(1.0, (self.sigma or 0) / min(self._spacing)))
