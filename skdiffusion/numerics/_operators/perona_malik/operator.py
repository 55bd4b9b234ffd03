"""Scalar nonlinear diffusion: u += dt * sum of g(|d| / K) d, with one g for each neighbour."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Spacing, field_starts
from skdiffusion.numerics._engine.operator import Step
from skdiffusion.numerics._engine.weighted_links import (
    Direction,
    LinkDiffusion,
    Links,
    Offsets,
    Weigh,
    if_present,
    link_directions,
)
from skdiffusion.numerics._machine.program import instruction
from skdiffusion.numerics._machine.vectors import LANES, fma, full, load, maximum, store
from skdiffusion.numerics._operators.diffusivity import (
    CUSTOM,
    Diffusivity,
    diffusivity_of,
    inverse_threshold,
)
from skdiffusion.numerics._operators.gaussian import gaussian_radii, smoother
from skdiffusion.numerics._operators.noise_weighting import along_link, pooled_inverse_noise
from skdiffusion.numerics._operators.perona_malik.colour_and_diagonals import (
    CELL_LINKS,
    cell_step,
    whole_cells,
)
from skdiffusion.numerics._operators.perona_malik.nearest_neighbours import (
    flux_constants,
    nearest_neighbour_step,
)

LUMINANCE = (0.3, 0.59, 0.11)


class ScalarDiffusion(LinkDiffusion):
    """`K` holds a threshold for each step, the last serving all later ones.

    If it is None, the threshold is that `percentile` of the gradient magnitudes at each step.
    """

    why_global = 'K="percentile" looks at the whole image at every step'
    follows_noise = True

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
    ) -> None:
        self._spacing, self._g, self._K, self._percentile = spacing, diffusivity, K, percentile
        self._sigma, self._coupling = sigma, coupling
        self.directions, self._rates, self._slopes = _link_geometry(spacing, connectivity, axes)
        self._has_diagonals = len(self.directions) > len(axes)
        self._can_fuse = len(axes) == len(spacing) and not (
            sigma or K is None or diffusivity.kind == CUSTOM
        )
        self.step_limit = 1 / (2 * sum(self._rates) * diffusivity.largest)
        self.reach = None if K is None else tuple(r + 1 for r in gaussian_radii(sigma, spacing))
        self.steady_from = len(K) - 1 if K else 0
        is_fused = self._can_fuse and (len(spacing) == 2 or not self._has_diagonals)
        self.footprint = 2 + self._has_diagonals if is_fused else 3 + len(self.directions)
        self.effort = len(self.directions) * (1 if is_fused else 4)

    def bind(self, grid: Grid) -> Step:
        are_apart = grid.channels == 1 or self._coupling == "independent"
        if self._can_fuse and are_apart and not self._has_diagonals:
            return self._step_by_links(grid)
        if (
            self._can_fuse
            and not self._omit_nan
            and grid.ndim == 2
            and (grid.channels == 1 or self._coupling == "joint")
            and grid.channels <= 4
        ):
            return self._step_by_cells(grid)
        return super().bind(grid)

    def _step_by_cells(self, grid: Grid) -> Step:
        fused_step = cell_step(self._g.kind, grid.channels, self._has_diagonals)
        links = [self.directions.index(d) if d in self.directions else 0 for d in CELL_LINKS]
        K, row, rates = self._K or (), grid.strides[0], np.take(self._rates, links)
        carried = grid.scratch(2 * grid.channels, LANES)
        is_whole = whole_cells(grid) if self._has_diagonals else carried  # then it is not read

        @lru_cache(maxsize=1)
        def constants(threshold: float, dt: float) -> tuple[Array, Array]:
            scales = np.take(self._scales(threshold, grid), links) / math.sqrt(grid.channels)
            return scales.astype(grid.dtype), (rates * dt).astype(grid.dtype)

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            scales, rates = constants(K[min(n, len(K) - 1)], dt)
            grid.run(
                fused_step,
                u,
                out,
                row,
                scales,
                rates,
                self._g.alpha,
                is_whole,
                carried,
                grid.inverse_noise,
            )

        return step

    def _step_by_links(self, grid: Grid) -> Step:
        kind, alpha, K = self._g.kind, self._g.alpha, self._K or ()
        fused_step = nearest_neighbour_step(kind, grid.ndim, self._omit_nan)
        constants: dict[tuple[float, float], Array] = {}

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            key = K[min(n, len(K) - 1)], dt
            if key not in constants:
                pairs = zip(self._scales(key[0], grid), self._rates, strict=True)
                constants[key] = np.array([flux_constants(kind, s, rate * dt) for s, rate in pairs])
            grid.run(fused_step, u, out, grid.strides, constants[key], alpha, grid.inverse_noise)

        return step

    def links(self, grid: Grid, numbers: Sequence[int], is_sealed: bool) -> tuple[Links, Weigh]:
        directions = [self.directions[k] for k in numbers]
        links = Links(grid, directions, per_channel=self._coupling == "independent")
        rates = np.take(self._rates, numbers).astype(grid.dtype)
        custom, by_max = self._g.kind == CUSTOM, self._coupling == "max"
        factors = np.ones_like(rates) if custom else rates
        drops_links = is_sealed or self._has_diagonals or self._omit_nan
        inverse_noise = (
            pooled_inverse_noise(grid) if self._sees_luminance(grid) else grid.inverse_noise
        )
        guide_of = self._guide(grid)
        scales_for = self._thresholds(grid, list(numbers), inverse_noise)
        loop, weights = _weighing_kernel(self._g.kind, by_max), links.weights

        def weigh(u: Array, n: int) -> None:
            guide = guide_of(u)
            starts, missing = field_starts(links.as_channels(guide)), u if self._omit_nan else None
            present = links.presence(missing) if drops_links else None
            constants = links.offsets, scales_for(guide, n), factors, inverse_noise
            grid.run(loop, guide, starts, weights, *constants, present, self._g.alpha)
            if custom:
                self._g.evaluate(grid.program, weights, weights)
                grid.program.add_python(lambda: np.multiply(weights, rates[:, None], out=weights))
                links.cut(missing)

        return links, weigh

    def _scales(self, K: float, grid: Grid) -> list[float]:
        """For each direction, the factor from a difference to s."""
        return [inverse_threshold(K / slope, grid.dtype) for slope in self._slopes]

    def _sees_luminance(self, grid: Grid) -> bool:
        return self._coupling == "luminance" and grid.channels > 1

    def _guide(self, grid: Grid) -> Callable[[Array], Array]:
        """The function that gives the fields whose differences g sees."""
        n_fields = 1 if self._sees_luminance(grid) else grid.channels
        smooth = smoother(grid, n_fields, self._sigma, self._spacing, omit_nan=self._omit_nan)
        if n_fields == grid.channels:
            return smooth
        luminance = grid.fields(1)

        def guide_of(u: Array) -> Array:
            grid.run(_luminance, u, luminance)
            return smooth(luminance)

        return guide_of

    def _thresholds(
        self, grid: Grid, numbers: list[int], inverse_noise: Array | None
    ) -> Callable[[Array, int], Array]:
        """The function that gives the `_scales` of these directions at step n."""

        def scales_of(K: float) -> Array:
            return np.array(self._scales(K, grid), grid.dtype)[numbers]

        K = self._K
        if K is not None:
            return lambda guide, n: scales_of(K[min(n, len(K) - 1)])
        scales = scales_of(1.0)

        def find_percentile(guide: Array) -> None:
            sizes = _gradient_magnitudes(grid, guide, self._spacing, inverse_noise)
            sizes = sizes[~np.isnan(sizes)]
            scales[:] = scales_of(np.percentile(sizes, self._percentile) if sizes.size else 0.0)

        def scales_for(guide: Array, n: int) -> Array:
            grid.program.add_python(lambda: find_percentile(guide))
            return scales

        return scales_for


def _gradient_magnitudes(
    grid: Grid, u: Array, spacing: Spacing, inverse_noise: Array | None
) -> Array:
    """By central differences, as the root mean square over the channels. It reads the margin."""
    squares = np.zeros(grid.interior(u).shape)
    for stride, h in zip(grid.strides, spacing, strict=True):
        ahead, behind = (grid.interior(np.roll(u, shift, axis=1)) for shift in (-stride, stride))
        squares += (np.subtract(ahead, behind, dtype=np.float64) / (2 * h)) ** 2
    if inverse_noise is not None:
        squares *= grid.interior(inverse_noise) ** 2
    return np.sqrt(squares.mean(axis=0))


@lru_cache(maxsize=64)
def _link_geometry(
    spacing: Spacing, connectivity: int, axes: tuple[int, ...]
) -> tuple[tuple[Direction, ...], list[float], list[float]]:
    """Each link's direction, its weight 1 / length², and the factor from a difference to a slope.

    On a unit grid g sees the raw difference, also on a diagonal, so the difference is divided by
    the link's mean spacing, not by its length.
    """
    directions = link_directions(len(spacing), connectivity, axes)
    spans = [[h for h, n in zip(spacing, d, strict=True) if n] for d in directions]
    rates = [1 / sum(h * h for h in span) for span in spans]
    return directions, rates, [math.sqrt(len(s) * r) for s, r in zip(spans, rates, strict=True)]


@cache
def _weighing_kernel(kind: int, by_max: bool) -> Any:
    def weigh(
        guide: Array,
        starts: Offsets,
        weights: Array,
        offsets: Offsets,
        scales: Array,
        rates: Array,
        inverse_noise: Array | None,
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
                    s = along_link(s, inverse_noise, j, offset)
                    s2 = maximum(s2, s * s) if by_max else fma(s, s, s2)
                weight = diffusivity_of(kind, alpha, s2 * share) * rate
                if present is not None:
                    weight = if_present(weight, present, i, offset)
                store(weights, k * size + i, weight)

    return instruction(weigh, kind, by_max)


@instruction
def _luminance(u: Array, out: Array) -> None:
    for i in range(0, out.size, LANES):
        red, green, blue = load(u, i), load(u, out.size + i), load(u, 2 * out.size + i)
        store(out, i, LUMINANCE[0] * red + LUMINANCE[1] * green + LUMINANCE[2] * blue)
