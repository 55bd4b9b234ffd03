"""What the network sees of one channel: a row of features for each block.

They do not change with the image's scale, offset, sign or orientation. Of an image and its negative
the one is taken whose brightness is skewed upwards, and of it and its transpose the one with more
power along its rows.
"""

from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import (
    BAND_SHARES,
    N_BANDS,
    SIDE,
    Blocks,
    block_corners,
    measure_blocks,
)
from skdiffusion.noise._excerpt.patches import Patches

#: The brightnesses at which the level is estimated, and the places along each axis, by ndim.
N_KNOTS, N_NODES = 12, {2: 5, 3: 3}
N_FEATURES = N_BANDS**2 + 10
FEWEST_BLOCKS = 4
# Knots follow the ranks of the blocks' means by this share, and by the rest are evenly spaced.
_RANK_SHARE = 0.6
# The network was trained on up to this many blocks.
_MOST_BLOCKS_SEEN = 400
_SLICES_PER_PATCH = 4
# Blocks this much smoother than the roughest tenth are nearly constant.
_NEARLY_CONSTANT = 1 / 150
# The bands from which the reference power is taken.
_IS_FINE = np.add.outer(*[np.arange(N_BANDS)] * 2) >= N_BANDS
_ALL_MEAN = np.outer(BAND_SHARES, BAND_SHARES)
_FINE_MEAN = _ALL_MEAN * _IS_FINE
_FINE_MEAN /= _FINE_MEAN.sum()
_TILT = np.sign(np.subtract.outer(*[np.arange(N_BANDS)] * 2))


class Description(NamedTuple):
    features: Array
    #: Where each block lies among the knots, and along each axis among the nodes, as an index.
    on_knots: Array
    on_nodes: Array
    #: The brightness at each knot, in the image's units. It falls if the image was negated.
    knots: Array
    #: The deviation, in the image's units, that the network's levels are multiples of.
    reference: float
    is_transposed: bool
    #: For each block: its index among all, and the share of the image that it stands for.
    numbers: Array
    shares: Array
    #: The mean size of each block's finest differences, in units of the reference.
    roughness: Array
    #: Each block's variance, in the same units.
    variances: Array


def plane_axes(sides: tuple[int, ...]) -> tuple[int, int] | None:
    """The two axes along which blocks lie: the last two that are long enough."""
    long_axes = [axis for axis, side in enumerate(sides) if side >= SIDE]
    return (long_axes[-2], long_axes[-1]) if len(long_axes) > 1 else None


