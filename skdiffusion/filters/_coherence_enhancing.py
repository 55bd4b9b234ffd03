"""Coherence-enhancing diffusion."""

from typing import Any, ClassVar

import numpy as np

from skdiffusion._base import (
    AUTO,
    NON_NEGATIVE,
    Auto,
    PDEFilter,
    Range,
    between,
    is_auto,
    parameter,
    resolved,
    shared,
)
from skdiffusion._gate import Array
from skdiffusion.noise._internal import take_patches
from skdiffusion.numerics._internal import CoherenceEnhancing, Divergence, Operator, Spacing

_SIGMA, _RHO = 0.5, 4.0
# Weickert's C = 1 suits 8-bit pictures, whose grey levels deviate by about this much.
_TYPICAL_DEVIATION = 50


class CoherenceEnhancingDiffusion(PDEFilter):
    """Diffusion along flow-like structures, which closes gaps in lines, ridges and fibres.

    ``u_t = div(D ∇u)``. D has the eigenvectors of the structure tensor. The one with eigenvalue μ
    gets ``alpha + (1 - alpha) * exp(-C / (μ1 - μ)²)``, where μ1 is the largest. So it is ``alpha``
    across a structure, and near 1 along a line, or within a sheet in a volume. Colour shares one
    tensor.

    References
    ----------
    Weickert, "Coherence-enhancing diffusion filtering", 1999.

    Examples
    --------
    >>> stripes = [[0.0, 0.0, 100.0, 100.0] * 3] * 12
    >>> CoherenceEnhancingDiffusion(alpha=0).transform(stripes)[5, :4].round()
    array([  0.,   0., 100., 100.])
    """

    sigma: float | None = shared.width(_SIGMA)
    rho: float | None = shared.width(
        _RHO,
        "Width of the Gaussian over which orientations are averaged, in the units of spacing. "
        "It should be at least the size of the gaps to close.",
    )
    alpha: float = parameter(
        default=0.001, rule=between(0, 1), doc="The diffusivity that remains in every direction."
    )
    C: float | Auto = parameter(
        default="auto",
        rule=NON_NEGATIVE | AUTO,
        doc='The coherence threshold, a gradient to the fourth power. Smaller smooths more. "auto" '
        "is (deviation of the image / 50 / finest spacing)⁴: about 1 for an 8-bit picture.",
    )
    scheme: str = shared.tensor_scheme()
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("fed")

    _unsupported_ndims: ClassVar = {1: "a signal has no orientation to follow."}

    def operator(self, spacing: Spacing) -> Operator:
        C = resolved(self.C, 1.0)  # the step limit is asked for before C is known
        sigma = shared.length(self.sigma, _SIGMA, spacing)
        rho = shared.length(self.rho, _RHO, spacing)
        return CoherenceEnhancing(Divergence(self.scheme, spacing), sigma, rho, self.alpha, C)

    def search_space(self, X: Any) -> dict[str, Range]:
        C = self._auto_threshold(self._with(dt="auto")._read(X).samples[0]) or 1.0
        return {"C": Range(C / 1e3, C * 1e5, log=True), **super().search_space(X)}

    def _auto_threshold(self, sample: Array) -> float:
        channels = take_patches(sample).values.swapaxes(0, 1).reshape(len(sample), -1)
        variance = float(channels.var(axis=1, dtype=np.float64).mean())
        return (variance / (_TYPICAL_DEVIATION * min(self._spacing)) ** 2) ** 2

    def _adapts_to_sample(self) -> bool:
        return is_auto(self.C)

    def _estimate(self, sample: Array) -> dict[str, Any]:
        C = self._auto_threshold(sample) if is_auto(self.C) else self.C
        return {"C": C, **super()._estimate(sample)}
