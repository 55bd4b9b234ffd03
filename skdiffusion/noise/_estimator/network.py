"""A network that reads the noise of one channel off the features of its blocks.

Each block has a state. Three times, the states are averaged as far as each is trusted: over the
image, by brightness and by place, and the blocks are told those means. So a textured block learns
what the flat ones like it say. Small heads turn the last means into the model.

`experiments/noise/train.py` trains the weights, on simulated noise alone.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import BAND_SHARES, N_BANDS
from skdiffusion.noise._estimator.features import N_KNOTS, Description, hat_weights, node_weights
from skdiffusion.numerics._internal import LANES, fma, full, kernel, load, repeat, store

WEIGHTS = Path(__file__).with_name("estimator.npz")
WIDTH, N_ROUNDS = 2 * LANES, 3
#: A group of blocks with less trust than this in all stays near the overall mean.
PRIOR_TRUST = 0.25


class Reading(NamedTuple):
    #: At each knot, in units of the reference.
    levels: Array
    #: A factor at each node.
    places: Array
    #: With mean 1.
    spectrum: Array
    tail: float
    error: float


def read_noise(seen: Description) -> Reading:
    dtype = seen.features.dtype
    weights = _weights(dtype)

    def layer(name: str, x: Array) -> Array:
        matrix, bias = weights[f"{name}.weight"], weights.get(f"{name}.bias")
        result = _product(x, matrix) if matrix.shape[1] == WIDTH else x @ matrix
        return result if bias is None else np.add(result, bias, out=result)

    def head(name: str, *inputs: Array) -> Array:
        rows = len(inputs[0])
        x = np.concatenate([np.broadcast_to(each, (rows, each.shape[1])) for each in inputs], 1)
        return layer(f"{name}.4", _relu(layer(f"{name}.2", _relu(layer(f"{name}.0", x)))))

    on_knots, on_nodes = seen.on_knots.astype(dtype), seen.on_nodes.astype(dtype)
    members = np.concatenate([hat_weights(on_knots, N_KNOTS), node_weights(on_nodes)], 1)
    by_group, state = np.ascontiguousarray(members.T), layer("embed", seen.features)
    for number in range(N_ROUNDS):
        name = f"rounds.{number}"
        state += _relu(layer(f"{name}.inner", state))
        trust = (0.5 + 0.5 * np.tanh(0.5 * layer(f"{name}.trust", state))) ** 2 + 1e-6
        sums, counts = _product(by_group, trust * state), _product(by_group, trust)
        overall = sums[:N_KNOTS].sum(0, keepdims=True) / counts[:N_KNOTS].sum(0)
        knots, nodes = np.split((sums - counts * overall) / (counts + PRIOR_TRUST), [N_KNOTS])
        if number < N_ROUNDS - 1:
            news = np.concatenate(
                [layer(f"{name}.by_knot", knots), layer(f"{name}.by_node", nodes)]
            )
            news[:N_KNOTS] += layer(f"{name}.overall", overall)  # a block's weights there sum to 1
            state += _relu(layer(f"{name}.own", state) + _product(members, news))

    [whole] = head("whole", overall, layer("digest", knots).reshape(1, -1)).astype(np.float64)
    level, tail, error = whole[N_BANDS**2 :][:3]
    gates = np.clip(whole[-3:] / 2 + 0.5, 0, 1)
    ends = np.concatenate([knots[:1], knots, knots[-1:]])
    by_knot = head("knot", ends[:-2], knots, ends[2:], overall, np.eye(N_KNOTS, dtype=dtype))[:, 0]
    spectrum = np.exp(np.clip(2 * gates[2] * whole[: N_BANDS**2], -12, 8)).reshape(N_BANDS, -1)
    spectrum /= BAND_SHARES @ spectrum @ BAND_SHARES
    return Reading(
        np.exp(np.clip(level + gates[0] * by_knot, -10, 10)),
        np.exp(np.clip(gates[1] * head("node", nodes, overall)[:, 0], -4, 4)),
        spectrum.T if seen.is_transposed else spectrum,
        float(tail),
        float(np.exp(min(error, 10)) / 10),
    )


@cache
def _weights(dtype: np.dtype) -> dict[str, Array]:
    with np.load(WEIGHTS) as archive:
        return {name: np.ascontiguousarray(array.T, dtype) for name, array in archive.items()}


def _relu(x: Array) -> Array:
    return np.maximum(x, 0, out=x)


def _product(left: Array, right: Array) -> Array:
    """For `WIDTH` columns. BLAS would start threads that go on spinning beside the filter's."""
    out = np.empty((len(left), WIDTH), left.dtype)
    _multiply(np.ascontiguousarray(left), right, out)
    return out


@kernel
def _multiply(left: Array, right: Array, out: Array) -> None:
    n_rows, depth = left.shape
    for first in range(0, n_rows, 3):
        rows = first, min(first + 1, n_rows - 1), min(first + 2, n_rows - 1)
        a = b = c = d = e = f = full(left, 0.0)
        for k in range(depth):
            low, high = load(right, k * WIDTH), load(right, k * WIDTH + LANES)
            x, y = repeat(left, rows[0] * depth + k), repeat(left, rows[1] * depth + k)
            z = repeat(left, rows[2] * depth + k)
            a, b, c = fma(x, low, a), fma(x, high, b), fma(y, low, c)
            d, e, f = fma(y, high, d), fma(z, low, e), fma(z, high, f)
        for k, result in enumerate((a, b, c, d, e, f)):
            store(out, rows[k // 2] * WIDTH + k % 2 * LANES, result)
