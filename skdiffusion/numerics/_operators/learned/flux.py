"""The flow of one learned step, Σ qᵀ * (g z), block by block. Training runs the same kernels."""

from typing import NamedTuple

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._machine.jit import inline, subroutine
from skdiffusion.numerics._machine.vectors import LANES, fma, full, load, minimum, repeat, store
from skdiffusion.numerics._operators.learned.blocks import WIDTH, multiply
from skdiffusion.numerics._operators.learned.filter_bank import Strides, respond, spread

# Squares are capped, so that a huge response closes a gate and gives no NaN.
_LARGEST_ENERGY = 1e30
#: The blocks that a step works in.
FOLDED, PARTS, RESPONSES, ENERGY, GATES, FACTORS, JOINT, DIFFUSIVITY, FLUX = range(9)
N_BLOCKS = FLUX + 1


class Matrices(NamedTuple):
    """The weights of a step as the kernels read them."""

    filters: Array  # folded, for each field that is read
    outputs: Array  # folded, for each field that is moved
    coupling: Array  # with a guide, its columns follow those of the image
    interaction: Array  # empty if the gates do not interact
    gains: Array
    offsets: Array


def block_rows(matrices: Matrices) -> int:
    """Enough rows for any of a step's blocks. An odd number keeps them apart in the cache."""
    n_fields, n_classes, _, class_size = matrices.filters.shape
    return max(n_fields * n_classes * class_size, 3 * len(matrices.offsets)) + LANES + 1


@inline
def noise_weight(inverse_noise: Array | None, starts: Array, vector: int, like: Array) -> Array:
    if inverse_noise is None:
        return full(like, 1.0)
    weight = load(inverse_noise, starts[min(vector, len(starts) - 1)])
    return weight * weight


@subroutine
def diffusivities(
    inverse_noise: Array | None, starts: Array, matrices: Matrices, work: Array
) -> None:
    """From the energies to g, less its offsets."""
    gates, factors, joint = work[GATES], work[FACTORS], work[JOINT]
    size = len(matrices.coupling) * WIDTH
    multiply(matrices.coupling, work[ENERGY], gates, False)
    for vector in range(WIDTH // LANES):
        weight = noise_weight(inverse_noise, starts, vector, work)
        for k in range(vector * LANES, size, WIDTH):
            store(gates, k, 1.0 / fma(load(gates, k), weight, 1.0))
    if len(matrices.interaction):
        multiply(matrices.interaction, gates, factors, False)
        for k in range(0, size, LANES):
            store(joint, k, fma(load(gates, k), load(factors, k), load(gates, k)))
        gates = joint
    multiply(matrices.gains, gates, work[DIFFUSIVITY], False)


@inline
def weigh(z: Array, offsets: Array, work: Array) -> None:
    """The fluxes g z."""
    for n in range(len(offsets)):
        for k in range(n * WIDTH, (n + 1) * WIDTH, LANES):
            store(work[FLUX], k, (load(work[DIFFUSIVITY], k) + repeat(offsets, n)) * load(z, k))


@inline
def fluxes(
    fields: Array,
    inverse_noise: Array | None,
    starts: Array,
    strides: Strides,
    scale: float,
    matrices: Matrices,
    work: Array,
) -> None:
    """Fill the blocks of `work` for one block of pixels."""
    z = work[RESPONSES]
    respond(fields, starts, strides, matrices.filters, scale, (work[FOLDED], work[PARTS]), z)
    for k in range(0, len(matrices.offsets) * WIDTH, LANES):
        store(work[ENERGY], k, minimum(load(z, k) * load(z, k), _LARGEST_ENERGY))
    diffusivities(inverse_noise, starts, matrices, work)
    weigh(z, matrices.offsets, work)


def add_flow(
    fields: Array,
    flows: Array,
    inverse_noise: Array | None,
    starts: Array,
    strides: Strides,
    scale: float,
    matrices: Matrices,
    work: Array,
) -> None:
    """Add what the vectors at `starts` send out. `fields` and `flows` are those of one channel."""
    for first in range(0, len(starts), WIDTH // LANES):
        block = starts[first : first + WIDTH // LANES]
        fluxes(fields, inverse_noise, block, strides, scale, matrices, work)
        spread(work[FLUX], block, strides, matrices.outputs, (work[FOLDED], work[PARTS]), flows)


def add_guided_flow(
    fields: Array,
    flows: Array,
    inverse_noise: Array | None,
    starts: Array,
    strides: Strides,
    scale: float,
    matrices: Matrices,
    work: Array,
) -> None:
    """The same for three channels, of which the first only guides and the others share g."""
    n_filters, scratch, z = len(matrices.offsets), (work[FOLDED], work[PARTS]), work[RESPONSES]
    span = n_filters * WIDTH
    for first in range(0, len(starts), WIDTH // LANES):
        block = starts[first : first + WIDTH // LANES]
        for c in range(3):
            respond(
                fields[c:], block, strides, matrices.filters, scale, scratch, z[c * n_filters :]
            )
        for k in range(0, span, LANES):
            guide, a, b = load(z, k), load(z, span + k), load(z, 2 * span + k)
            store(work[ENERGY], k, minimum(fma(a, a, b * b), _LARGEST_ENERGY))
            store(work[ENERGY], span + k, minimum(guide * guide, _LARGEST_ENERGY))
        diffusivities(inverse_noise, block, matrices, work)
        for c in range(1, 3):
            weigh(z[c * n_filters :], matrices.offsets, work)
            spread(work[FLUX], block, strides, matrices.outputs, scratch, flows[c])
