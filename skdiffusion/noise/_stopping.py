"""When to stop: the step at which the estimated error of some patches is least."""

import math
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._risk import EPSILON, cached_signs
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

# The search runs twice on a part of the image, so that it costs about as much as the run itself.
_SHARE_OF_PATCHES = {1: 1 / 4, 2: 1 / 4, 3: 1 / 8}
_FEWEST_PIXELS = 24_000
# With its margin, a row this long fills two vectors.
_ROW = 30
# The error is estimated at steps this factor apart, and interpolated between them.
_GROWTH = 1.25
# Go on only while a round gains this share of the noise variance: flat images would never stop.
_SMALLEST_GAIN = 2e-4


class Stop(NamedTuple):
    n_steps: int
    #: The mean squared error there, up to a constant, as a share of the noise variance.
    risk: float


def best_stop(stepper: Explicit, noisy: Array, noise: NoiseModel, most_steps: int) -> Stop:
    """Where Stein's estimate of the error of some `representatives` is least."""
    if not noise.level:
        return Stop(0, 0.0)
    probe = noise.imitate(_oriented_signs(noisy), noisy)
    pair = np.concatenate([noisy, noisy + EPSILON * probe])
    with open_run(stepper, pair) as run:
        grid = run.grid
        # The first half of each field holds the noisy patches, and the second the probe.
        given = grid.fields(grid.channels)
        given.fill(np.nan)
        grid.interior(given).swapaxes(0, 1)[...] = np.concatenate([noisy, probe])
        unit = float(noise.level) ** 2 * noisy.size or 1.0
        steps, risks = [0], [_risk(run.u, given) / unit]
        while steps[-1] < most_steps:
            steps.append(min(math.ceil(steps[-1] * _GROWTH) or 1, most_steps))
            run.advance_to(steps[-1])
            risks.append(_risk(run.u, given) / unit)
            # The first steps of some equations are tiny.
            if not risks[-1] < risks[-2] - _SMALLEST_GAIN * (steps[-1] > 10):
                return Stop(_lowest_point(steps[-3:], risks[-3:]), risks[-2])
    return Stop(most_steps, risks[-1])


def representatives(patches: Array) -> Array:
    """Patches spread evenly over the ranks of their variance, which keeps the mix of content."""
    variances, ties = np.zeros((2, len(patches)))
    _describe(patches.reshape(len(patches), -1), variances, ties)
    order = np.argsort(variances, kind="stable")
    noisy = order[ties[order] < 0.5]
    order = noisy if len(noisy) else order
    fewest = math.ceil(_FEWEST_PIXELS / math.prod(patches.shape[2:]))
    count = min(len(order), max(int(len(order) * _SHARE_OF_PATCHES[patches.ndim - 2]), fewest))
    chosen = patches[order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]]
    return chosen[
        (..., *(slice(1, -1) if n == _ROW + 2 else slice(None) for n in chosen.shape[2:]))
    ]


def _oriented_signs(stack: Array) -> Array:
    """Random signs that turn with the stack when it is flipped, transposed or negated."""
    ndim, patch = stack.ndim - 2, stack[-1, 0]
    corners = patch[tuple(slice(None, None, max(n - 1, 1)) for n in patch.shape)] - patch.mean()
    sizes = np.abs(corners)
    corner = np.unravel_index(sizes.argmax(), sizes.shape)
    beside = [sizes[(*corner[:a], corner[a] - 1, *corner[a + 1 :])] for a in range(ndim)]
    order = sorted(range(ndim), key=lambda axis: (patch.shape[axis], beside[axis]))
    signs = cached_signs((*stack.shape[:2], *sorted(patch.shape)), stack.dtype)
    signs = signs.transpose(0, 1, *(2 + order.index(axis) for axis in range(ndim)))
    signs = np.flip(signs, tuple(2 + axis for axis in range(ndim) if corner[axis]))
    return -signs if corners[corner] < 0 else signs


def _lowest_point(steps: list[int], risks: list[float]) -> int:
    """The vertex of the parabola through three points, of which the last is no better."""
    if len(steps) < 3 or not math.isfinite(risks[-1]):
        return steps[-2]
    before = (risks[1] - risks[0]) / (steps[1] - steps[0])
    after = (risks[2] - risks[1]) / (steps[2] - steps[1])
    if after <= max(before, 0):
        return steps[1]
    return round((steps[0] + steps[1]) / 2 + before / (before - after) * (steps[2] - steps[0]) / 2)


@kernel
def _risk(u: Array, given: Array) -> float:
    """The sum of Stein's estimate, up to a constant. NaN in `given` marks what does not count."""
    half = given.shape[1] // 2
    sums = double(full(u, 0.0))
    for start in range(0, given.size, 2 * half):
        for i in range(start, start + half, LANES):
            noisy, probe = load(given, i), load(given, i + half)
            residual, response = load(u, i) - noisy, load(u, i + half) - load(u, i)
            term = fma(residual, residual, probe * response * (2 / EPSILON))
            sums += double(where(noisy == noisy, term, 0.0))
    return total(sums)


@kernel
def _describe(patches: Array, variances: Array, ties: Array) -> None:
    """Each row's variance, and the share of its values that equal the next one."""
    size = patches.shape[1]
    for index in range(len(patches)):
        row = patches[index]
        sums = squares = double(full(row, 0.0))
        equal = full(row, 0.0)
        for i in range(0, size - LANES + 1, LANES):
            value = double(load(row, i) - row[0])
            sums, squares = sums + value, fma(value, value, squares)
            if i + LANES < size:
                equal += where(load(row, i) == load(row, i + 1), 1.0, full(row, 0.0))
        variances[index] = total(squares) / size - (total(sums) / size) ** 2
        ties[index] = total(equal) / size
