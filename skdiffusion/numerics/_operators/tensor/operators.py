"""Diffusion steered by a tensor: given by the user, or made from edges or from coherence."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._engine.operator import DiffusionOperator, Freeze
from skdiffusion.numerics._operators.diffusivity import Diffusivity, inverse_threshold
from skdiffusion.numerics._operators.gaussian import Gaussian, gaussian_radii
from skdiffusion.numerics._operators.structure_tensor import (
    StructureTensor,
    average_to_corners,
    components,
    mirror_tensor,
    orient,
)
from skdiffusion.numerics._operators.tensor.coherence import (
    coherence_tensor_2d,
    coherence_tensor_3d,
)
from skdiffusion.numerics._operators.tensor.divergence import Divergence

TensorOf = Callable[[Array], Array]


class _TensorOperator(DiffusionOperator):
    """du/dt = div(D(u) grad u), where no eigenvalue of D is above `largest`."""

    def __init__(self, divergence: Divergence, largest: float) -> None:
        self._divergence, self._spacing = divergence, divergence.spacing
        self.step_limit = divergence.unit_limit / (largest or 1.0)
        self.footprint = 5 * len(self._spacing)

    @abstractmethod
    def _tensor(self, grid: Grid) -> TensorOf:
        """The function that gives D where the scheme wants it."""

    def linearise(self, grid: Grid) -> Freeze:
        tensor_of, system = self._tensor(grid), self._divergence.system(grid)
        return lambda u, n: system.using(tensor_of(u))

    def _placer(self, grid: Grid) -> TensorOf:
        """The function that moves a tensor from the pixels to where the scheme wants it."""
        corners = grid.fields(len(components(grid.ndim))) if self._divergence.at_corners else None

        def place(tensor: Array) -> Array:
            mirror_tensor(grid, tensor)
            if corners is None:
                return tensor
            average_to_corners(tensor, corners, grid.strides)
            return corners

        return place

    def _reach_through(self, *widths: float) -> tuple[int, ...]:
        radii = [gaussian_radii(width, self._spacing) for width in widths]
        return tuple(2 + sum(along_axis) for along_axis in zip(*radii, strict=True))


class GivenTensor(_TensorOperator):
    """D is one matrix, a field (*spatial, ndim, ndim), or a function of (channels, *spatial)."""

    why_global = "a tensor function sees the whole image"

    def __init__(self, divergence: Divergence, tensor: Array | TensorOf, largest: float) -> None:
        super().__init__(divergence, largest)
        self._given = tensor
        self.reach = None if callable(tensor) else 1

    def _tensor(self, grid: Grid) -> TensorOf:
        fields, place = grid.fields(len(components(grid.ndim))), self._placer(grid)

        def unpack(matrices: Array) -> Array:
            for field, (a, b) in zip(grid.interior(fields), components(grid.ndim), strict=True):
                entry = matrices[..., a, b]
                field[...] = grid.crop(entry) if entry.ndim else entry
            return place(fields)

        given = self._given
        if callable(given):
            return lambda u: unpack(given(grid.interior(u)[:, 0]))
        constant = unpack(given)
        return lambda u: constant


class EdgeEnhancing(_TensorOperator):
    """D has g across the smoothed edge and 1 along it, or `ratio` * g across and g along."""

    def __init__(
        self, divergence: Divergence, g: Diffusivity, K: float, sigma: float, ratio: float | None
    ) -> None:
        super().__init__(divergence, max(g.largest, 1.0) if ratio is None else g.largest)
        self._g, self._K, self._sigma = g, K, sigma
        self._factors = (1.0, 0.0, 1.0) if ratio is None else (float(ratio), 1.0, 0.0)
        self.reach = tuple(r - divergence.at_corners for r in self._reach_through(sigma))

    def _tensor(self, grid: Grid) -> TensorOf:
        at_corners = self._divergence.at_corners
        smooth = Gaussian(grid, grid.channels, self._sigma, self._spacing)
        structure = StructureTensor(grid, self._spacing, at_corners=at_corners)
        g, inverse_K = grid.fields(1), inverse_threshold(self._K, grid.dtype)

        def tensor_of(u: Array) -> Array:
            tensor = structure(smooth(u), inverse_K)
            self._g.evaluate(structure.trace, g)
            orient(tensor, structure.trace, g, g, grid.strides, self._factors)
            if not at_corners:
                mirror_tensor(grid, tensor)
            return tensor

        return tensor_of


class CoherenceEnhancing(_TensorOperator):
    """D shares its eigenvectors with the structure tensor, and is large where that is coherent."""

    def __init__(
        self, divergence: Divergence, sigma: float, rho: float, alpha: float, C: float
    ) -> None:
        super().__init__(divergence, 1.0)
        self._sigma, self._rho, self._alpha, self._C = sigma, rho, float(alpha), C
        self.reach = self._reach_through(sigma, rho)

    def _tensor(self, grid: Grid) -> TensorOf:
        smooth = Gaussian(grid, grid.channels, self._sigma, self._spacing)
        structure = StructureTensor(grid, self._spacing, at_corners=False)
        integrate = Gaussian(grid, len(components(grid.ndim)), self._rho, self._spacing)
        place = self._placer(grid)
        steer = coherence_tensor_2d if grid.ndim == 2 else coherence_tensor_3d
        # C is a fourth power of the gradient. Measuring gradients in its root avoids overflow.
        scale = inverse_threshold(math.sqrt(math.sqrt(self._C)), grid.dtype)

        def tensor_of(u: Array) -> Array:
            tensor = place(integrate(structure(smooth(u), scale)))
            steer(tensor, self._alpha)
            return tensor

        return tensor_of


def largest_eigenvalue(tensor: Array, ndim: int) -> float:
    """Check that a matrix or a field is symmetric positive semi-definite, and bound it."""
    if tensor.shape[-2:] != (ndim, ndim) or tensor.ndim not in (2, ndim + 2):
        raise ValueError(
            f"tensor has shape {tensor.shape}, but ndim={ndim} needs ({ndim}, {ndim}) "
            f"or (*spatial, {ndim}, {ndim})."
        )
    if not np.isfinite(tensor).all():
        raise ValueError("tensor contains NaN or infinity.")
    tolerance = 1e-6 * np.abs(tensor).max()
    if np.abs(tensor - tensor.swapaxes(-1, -2)).max() > tolerance:
        raise ValueError("tensor must be symmetric.")
    if ndim == 2:  # LAPACK takes a microsecond for each pixel
        a, b, c = tensor[..., 0, 0], tensor[..., 0, 1], tensor[..., 1, 1]
        middle, radius = (a + c) / 2, np.hypot((a - c) / 2, b)
        smallest, largest = (middle - radius).min(), (middle + radius).max()
    else:
        eigenvalues = np.linalg.eigvalsh(tensor)
        smallest, largest = eigenvalues.min(), eigenvalues.max()
    if smallest < -tolerance:
        raise ValueError(
            f"tensor must be positive semi-definite, but it has the eigenvalue {smallest:g}."
        )
    return float(largest)
