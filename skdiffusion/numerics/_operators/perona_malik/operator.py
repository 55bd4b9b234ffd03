"""Scalar nonlinear diffusion: u += dt * sum of g(|d| / K) d, with one g for each neighbour."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, field_starts
from skdiffusion.numerics._engine.operator import DiffusionOperator, Freeze, Step
from skdiffusion.numerics._engine.weighted_links import Links, Offsets, if_present, link_directions
from skdiffusion.numerics._machine.jit import kernel, variant
from skdiffusion.numerics._machine.vectors import LANES, fma, full, load, maximum, store
from skdiffusion.numerics._operators.diffusivity import (
    CUSTOM,
    Diffusivity,
    diffusivity_of,
    inverse_threshold,
)
from skdiffusion.numerics._operators.gaussian import Gaussian, gaussian_radii
from skdiffusion.numerics._operators.perona_malik.colour_and_diagonals import (
    CELL_LINKS,
    cell_kernel,
    whole_cells,
)
from skdiffusion.numerics._operators.perona_malik.nearest_neighbours import (
    flux_constants,
    fused_kernel,
)
from skdiffusion.numerics._operators.structure_tensor import StructureTensor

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
        self._can_fuse = len(axes) == len(spacing) and not (
            sigma or omit_nan or K is None or diffusivity.kind == CUSTOM
        )
        self.step_limit = 1 / (2 * sum(self._rates) * diffusivity.largest)
        self.reach = None if K is None else tuple(r + 1 for r in gaussian_radii(sigma, spacing))
        is_fused = self._can_fuse and (len(spacing) == 2 or not self._has_diagonals)
        self.footprint = 2 + self._has_diagonals if is_fused else 3 + len(self._directions)

    def bind(self, grid: Grid) -> Step:
        are_apart = grid.channels == 1 or self._coupling == "independent"
        if self._can_fuse and are_apart and not self._has_diagonals:
            return self._step_by_links(grid)
        if (
            self._can_fuse
            and grid.ndim == 2
            and (grid.channels == 1 or self._coupling == "joint")
            and grid.channels <= 4
        ):
            return self._step_by_cells(grid)
        return super().bind(grid)

    def _step_by_cells(self, grid: Grid) -> Step:
        fused_step = cell_kernel(self._g.kind, grid.channels, self._has_diagonals)
        links = [self._directions.index(d) if d in self._directions else 0 for d in CELL_LINKS]
        K, row, rates = self._K or (), grid.strides[0], np.take(self._rates, links)
        carried = grid.scratch(2 * grid.channels, LANES)
        is_whole = whole_cells(grid) if self._has_diagonals else carried  # then it is not read

        @lru_cache(maxsize=1)
        def constants(threshold: float, dt: float) -> tuple[Array, Array]:
            scales = np.take(self._scales(threshold, grid), links) / math.sqrt(grid.channels)
            return scales.astype(grid.dtype), (rates * dt).astype(grid.dtype)

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            scales, rates = constants(K[min(n, len(K) - 1)], dt)
            fused_step(u, out, row, scales, rates, self._g.alpha, is_whole, carried)

        return step

    def _step_by_links(self, grid: Grid) -> Step:
        kind, alpha, K = self._g.kind, self._g.alpha, self._K or ()
        fused_step = fused_kernel(kind, grid.ndim)
        constants: dict[tuple[float, float], Array] = {}

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            key = K[min(n, len(K) - 1)], dt
            if key not in constants:
                pairs = zip(self._scales(key[0], grid), self._rates, strict=True)
                constants[key] = np.array([flux_constants(kind, s, rate * dt) for s, rate in pairs])
            fused_step(u, out, grid.strides, constants[key], alpha)

        return step

    def linearise(self, grid: Grid) -> Freeze:
        links = Links(grid, self._directions, per_channel=self._coupling == "independent")
        guide_of, threshold_of = self._guide(grid), self._threshold(grid)
        rates = np.array(self._rates, grid.dtype)
        custom, by_max = self._g.kind == CUSTOM, self._coupling == "max"
        factors = np.ones_like(rates) if custom else rates
        drops_links = self._has_diagonals or self._omit_nan
        weigh, weights = _weighing_kernel(self._g.kind, by_max), links.weights

        def freeze(u: Array, n: int) -> Links:
            guide = guide_of(u)
            scales = np.array(self._scales(threshold_of(guide, n), grid), grid.dtype)
            starts, missing = field_starts(links.as_channels(guide)), u if self._omit_nan else None
            present = links.presence(missing) if drops_links else None
            weigh(guide, starts, weights, links.offsets, scales, factors, present, self._g.alpha)
            if custom:
                self._g.evaluate(weights, weights)
                np.multiply(weights, rates[:, None], out=weights)
                links.cut(missing)
            return links

        return freeze

    def _scales(self, K: float, grid: Grid) -> list[float]:
        """For each direction, the factor from a difference to s."""
        return [inverse_threshold(K / slope, grid.dtype) for slope in self._slopes]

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


@cache
def _weighing_kernel(kind: int, by_max: bool) -> Any:
    def weigh(
        guide: Array,
        starts: Offsets,
        weights: Array,
        offsets: Offsets,
        scales: Array,
        rates: Array,
        present: Array | None,
        alpha: float,
    ) -> None:
        size, share = weights.shape[1], 1.0 if by_max else 1 / len(starts)
        for i in range(0, size, LANES):
            for k in range(len(offsets)):
                offset, scale, rate = offsets[k], scales[k], rates[k]
                s2 = full(guide, 0.0)
                for channel in range(len(starts)):
                    j = starts[channel] + i
                    s = (load(guide, j + offset) - load(guide, j)) * scale
                    s2 = maximum(s2, s * s) if by_max else fma(s, s, s2)
                weight = diffusivity_of(kind, alpha, s2 * share) * rate
                if present is not None:
                    weight = if_present(weight, present, i, offset)
                store(weights, k * size + i, weight)

    return variant(weigh, kind, by_max)


@kernel
def _luminance(u: Array, out: Array) -> None:
    for i in range(0, out.size, LANES):
        red, green, blue = load(u, i), load(u, out.size + i), load(u, 2 * out.size + i)
        store(out, i, LUMINANCE[0] * red + LUMINANCE[1] * green + LUMINANCE[2] * blue)
