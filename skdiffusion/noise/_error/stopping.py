"""When to stop: the step at which the estimated error of some patches is least."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._calibration import stopping_margin
from skdiffusion.noise._error.probe import EPSILON, allow_for_spikes, imitate, oriented_signs
from skdiffusion.noise._excerpt.real_data import Excerpt
from skdiffusion.noise._map import inverse_factors_of_patches
from skdiffusion.noise._model import NoiseModel
from skdiffusion.numerics._internal import (
    LANES,
    Explicit,
    double,
    fma,
    full,
    kernel,
    load,
    open_run,
    total,
    where,
)

# A trial runs twice on a part of the image, so that it costs less than the run itself.
_SHARE_OF_IMAGE, _FEWEST_PIXELS, _MOST_PIXELS = 1 / 32, 24_000, 200_000
# With its margin, a row this long fills two vectors.
_ROW = 30
# Each patch has at least this share of the mean chance to be chosen, however little it varies.
_LEAST_CHANCE = 0.25
# The error is estimated at steps this factor apart, and interpolated between them.
_GROWTH = 1.2
# Go on only while a round gains this share of the noise variance: flat images would never stop.
_SMALLEST_GAIN = 2e-4
_MOST_STEPS = 500


#: From a stack and its inverse noise map to the result.
Filter = Callable[[Array, Array | None], Array]


class Stop(NamedTuple):
    n_steps: int
    #: The mean squared error there, up to a constant, as a share of the noise variance.
    risk: float


class Trials:
    """Some patches of an excerpt with a probe for them, on which steppers are tried."""

    def __init__(self, excerpt: Excerpt, noise: NoiseModel) -> None:
        numbers, weights, variances = _representatives(excerpt, noise)
        values = excerpt.patches.values[numbers]
        trim: Any = (..., *(np.s_[1:-1] if n == _ROW + 2 else np.s_[:] for n in values.shape[2:]))
        noisy = values[trim]
        corners = excerpt.patches.corners[numbers] + np.subtract(values.shape, noisy.shape)[2:] // 2
        inverse = inverse_factors_of_patches(noise, excerpt, noisy, corners)
        probe = imitate(noise, oriented_signs(noisy), inverse)
        spikiness = allow_for_spikes(probe, noisy, inverse)
        probe *= stopping_margin(noise)
        is_known = noisy == noisy
        self.has_gaps = not is_known.all()
        #: The share of the image that a trial filters.
        self.share = noisy[:, 0].size / excerpt.n_pixels

        # Errors are measured in each channel's own noise, so that a dim channel counts as much.
        gains, spatial = noise.gains, tuple(range(2, noisy.ndim))
        powers = (is_known / inverse**2).sum(spatial) / np.where(gains > 0, gains, np.inf) ** 2
        #: How far the noise is from Gaussian, averaged over where it lies.
        self.spikiness = float(
            weights @ (powers * spikiness).sum(1) / (weights @ powers.sum(1) or 1)
        )
        scales = np.sqrt(weights / (weights @ powers.sum(1) or 1.0))[:, None]
        scales = scales / (noise.level * np.where(gains > 0, gains, 1))
        scales = np.where(is_known, np.expand_dims(scales, spatial), 0).astype(noisy.dtype)
        #: The typical power of the image's detail, as a multiple of the noise's.
        typical_gain = np.mean(inverse.mean(spatial) ** 2 * gains**2, axis=1)
        self.detail = max(float(np.median(variances * typical_gain)) - 1, 0.0)

        self._pair = np.concatenate([noisy, noisy + EPSILON * probe])
        self._inverse = None
        if not noise.is_uniform:  # the map is made from the image, so the probe moves it too
            moved = inverse_factors_of_patches(noise, excerpt, self._pair[len(noisy) :], corners)
            self._inverse = np.concatenate([inverse, moved])
        self._given = np.concatenate([noisy, probe * scales * (2 / EPSILON), scales])

    def best_stop(self, stepper: Explicit, follows_map: bool) -> Stop:
        """Where Stein's estimate of the error is least."""
        with open_run(stepper, self._pair, self._inverse if follows_map else None) as run:
            grid = run.grid
            # Each field of `given` holds the patches, the probe and the scales, half a field each.
            given = grid.scratch(grid.channels, grid.size // 2 * 3)
            given.fill(0)
            grid.interior(given, len(self._given)).swapaxes(0, 1)[...] = self._given
            steps, risks = [0], [_risk(run.u, given)]
            while steps[-1] < _MOST_STEPS:
                steps.append(min(math.ceil(steps[-1] * _GROWTH) or 1, _MOST_STEPS))
                run.advance_to(steps[-1])
                risks.append(_risk(run.u, given))
                # The first steps of some equations are tiny.
                if not risks[-1] < risks[-2] - _SMALLEST_GAIN * (steps[-1] > 10):
                    return Stop(_lowest_point(steps[-3:], risks[-3:]), risks[-2])
        return Stop(_MOST_STEPS, risks[-1])

    def best_share(self, first: Filter, second: Filter) -> float:
        """The share of the second filter in the mean of two that has the least estimated error."""
        noisy, probe, scales = np.split(self._given.astype(np.float64), 3)
        results = [each(self._pair, self._inverse) for each in (first, second)]
        change, perturbed_change = np.split(results[1] - results[0], 2) * scales
        residual = (results[0][: len(noisy)] - noisy) * scales
        slope = np.nansum(change * residual + (perturbed_change - change) * probe / 2)
        return float(np.clip(-slope / (np.nansum(change**2) or 1.0), 0, 1))


def _representatives(excerpt: Excerpt, noise: NoiseModel) -> tuple[Array, Array, Array]:
    """Patches spread over the ranks of their variance, which keeps the mix of content.

    Those that vary more are chosen more often, so that an object outweighs an empty background.
    Also return the weights that undo that, and each one's variance over the noise's.
    """
    patches, gains = excerpt.patches, noise.gains
    flat = patches.values.reshape(-1, patches.values[0, 0].size)
    variances, known = np.empty((2, len(flat)))
    units = np.tile(np.where(gains > 0, noise.level * gains, np.inf), len(patches.values))
    _describe(flat, 1 / units, variances, known)
    variances = variances.reshape(-1, len(gains)).sum(1) / max(np.count_nonzero(gains), 1)
    shares = patches.shares * (known.reshape(-1, len(gains)).max(1) + 1e-9)
    # Beyond the noise's own variance, more is mostly detail, which adds less to the error.
    interest = np.minimum(variances, np.cbrt(variances))
    chances = shares * (_LEAST_CHANCE * np.average(interest, weights=shares) + interest + 1e-30)
    order = np.argsort(variances, kind="stable")
    pixels = np.clip(_SHARE_OF_IMAGE * excerpt.n_pixels, _FEWEST_PIXELS, _MOST_PIXELS)
    count = math.ceil(pixels / flat.shape[1] / np.average(known))
    if count >= len(order):
        return order, patches.shares[order], variances[order]
    marks = (np.arange(count) + 0.5) * chances.sum() / count
    ranks, hits = np.unique(np.searchsorted(np.cumsum(chances[order]), marks), return_counts=True)
    chosen = order[ranks]
    return chosen, hits * (patches.shares / chances)[chosen], variances[chosen]


def _lowest_point(steps: list[int], risks: list[float]) -> int:
    """The vertex of the parabola through three points, of which the last is no better."""
    if len(steps) < 3 or not math.isfinite(risks[-1]):
        return steps[-2]
    before = (risks[1] - risks[0]) / (steps[1] - steps[0])
    after = (risks[2] - risks[1]) / (steps[2] - steps[1])
    if after <= max(before, 0):
        return steps[1]
    vertex = (steps[0] + steps[1]) / 2 + before / (before - after) * (steps[2] - steps[0]) / 2
    return min(round(vertex), steps[2])


@kernel
def _risk(u: Array, given: Array) -> float:
    """The sum of Stein's estimate, up to a constant. A scale of 0 marks what does not count."""
    half = u.shape[1] // 2
    sums = double(full(u, 0.0))
    for channel in range(len(given)):
        first, second = u[channel], given[channel]
        for i in range(0, half, LANES):
            result, scale = load(first, i), load(second, 2 * half + i)
            residual = (result - load(second, i)) * scale
            response = (load(first, half + i) - result) * scale
            term = fma(residual, residual, load(second, half + i) * response)
            sums += double(where(scale > 0.0, term, 0.0))
    return total(sums)


@kernel
def _describe(rows: Array, scales: Array, variances: Array, known: Array) -> None:
    """Each row's variance after scaling, and the share of its values that are not NaN."""
    size = rows.shape[1]
    n_whole = size - size % LANES
    for index in range(len(rows)):
        row, scale, first = rows[index], scales[index], 0
        while first < size - 1 and np.isnan(row[first]):
            first += 1
        origin = row[first]
        sums = squares = counts = double(full(row, 0.0))
        for i in range(0, n_whole, LANES):
            values = (double(load(row, i)) - origin) * scale
            counts += where(values == values, 1.0, full(values, 0.0))
            values = where(values == values, values, 0.0)
            sums, squares = sums + values, fma(values, values, squares)
        summed, squared, count = total(sums), total(squares), total(counts)
        for i in range(n_whole, size):
            last = (np.float64(row[i]) - origin) * scale
            if last == last:
                summed, squared, count = summed + last, squared + last * last, count + 1
        variances[index] = max(squared / max(count, 1) - (summed / max(count, 1)) ** 2, 0)
        known[index] = count / size
