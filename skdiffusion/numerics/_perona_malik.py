"""Scalar nonlinear diffusion: u += dt * sum of g(|d| / K) d, with one g for each neighbour."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from skdiffusion.numerics._diffusivity import (
    CUSTOM,
    Diffusivity,
    diffusivity_of,
    inverse_threshold,
)
from skdiffusion.numerics._gaussian import Gaussian, gaussian_radii
from skdiffusion.numerics._grid import Array, Grid, Spacing
from skdiffusion.numerics._jit import inline, kernel
from skdiffusion.numerics._links import Links, link_directions
from skdiffusion.numerics._operator import DiffusionOperator, Freeze, Step
from skdiffusion.numerics._simd import LANES, Vector, fma, full, load, maximum, shifted, store
from skdiffusion.numerics._structure import StructureTensor

LUMINANCE = (0.3, 0.59, 0.11)


class ScalarDiffusion(DiffusionOperator):
    """`K` holds a threshold for each step, the last serving all later ones.

    If it is None, the threshold is that `percentile` of the gradient magnitudes at each step.
    """

    why_global = 'K="percentile" looks at the whole image at every step'

    def __init__(
        self,
        spacing: Spacing,
        diffusivity: Diffusivity,
        K: Sequence[float] | None,
        *,
        sigma: float,
        connectivity: int,
        coupling: str,
        axes: tuple[int, ...],
        percentile: float,
        omit_nan: bool,
    ) -> None:
        self._spacing, self._g, self._K, self._percentile = spacing, diffusivity, K, percentile
        self._sigma, self._coupling, self._omit_nan = sigma, coupling, omit_nan
        self._directions = link_directions(len(spacing), connectivity, axes)
        # A link's weight is 1 / length². On a unit grid g sees the raw difference, also on a
        # diagonal, so the difference is divided by the link's mean spacing, not by its length.
        spans = [[h for h, n in zip(spacing, d, strict=True) if n] for d in self._directions]
        self._rates = [1 / sum(h * h for h in span) for span in spans]
        self._slopes = [math.sqrt(len(s) * r) for s, r in zip(spans, self._rates, strict=True)]
        self._has_diagonals = len(self._directions) > len(axes)
        self._is_plain = not (
            sigma or omit_nan or self._has_diagonals or K is None or diffusivity.kind == CUSTOM
        ) and len(axes) == len(spacing)
        self.step_limit = 1 / (2 * sum(self._rates) * diffusivity.largest)
        self.reach = None if K is None else tuple(r + 1 for r in gaussian_radii(sigma, spacing))
        self.footprint = 2 if self._is_plain else 3 + len(self._directions)

    def bind(self, grid: Grid) -> Step:
        if not self._is_plain or (grid.channels > 1 and self._coupling != "independent"):
            return super().bind(grid)
        absent = (0.0,) * (3 - grid.ndim)
        slopes, rates = (*absent, *self._slopes), (*absent, *self._rates)
        plane, row, _ = (0, 0, *grid.strides)[-3:]
        kind, alpha, thresholds = self._g.kind, self._g.alpha, self._K or ()
        inverses = [
            inverse_threshold(K / max(slopes), grid.dtype) / max(slopes) for K in thresholds
        ]

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            inverse = inverses[min(n, len(inverses) - 1)]
            _fused_step(u, out, plane, row, slopes, rates, inverse, dt, kind, alpha)

        return step

    def linearise(self, grid: Grid) -> Freeze:
        links = Links(grid, self._directions, per_channel=self._coupling == "independent")
        guide_of, threshold_of = self._guide(grid), self._threshold(grid)
        rates, slopes = np.array(self._rates), np.array(self._slopes)
        custom, by_max = self._g.kind == CUSTOM, self._coupling == "max"
        factors = np.ones_like(rates) if custom else rates

        def freeze(u: Array, n: int) -> Links:
            guide = guide_of(u)
            scales = slopes / slopes.max()
            scales *= inverse_threshold(threshold_of(guide, n) / slopes.max(), grid.dtype)
            guide = links.as_channels(guide)
            g, weights = self._g, links.weights
            _weigh(guide, weights, links.offsets, scales, factors, by_max, g.kind, g.alpha)
            if custom:
                g.evaluate(weights, weights)
                weights *= rates[:, None]
            if self._has_diagonals or self._omit_nan:
                links.cut(u if self._omit_nan else None)
            return links

        return freeze

    def _guide(self, grid: Grid) -> Callable[[Array], Array]:
        """The function that gives the fields whose differences g sees."""
        by_luminance = self._coupling == "luminance" and grid.channels > 1
        n_fields = 1 if by_luminance else grid.channels
        luminance = grid.fields(1) if by_luminance else None
        smooth = Gaussian(grid, n_fields, self._sigma, self._spacing)
        known = grid.fields(n_fields) if self._omit_nan and self._sigma else None

        def guide_of(u: Array) -> Array:
            if luminance is not None:
                _luminance(u, luminance)
                u = luminance
            if known is None:
                return smooth(u)
            # Average over the pixels that are present.
            missing = np.isnan(u)
            known[...] = ~missing
            share = smooth(known).copy()
            known[...] = np.where(missing, 0, u)
            with np.errstate(all="ignore"):
                return np.divide(smooth(known), share, out=known)

        return guide_of

    def _threshold(self, grid: Grid) -> Callable[[Array, int], float]:
        K = self._K
        if K is not None:
            return lambda guide, n: K[min(n, len(K) - 1)]
        structure = StructureTensor(grid, self._spacing, at_corners=False)

        def percentile_of(guide: Array, n: int) -> float:
            structure(guide, 1.0)
            squares = grid.interior(structure.trace)
            squares = squares[~np.isnan(squares)]
            return float(np.percentile(np.sqrt(squares), self._percentile)) if squares.size else 0.0

        return percentile_of


@inline
def _flux(difference: Vector, scale: float, rate: float, kind: int, alpha: float) -> Vector:
    s = difference * scale
    return diffusivity_of(kind, alpha, s * s) * (difference * rate)


@kernel
def _fused_step(
    u: Array,
    out: Array,
    plane: int,
    row: int,
    slopes: Spacing,
    rates: Spacing,
    inverse_K: float,
    dt: float,
    kind: int,
    alpha: float,
) -> None:
    """The common case in one pass. `plane` and `row` are strides, 0 for an absent axis.

    Each flux is computed once. The pixel at its far end finds it parked in `out`.
    """
    scale_z, scale_y, scale_x = slopes[0] * inverse_K, slopes[1] * inverse_K, slopes[2] * inverse_K
    rate_z, rate_y, rate_x = rates[0] * dt, rates[1] * dt, rates[2] * dt
    previous = full(u, 0.0)
    for i in range(0, u.size, LANES):
        centre = load(u, i)
        right = _flux(load(u, i + 1) - centre, scale_x, rate_x, kind, alpha)
        change = right - shifted(previous, right)
        previous = right
        if row:
            down = _flux(load(u, i + row) - centre, scale_y, rate_y, kind, alpha)
            change += down - load(out, i)
            if plane:
                deeper = _flux(load(u, i + plane) - centre, scale_z, rate_z, kind, alpha)
                change += deeper
                store(out, i + plane, deeper)
                down += load(out, i + row)
            store(out, i + row, down)
        store(out, i, centre + change)


@kernel
def _weigh(
    guide: Array,
    weights: Array,
    offsets: Array,
    scales: Array,
    rates: Array,
    by_max: bool,
    kind: int,
    alpha: float,
) -> None:
    n_channels, size = guide.shape
    share = 1.0 if by_max else 1 / n_channels
    for i in range(0, size, LANES):
        for k in range(len(offsets)):
            s2 = full(guide, 0.0)
            for j in range(i, guide.size, size):
                s = (load(guide, j + offsets[k]) - load(guide, j)) * scales[k]
                s2 = maximum(s2, s * s) if by_max else fma(s, s, s2)
            store(weights, k * size + i, diffusivity_of(kind, alpha, s2 * share) * rates[k])


@kernel
def _luminance(u: Array, out: Array) -> None:
    for i in range(0, out.size, LANES):
        red, green, blue = load(u, i), load(u, out.size + i), load(u, 2 * out.size + i)
        store(out, i, LUMINANCE[0] * red + LUMINANCE[1] * green + LUMINANCE[2] * blue)