def describe(values: Array, patches: Patches, axes: tuple[int, int]) -> Description | None:
    """For one channel of the patches. None if too few blocks hold data."""
    low, high = (float(f.reduce(values, axis=None)) for f in (np.fmin, np.fmax))
    if not low < high:
        return None
    planes, centres = _planes(values, patches.corners, axes)
    origin, unit = float(values.dtype.type((low + high) / 2)), high - low
    blocks = measure_blocks(planes, origin, unit)
    numbers = _without_background(blocks.magnitude, np.flatnonzero(blocks.are_usable()))
    if len(numbers) < FEWEST_BLOCKS:
        return None
    shares = np.repeat(patches.shares, len(centres) // len(values))[numbers]
    blocks = blocks.take(numbers)
    sign = 1 if np.sum((blocks.mean - blocks.mean.mean()) ** 3) >= 0 else -1
    if sign < 0:
        turned = {"mean": blocks.mean, "darkest": blocks.brightest, "brightest": blocks.darkest}
        blocks = blocks._replace(third=-blocks.third, **{k: -v for k, v in turned.items()})
    knots, on_knots = _knots(blocks)
    features, power, is_transposed = _features(blocks, on_knots)
    lengths = np.array([part.stop - part.start for part in patches.box])
    on_nodes = centres[numbers] / lengths * (N_NODES[len(lengths)] - 1)
    return Description(
        features,
        on_knots,
        on_nodes,
        origin + sign * unit * knots,
        unit * power**0.5,
        is_transposed,
        numbers,
        shares * blocks.known / (shares * blocks.known).sum(),
        blocks.magnitude / power**0.5,
        np.einsum("nij,ij->n", blocks.powers, _ALL_MEAN) / blocks.known / power,
    )


def _without_background(roughness: Array, numbers: Array) -> Array:
    """Where most blocks are nearly constant, they would set the scale of all the features."""
    if len(numbers) < FEWEST_BLOCKS:
        return numbers
    ordered = np.sort(roughness[numbers])
    least = _NEARLY_CONSTANT * ordered[-max(len(ordered) // 10, FEWEST_BLOCKS)]
    return numbers[roughness[numbers] >= least] if ordered[len(ordered) // 2] < least else numbers


def _planes(values: Array, corners: Array, axes: tuple[int, int]) -> tuple[Array, Array]:
    """The planes to measure, and the centre of each of their blocks in the image."""
    ndim = values.ndim - 1
    offsets = np.zeros((1, 4, ndim))
    offsets[..., axes] = block_corners(*(values.shape[1 + axis] for axis in axes)) + SIDE / 2
    if ndim == 3:
        [across] = set(range(ndim)) - set(axes)
        depth = values.shape[1 + across]
        front = (2 * np.arange(_SLICES_PER_PATCH // 2) + 1) * depth // (2 * _SLICES_PER_PATCH)
        slices = np.union1d(front, depth - 1 - front)
        values = np.moveaxis(values, 1 + across, 1)[:, slices]
        offsets = offsets + np.eye(ndim)[across] * (slices[:, None, None] + 0.5)
    centres = corners[:, None, None] + offsets
    return values.reshape(-1, *values.shape[-2:]), centres.reshape(-1, ndim)


def _knots(blocks: Blocks) -> tuple[Array, Array]:
    means = np.sort(blocks.mean.astype(np.float64))
    # A hair's breadth keeps the knots apart even where all blocks are alike.
    low, high = float(blocks.darkest.min()) - 1e-6, float(blocks.brightest.max()) + 1e-6
    points = np.concatenate([[low], means, [high]])
    evenly = (points - low) / (high - low)
    places = _RANK_SHARE * np.linspace(0, 1, len(points)) + (1 - _RANK_SHARE) * evenly
    knots = np.interp(np.linspace(0, 1, N_KNOTS), places, points)
    knots += 1e-7 * np.linspace(-1, 1, N_KNOTS)
    return knots, np.interp(blocks.mean, knots, np.arange(N_KNOTS))


def _features(blocks: Blocks, on_knots: Array) -> tuple[Array, float, bool]:
    """Also return the reference power, and whether the bands were transposed."""
    dtype = blocks.mean.dtype
    powers = blocks.powers / blocks.known[:, None, None]
    fine = np.einsum("nij,ij->n", powers, _FINE_MEAN.astype(dtype))
    # Quantisation or rounding may empty a band. This floor keeps its logarithm in bounds.
    power = max(float(np.median(fine)), 1e-3 * float(fine.mean()), 1e-14)
    logs = np.log(powers * (1 / power) + 1e-4)
    is_transposed = bool(np.sum(logs.sum(axis=0) * _TILT) > 0)
    deviation, second = power**0.5, blocks.second + 1e-4 * power
    darkest, brightest = blocks.darkest.min(), blocks.brightest.max()

    features = np.empty((len(fine), N_FEATURES), dtype)
    bands = logs.swapaxes(1, 2) if is_transposed else logs
    features[:, : N_BANDS**2] = bands.reshape(len(fine), -1) / 2
    features[:, 0] = np.log(fine * (1 / power) + 1e-4)  # in place of the mean's own band
    features[:, N_BANDS**2 :] = np.transpose(
        [
            2 * np.log(blocks.magnitude / deviation + 1e-2),
            4 * np.log(blocks.root / deviation**0.5 + 1e-1),
            np.arcsinh(blocks.third / second**1.5),
            np.log(blocks.fourth / second / second / 3 + 0.1),
            2 * blocks.ties,
            2 * (1 - blocks.known),
            on_knots / N_KNOTS * 2 - 1,
            np.arcsinh((blocks.mean - darkest) / deviation) / 2,
            np.arcsinh((brightest - blocks.mean) / deviation) / 2,
            np.full(len(fine), np.log(min(len(fine) / _MOST_BLOCKS_SEEN, 1)) / 2),
        ]
    )
    return features, power, is_transposed


def hat_weights(places: Array, count: int) -> Array:
    """The weights of linear interpolation between `count` points, on a new last axis."""
    return np.maximum(1 - np.abs(places[..., None] - np.arange(count, dtype=places.dtype)), 0)


def node_weights(on_nodes: Array) -> Array:
    """The same for the lattice of nodes, which is flattened."""
    hats = hat_weights(on_nodes, N_NODES[on_nodes.shape[-1]])
    weights = hats[..., 0, :]
    for axis in range(1, on_nodes.shape[-1]):
        weights = (weights[..., None] * hats[..., axis, None, :]).reshape(*weights.shape[:-1], -1)
    return weights
