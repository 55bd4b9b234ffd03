"""The flow of a learned step and its derivatives, for training on small crops.

The backward pass computes each block's fluxes again, which costs less than storing them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Shape
from skdiffusion.numerics._engine.workspace import aligned_zeros
from skdiffusion.numerics._machine.jit import inline, kernel, subroutine
from skdiffusion.numerics._machine.vectors import LANES, fma, full, load, repeat, store, transpose
from skdiffusion.numerics._operators.learned.blocks import (
    ROWS,
    WIDTH,
    add,
    fma_four,
    multiply,
    repeat_four,
)
from skdiffusion.numerics._operators.learned.filter_bank import (
    RADII,
    Strides,
    filled,
    respond,
    spread,
)
from skdiffusion.numerics._operators.learned.flux import (
    DIFFUSIVITY,
    ENERGY,
    FACTORS,
    FLUX,
    FOLDED,
    GATES,
    JOINT,
    N_BLOCKS,
    PARTS,
    RESPONSES,
    Matrices,
    add_flow,
    block_rows,
    fluxes,
    noise_weight,
)


class _Frame(NamedTuple):
    """A crop inside its mirrored margin."""

    sources: Array  # for each place, the pixel that it shows
    starts: Array  # of the vectors of real pixels
    strides: Strides


@lru_cache(maxsize=32)
def _frame(shape: Shape, dilation: int) -> _Frame:
    reach = RADII[len(shape)] * dilation
    sources = np.pad(np.arange(math.prod(shape)).reshape(shape), reach, mode="symmetric")
    starts = np.arange(sources.size).reshape(sources.shape)[(slice(reach, -reach),) * len(shape)]
    strides = tuple(dilation * stride // sources.itemsize for stride in sources.strides)
    return _Frame(sources.ravel().astype(np.uint32), starts[..., ::LANES].flatten(), strides)


def _zeros(*shape: int) -> Array:
    return aligned_zeros(shape, np.dtype(np.float32))


class CropFlow:
    """The flow of one step on one float32 crop, whose rows are whole vectors.

    `fields` is shaped (fields, *spatial), and `inverse_noise` is the same without the fields.
    """

    def __init__(self, fields: Array, inverse_noise: Array, matrices: Matrices, dilation: int):
        self._shape, self._matrices = fields.shape[1:], matrices
        if self._shape[-1] % LANES or math.prod(self._shape) % WIDTH:
            raise ValueError(f"A crop of {self._shape} does not consist of whole blocks.")
        self._frame = _frame(self._shape, dilation)
        self._fields, self._inverse_noise = self._framed(fields), self._framed(inverse_noise[None])

    def forward(self) -> Array:
        flows = _zeros(len(self._matrices.outputs), len(self._frame.sources))
        work = _zeros(N_BLOCKS, block_rows(self._matrices), WIDTH)
        _, starts, strides = self._frame
        weight = self._inverse_noise[0]
        _forward(self._fields, flows, weight, starts, strides, 1.0, self._matrices, work)
        return self._unframed(flows)

    def backward(self, by_flows: Array) -> tuple[Array, Matrices]:
        """From the loss's derivatives by the flows to those by the fields and the matrices."""
        matrices, by_fields = self._matrices, _zeros(*self._fields.shape)
        # Sums are kept in whole vectors, and those of the offsets for each pixel of a block.
        shapes = [(*m.shape[:-1], -(-m.shape[-1] // LANES) * LANES) for m in matrices[:-1]]
        sums = Matrices(*(_zeros(*s) for s in [*shapes, (len(matrices.offsets), WIDTH)]))
        work = _zeros(2, N_BLOCKS, block_rows(matrices), WIDTH)
        inputs = self._fields, self._inverse_noise[0], self._framed(by_flows)
        _backward(inputs, self._frame, matrices, work, by_fields, sums)
        trimmed = [s[..., : m.shape[-1]] for s, m in zip(sums[:-1], matrices, strict=False)]
        return self._unframed(by_fields), Matrices._make([*trimmed, sums.offsets.sum(1)])

    def _framed(self, fields: Array) -> Array:
        framed = np.empty((len(fields), len(self._frame.sources)), np.float32)
        _gather(np.ascontiguousarray(fields).reshape(len(fields), -1), self._frame.sources, framed)
        return framed

    def _unframed(self, framed: Array) -> Array:
        fields = np.zeros((len(framed), *self._shape), np.float32)
        _scatter(framed, self._frame.sources, fields.reshape(len(framed), -1))
        return fields


@kernel
def _gather(fields: Array, sources: Array, framed: Array) -> None:
    for field in range(len(fields)):
        for i in range(len(sources)):
            framed[field, i] = fields[field, sources[i]]


@kernel
def _scatter(framed: Array, sources: Array, fields: Array) -> None:
    for field in range(len(fields)):
        for i in range(len(sources)):
            fields[field, sources[i]] += framed[field, i]


_add_flow = subroutine(add_flow)


@kernel
def _forward(*arguments: object) -> None:
    _add_flow(*arguments)


@subroutine
def _add_outer(a: Array, b: Array, n_columns: int, sums: Array, spare: Array) -> None:
    """sums += a @ b[:n_columns].T, which adds over the pixels of a block."""
    zero, down = full(a, 0.0), sums.shape[1]
    for column in range(0, n_columns, LANES):
        for pixel in range(0, WIDTH, LANES):
            transpose(b, column * WIDTH + pixel, WIDTH, spare, pixel * LANES, LANES)
        for row in range(0, len(sums), ROWS):
            even = odd = zero, zero, zero, zero
            for pixel in range(0, WIDTH, 2):
                i = row * WIDTH + pixel
                even = fma_four(load(spare, pixel * LANES), repeat_four(a, i, WIDTH), even)
                odd = fma_four(load(spare, (pixel + 1) * LANES), repeat_four(a, i + 1, WIDTH), odd)
            i = row * down + column
            add(sums, i, even[0] + odd[0])
            add(sums, i + down, even[1] + odd[1])
            add(sums, i + 2 * down, even[2] + odd[2])
            add(sums, i + 3 * down, even[3] + odd[3])


@inline
def _add_to_bank(parts: Array, folded: Array, strides: Strides, sums: Array, spare: Array) -> None:
    n_fields, n_classes, count, class_size = sums.shape
    for field in range(n_fields):
        for k in range(n_classes):
            rows = folded[(field * n_classes + k) * class_size :]
            _add_outer(parts[k * count :], rows, filled(strides, k), sums[field, k], spare)


@inline
def _through_gates(
    inverse_noise: Array, block: Array, w: Matrices, work: Array, by: Array, sums: Matrices
) -> None:
    """From the derivative by the diffusivities to that by the energies."""
    (n_gates, n_filters), spare = w.coupling.shape, by[FOLDED]
    gates = work[JOINT] if len(w.interaction) else work[GATES]
    _add_outer(by[DIFFUSIVITY], gates, n_gates, sums.gains, spare)
    multiply(w.gains.T, by[DIFFUSIVITY], by[GATES], False)
    if len(w.interaction):
        for k in range(0, n_gates * WIDTH, LANES):
            by_joint = load(by[GATES], k)
            store(by[FACTORS], k, by_joint * load(work[GATES], k))
            store(by[GATES], k, fma(by_joint, load(work[FACTORS], k), by_joint))
        _add_outer(by[FACTORS], work[GATES], n_gates, sums.interaction, spare)
        multiply(w.interaction.T, by[FACTORS], by[GATES], True)
    for vector in range(WIDTH // LANES):
        weight = noise_weight(inverse_noise, block, vector, work)
        for k in range(vector * LANES, n_gates * WIDTH, WIDTH):
            gate = load(work[GATES], k)
            store(by[GATES], k, -load(by[GATES], k) * gate * gate * weight)
    _add_outer(by[GATES], work[ENERGY], n_filters, sums.coupling, spare)
    multiply(w.coupling.T, by[GATES], by[ENERGY], False)


@kernel
def _backward(
    inputs: tuple[Array, Array, Array],
    frame: _Frame,
    w: Matrices,
    blocks: Array,
    by_fields: Array,
    sums: Matrices,
) -> None:
    # Each block of `by` holds the derivative of the loss by the same block of `work`.
    (fields, inverse_noise, by_flows), work, by = inputs, blocks[0], blocks[1]
    z, scratch, strides = work[RESPONSES], (by[FOLDED], by[PARTS]), frame.strides
    for first in range(0, len(frame.starts), WIDTH // LANES):
        block = frame.starts[first : first + WIDTH // LANES]
        fluxes(fields, inverse_noise, block, strides, 1.0, w, work)
        respond(by_flows, block, strides, w.outputs, 1.0, scratch, by[FLUX])
        spread(work[FLUX], block, strides, w.outputs[:0], scratch, by_fields)
        _add_to_bank(by[PARTS], by[FOLDED], strides, sums.outputs, by[JOINT])
        for k in range(0, len(w.offsets) * WIDTH, LANES):
            store(by[DIFFUSIVITY], k, load(by[FLUX], k) * load(z, k))
            add(sums.offsets, k, load(by[DIFFUSIVITY], k))
        _through_gates(inverse_noise, block, w, work, by, sums)
        for k in range(0, len(w.offsets) * WIDTH, LANES):
            g = load(work[DIFFUSIVITY], k) + repeat(w.offsets, k // WIDTH)
            by_z = fma(load(by[FLUX], k), g, 2.0 * load(z, k) * load(by[ENERGY], k))
            store(by[RESPONSES], k, by_z)
        spread(by[RESPONSES], block, strides, w.filters, scratch, by_fields)
        _add_to_bank(by[PARTS], work[FOLDED], strides, sums.filters, by[JOINT])
