"""Which weights are equal, so that the model commutes with flips and transposes.

Each filter and each gate is labelled with a direction, up to its sign, that turns with it. Two
weights are shared if a symmetry of the grid takes one pair of labels to the other.
"""

from itertools import permutations, product

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.numerics._internal import RADII, family_moves

# A filter of a volume is even or odd under a swap of y and x, so a family has 12 and not 24.
_FIRST_MEMBER = {2: (1, 2), 3: (2, 1, 1)}
# Sixteen gates of a volume: the axes, the diagonals of faces and of the cube, and no direction.
_VOLUME_GATES = (0, 0, 1), (0, 1, 1), (1, 1, 1), (0, 0, 0), (0, 0, 0), (0, 0, 0)

Direction = tuple[int, ...]
#: The number of a family, and a direction.
Label = tuple[int, Direction]


def _unsigned(direction: Array) -> Direction:
    return max(tuple(direction.tolist()), tuple((-direction).tolist()))


def _images(direction: Direction) -> list[Direction]:
    """Under every symmetry of the grid, in a fixed order."""
    return [
        _unsigned(np.take(direction, order) * signs)
        for order in permutations(range(len(direction)))
        for signs in product((1, -1), repeat=len(direction))
    ]


def family_labels(ndim: int) -> list[Label]:
    first = _FIRST_MEMBER[ndim]
    return [(0, _unsigned(np.take(first, order) * signs)) for order, signs in family_moves(ndim)]


def gate_labels(ndim: int, n_gates: int) -> list[Label]:
    if ndim == 2:
        families = [[direction for _, direction in family_labels(2)]]
    else:
        families = [sorted(set(_images(direction))) for direction in _VOLUME_GATES]
    repeats = n_gates // sum(map(len, families))
    return [(number, each) for number, family in enumerate(families * repeats) for each in family]


def shared_numbers(rows: list[Label], columns: list[Label]) -> Array:
    """For each entry of a matrix, the number of its parameter."""
    images = {direction: _images(direction) for _, direction in rows + columns}
    numbers: dict[object, int] = {}
    keys = [
        (row_family, column_family, min(zip(images[a], images[b], strict=True)))
        for (row_family, a), (column_family, b) in product(rows, columns)
    ]
    return np.reshape([numbers.setdefault(key, len(numbers)) for key in keys], (len(rows), -1))


def filter_basis(ndim: int) -> tuple[Array, Array]:
    """Cosine waves, shaped (even or odd, waves, taps), and the frequency of each."""
    side = 2 * RADII[ndim] + 1
    waves = np.cos(np.pi * np.outer(np.arange(side), np.arange(side) + 0.5) / side)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    basis = np.kron(waves, waves) if ndim == 2 else np.kron(waves, np.kron(waves, waves))
    frequencies = np.array(list(product(range(side), repeat=ndim)))
    by_parity = 1 + np.argsort(frequencies[1:].sum(1) % 2, kind="stable").reshape(2, -1)
    return basis[by_parity], np.linalg.norm(frequencies[by_parity], axis=-1)
