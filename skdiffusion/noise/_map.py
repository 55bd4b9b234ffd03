"""Evaluate a noise model at every pixel, as one step of the tiled engine."""

from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion._gate import Array, working_dtype
from skdiffusion.noise._estimator.features import hat_weights
from skdiffusion.noise._excerpt.real_data import Excerpt
from skdiffusion.noise._model import BRIGHTNESS_WIDTH, NoiseModel
from skdiffusion.numerics._internal import (
    LANES,
    Evolution,
    Explicit,
    Grid,
    Operator,
    Shape,
    Step,
    Vector,
    Window,
    fma,
    full,
    gaussian_radii,
    inline,
    instruction,
    load,
    maximum,
    minimum,
    repeat,
    smoother,
    store,
)

#: How far the level of a pixel looks.
MAP_REACH = gaussian_radii(BRIGHTNESS_WIDTH, (1.0,))[0]
# Stands in for a level of 0, whose inverse must have a finite square.
_SMALLEST_FACTOR = 1e-12


def inverse_factors(
    noise: NoiseModel,
    stack: Array,
    has_gaps: bool,
    n_threads: int | None = 1,
    window: Window | None = None,
) -> Array:
    """The model's level over each pixel's. It is finite also at the stack's NaN."""
    operator = _InverseMap(noise, window.extent if window else stack.shape[2:], has_gaps)
    dtype = working_dtype(stack.dtype)
    return Evolution(Explicit(operator, 1.0), stack, dtype, n_threads, window).finish(1)


def inverse_factors_of_patches(
    noise: NoiseModel, excerpt: Excerpt, values: Array, corners: Array
) -> Array:
    """The same for patches of an excerpt's box. The smooth field is taken at their centres."""
    corners = corners + np.array([part.start for part in excerpt.patches.box])
    channels = tuple(replace(channel, place=None) for channel in noise.channels)
    local = replace(noise, channels=channels, given=None)
    if local.is_uniform:
        result = np.ones_like(values)
    else:
        result = inverse_factors(local, values, bool(np.isnan(values).any()))
    sides = values.shape[2:]
    for number, channel in enumerate(noise.channels):
        if channel.place is not None:
            centres = _among_nodes(noise, (corners + np.divide(sides, 2)) / excerpt.extent)
            factors = np.broadcast_to(channel.place, (len(values), *channel.place.shape))
            for along, count in zip(centres.T, channel.place.shape, strict=True):
                factors = np.einsum(
                    "pn,pn...->p...", hat_weights(along * (count - 1), count), factors
                )
            result[:, number] /= np.maximum(factors, _SMALLEST_FACTOR).reshape(
                -1, *(1,) * len(sides)
            )
    if noise.given is not None:
        for patch, corner in zip(result, corners, strict=True):
            region: Any = (0, slice(None), *map(slice, corner, corner + sides))
            patch /= np.maximum(noise.given[region], _SMALLEST_FACTOR)
    return np.minimum(result, 1 / _SMALLEST_FACTOR, out=result)


def _among_nodes(noise: NoiseModel, shares: Array, axis: int | slice = slice(None)) -> Array:
    """From shares of the sample's length to shares of the data's."""
    if noise.region is None:
        return shares
    start, stop = noise.region[axis, 0], noise.region[axis, 1]
    return np.clip((shares - start) / (stop - start), 0, 1)


class _InverseMap(Operator):
    footprint, effort = 6, 16

    def __init__(self, noise: NoiseModel, extent: Shape, has_gaps: bool) -> None:
        self._noise, self._has_gaps = noise, has_gaps
        self.reach = MAP_REACH
        self._has_place = any(channel.place is not None for channel in noise.channels)
        positions = []
        for axis, length in enumerate(extent if self._has_place else ()):
            along = _among_nodes(noise, (np.arange(length) + 0.5) / length, axis)
            positions.append(
                along.reshape(1, 1, *(-1 if a == axis else 1 for a in range(len(extent))))
            )
        self.inputs = (*positions, *(() if noise.given is None else (noise.given,)))

    def bind(self, grid: Grid) -> Step:
        unit_grid = (1.0,) * grid.ndim
        smooth = smoother(grid, 1, BRIGHTNESS_WIDTH, unit_grid, omit_nan=self._has_gaps)
        positions = tuple(grid.inputs[: grid.ndim])

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            for number, channel in enumerate(self._noise.channels):
                factor = out[number : number + 1]
                if channel.curve is None:
                    grid.fill(factor, channel.gain)
                else:
                    ramps = _ramps(channel.curve, channel.gain, grid.dtype)
                    grid.run(_follow_curve, smooth(u[number : number + 1]), ramps, factor)
                if channel.place is not None:
                    place = channel.place.astype(grid.dtype)
                    place = place.reshape(*(1,) * (3 - grid.ndim), *place.shape)
                    axes = (positions[0],) * (3 - grid.ndim) + positions
                    work = grid.scratch(place.shape[-1], LANES)
                    grid.run(_follow_place, axes, place, grid.box[-1], grid.margin, work, factor)
                given = None if self._noise.given is None else grid.inputs[-1]
                grid.run(_invert, factor, None if given is None else given[number % len(given)])

        return step


def _ramps(curve: Array, gain: float, dtype: np.dtype) -> Array:
    """The curve as its first value, then each piece's start, inverse width and rise."""
    x, y = curve[0], curve[1] * gain
    slopes = np.minimum(1 / np.diff(x), np.finfo(dtype).max)
    return np.concatenate([y[:1], np.transpose([x[:-1], slopes, np.diff(y)]).ravel()]).astype(dtype)


@instruction
def _follow_curve(brightness: Array, ramps: Array, out: Array) -> None:
    for i in range(0, out.size, LANES):
        value, result = load(brightness, i), repeat(ramps, 0)
        for k in range(1, len(ramps), 3):
            # A NaN counts as the lowest brightness.
            share = minimum(maximum((value - repeat(ramps, k)) * repeat(ramps, k + 1), 0.0), 1.0)
            result = fma(share, repeat(ramps, k + 2), result)
        store(out, i, result)


@inline
def _hat(share: Vector, node: int, count: int) -> Vector:
    return maximum(1.0 - abs(fma(share, count - 1, -node)), 0.0)


@instruction
def _follow_place(
    axes: tuple[Array, Array, Array],
    place: Array,
    row: int,
    margin: int,
    nodes: Array,
    factor: Array,
) -> None:
    """`nodes` takes the lattice interpolated to the current row."""
    depth, height, width = place.shape
    for start in range(0, factor.size, row):
        z, y = repeat(axes[0], start + margin), repeat(axes[1], start + margin)
        for n in range(width):
            store(nodes, n * LANES, full(factor, 0.0))
        for k in range(depth):
            for j in range(height):
                weight = _hat(z, k, depth) * _hat(y, j, height)
                for n in range(width):
                    value = repeat(place, (k * height + j) * width + n)
                    store(nodes, n * LANES, fma(weight, value, load(nodes, n * LANES)))
        for i in range(start, start + row, LANES):
            x, result = load(axes[2], i), full(factor, 0.0)
            for n in range(width):
                result = fma(_hat(x, n, width), load(nodes, n * LANES), result)
            store(factor, i, load(factor, i) * result)


@instruction
def _invert(factor: Array, given: Array | None) -> None:
    for i in range(0, factor.size, LANES):
        value = load(factor, i) if given is None else load(factor, i) * load(given, i)
        store(factor, i, 1.0 / maximum(value, _SMALLEST_FACTOR))
