"""Fourth-order diffusion."""

from skdiffusion._base import AUTO, NON_NEGATIVE, Auto, Denoiser, NoiseThreshold, parameter, shared
from skdiffusion.numerics._internal import FourthOrder, Operator, Spacing

# `python experiments/flows.py constants` tries others on train400.
_K_PER_NOISE = 0.2


class FourthOrderDiffusion(Denoiser):
    """Smooths towards ramps instead of plateaus, so shading gets no staircases.

    ``u_t = -Σ ∂a ∂b (g u_ab)`` with ``g = 1 / sqrt(1 + |H|² / K²)``, where H is the matrix of the
    second derivatives ``u_ab``. This descends a convex energy, so unlike You and Kaveh's equation
    it leaves no isolated specks. Ramps stay as they are, up to the border, and the mean is kept.
    Sharp edges get a little softer, and may overshoot. Colour shares one g. The step limit is
    ``1 / (8 (Σ 1/h²)²)``: 1/32 for images and 1/72 for volumes.

    References
    ----------
    Lysaker, Lundervold and Tai, "Noise removal using fourth-order partial differential equation
    with applications to medical magnetic resonance images in space and time", 2003.

    Examples
    --------
    >>> FourthOrderDiffusion(K=1, n_iter=50, ndim=1).transform([0.0, 1.0, 2.0, 3.0])
    array([0., 1., 2., 3.])
    """

    K: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc="The threshold, a second derivative in the image's own units. Larger smooths more. "
        '"auto" follows from the noise, and varies with it across the image.',
    )
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("fed")

    def operator(self, spacing: Spacing) -> Operator:
        return FourthOrder(spacing, float(self.K))

    def _threshold(self) -> NoiseThreshold:
        return NoiseThreshold(_K_PER_NOISE, order=2)
