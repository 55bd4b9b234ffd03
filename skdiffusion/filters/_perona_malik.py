"""Perona-Malik diffusion."""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np

from skdiffusion._base import (
    INTEGER,
    NON_NEGATIVE,
    NONE,
    POSITIVE,
    Denoiser,
    NoiseThreshold,
    between,
    is_auto,
    one_of,
    parameter,
    sequence_of,
    shared,
    threshold_factors,
)
from skdiffusion.numerics._internal import Diffusivity, Operator, ScalarDiffusion, Spacing


class PeronaMalik(Denoiser):
    """Diffusion that slows down at edges: the classic edge-preserving denoiser.

    ``u += dt * Σ g(|d| / K) * d``, where d is a neighbour minus the centre. With the nearest
    neighbours the step limit is that of the heat equation; with eight neighbours in 2-D it is 1/6.

    References
    ----------
    Perona and Malik, "Scale-space and edge detection using anisotropic diffusion", 1990.
    Catté, Lions, Morel and Coll, "Image selective smoothing and edge detection by nonlinear
    diffusion", 1992.

    Examples
    --------
    >>> PeronaMalik(K=1, dt=0.1, n_iter=1, ndim=1).transform([0.0, 1.0])
    array([0.05, 0.95])
    """

    K: float | Sequence[float] | Literal["auto", "percentile"] = parameter(
        default="auto",
        rule=NON_NEGATIVE | sequence_of(NON_NEGATIVE) | one_of("auto", "percentile"),
        doc=shared.THRESHOLD_DOC + ' "percentile" is Canny\'s rule, applied at each step. '
        "A sequence has one value for each step.",
    )
    diffusivity: shared.DiffusivityLike = shared.diffusivity(default="rational")
    alpha: float = parameter(
        default=1.0, rule=POSITIVE, doc='The "lorentz" diffusivity is 1 / (1 + s^(1 + alpha)).'
    )
    sigma: float = parameter(default=0.0, rule=NON_NEGATIVE, doc=shared.PRESMOOTHING_DOC)
    connectivity: int = parameter(
        default=1,
        rule=one_of(1, 2, 3),
        doc="2 adds the diagonal neighbours and 3 the corners of a cube, weighted by 1/distance².",
    )
    coupling: str = parameter(
        default="joint",
        rule=one_of("joint", "max", "luminance", "independent"),
        doc="What g sees in colour: the root mean square of the channels' differences, the "
        "largest of them, the luminance of RGB, or each channel's own.",
    )
    axes: int | Sequence[int] | None = parameter(
        default=None,
        rule=NONE | INTEGER | sequence_of(INTEGER),
        doc="The spatial axes to diffuse along. By default all.",
    )
    percentile: float = parameter(
        default=90,
        rule=between(0, 100),
        doc='With K="percentile", K is this percentile of the gradient magnitudes.',
    )
    boundary: shared.Boundary = shared.boundary()
    solver: str = shared.solver("aos", "fed")

    def operator(self, spacing: Spacing) -> Operator:
        return ScalarDiffusion(
            spacing,
            Diffusivity(self.diffusivity, self.alpha),
            None if isinstance(self.K, str) else self._schedule or [float(cast(float, self.K))],
            sigma=self.sigma,
            connectivity=self.connectivity,
            coupling=self.coupling,
            axes=self._axes,
            percentile=self.percentile,
        )

    @property
    def _axes(self) -> tuple[int, ...]:
        if self.axes is None:
            return tuple(range(self.ndim))
        given = np.ravel(self.axes).tolist()
        axes = {axis % self.ndim for axis in given if -self.ndim <= axis < self.ndim}
        if len(axes) != len(given):
            raise ValueError(f"axes={self.axes!r} must be distinct axes below ndim={self.ndim}.")
        return tuple(sorted(axes))

    @property
    def _schedule(self) -> list[float]:
        """K for each step, if it is a sequence."""
        return list(map(float, self.K)) if isinstance(self.K, list | tuple | np.ndarray) else []

    def _threshold(self) -> NoiseThreshold:
        factor = threshold_factors(self.diffusivity).perona_malik
        if self.diffusivity == "lorentz":
            factor *= min(self.alpha**0.7, 2.5)
        # Smoothing shrinks the differences that g sees.
        factor /= 1 + 3 * self.sigma / min(self._spacing)
        return NoiseThreshold(factor, is_pooled=self.coupling in ("joint", "luminance"))

    def _check(self) -> None:
        if self.connectivity > self.ndim:
            raise ValueError(
                f"connectivity={self.connectivity} has no meaning with ndim={self.ndim}: "
                "it counts the axes in which a neighbour may differ."
            )
        if self._schedule and not is_auto(self.n_iter) and len(self._schedule) != self.n_iter:
            raise ValueError(f"K has {len(self._schedule)} values, but n_iter is {self.n_iter}.")
        super()._check()

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        super()._check_shape(shape)
        if self.coupling == "luminance" and shape[0] not in (1, 3):
            raise ValueError(
                f'coupling="luminance" needs 3 channels (RGB), but X has {shape[0]}. '
                'Use coupling="joint".'
            )

    def _estimate(self, sample: Any) -> dict[str, Any]:
        if self._schedule and is_auto(self.n_iter):
            return self._with(n_iter=len(self._schedule))._estimate(sample)
        return super()._estimate(sample)
