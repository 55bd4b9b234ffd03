"""Diffusion steered by a tensor: given by the user, or made from edges or from coherence."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid
from skdiffusion.numerics._engine.operator import DiffusionOperator, Freeze
from skdiffusion.numerics._operators.diffusivity import Diffusivity, inverse_threshold
from skdiffusion.numerics._operators.gaussian import Gaussian, gaussian_radii, smoother
from skdiffusion.numerics._operators.structure_tensor import (
    StructureTensor,
    average_to_corners,
    components,
    mirror_component,
    orient,
    split_components,
)
from skdiffusion.numerics._operators.tensor.coherence import (
    steering,
)
from skdiffusion.numerics._operators.tensor.divergence import Divergence

TensorOf = Callable[[Array], Array]


class _TensorOperator(DiffusionOperator):
    """du/dt = div(D(u) grad u), where no eigenvalue of D is above `largest`."""

    def __init__(self, divergence: Divergence, largest: float) -> None:
        self._divergence, self._spacing = divergence, divergence.spacing
        self.step_limit = divergence.unit_limit / (largest or 1.0)
        self.footprint = 4 + len(components(len(self._spacing)))

    @abstractmethod
    def _tensor(self, grid: Grid) -> TensorOf:
        """The function that gives D where the scheme wants it."""

    def linearise(self, grid: Grid) -> Freeze:
        tensor_of, system = self._tensor(grid), self._divergence.system(grid)
        return lambda u, n: system.using(tensor_of(u))

    def _place(self, grid: Grid, field: Array, a: int, b: int) -> None:
        """Move entry (a, b) of a tensor from the pixels to where the scheme wants it."""
        mirror_component(grid, field, a, b)
        if self._divergence.at_corners:
            grid.run(average_to_corners, field, grid.strides)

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
        if not callable(tensor):
            self.inputs = (self._entries(tensor)[None],)

    def _entries(self, matrices: Array) -> Array:
        """The upper triangle, shaped (components, *spatial) or broadcast to that."""
        ndim = len(self._spacing)
        entries = np.stack([matrices[..., a, b] for a, b in components(ndim)])
        return entries.reshape(-1, *(matrices.shape[:-2] or (1,) * ndim))

    def _tensor(self, grid: Grid) -> TensorOf:
        def place(tensor: Array) -> Array:
            for component in split_components(tensor, grid.ndim):
                self._place(grid, *component)
            return tensor

        given = self._given
        if not callable(given):
            constant = place(grid.inputs[0])
            return lambda u: constant
        fields = grid.fields(len(components(grid.ndim)))

        def evaluate(u: Array) -> None:
            grid.interior(fields)[:, 0] = self._entries(given(grid.interior(u)[:, 0]))

        def tensor_of(u: Array) -> Array:
            grid.program.add_python(lambda: evaluate(u))
            return place(fields)

        return tensor_of


class EdgeEnhancing(_TensorOperator):
    """D has g across the smoothed edge and 1 along it, or `ratio` * g across and g along."""

    follows_noise = True

    def __init__(
        self, divergence: Divergence, g: Diffusivity, K: float, sigma: float, ratio: float | None
    ) -> None:
        super().__init__(divergence, max(g.largest, 1.0) if ratio is None else g.largest)
        self._g, self._K, self._sigma = g, K, sigma
        self._factors = (1.0, 0.0, 1.0) if ratio is None else (float(ratio), 1.0, 0.0)
        self.reach = tuple(r - divergence.at_corners for r in self._reach_through(sigma))
        self.footprint += 2
        self.effort = 2 * self.footprint

    def _tensor(self, grid: Grid) -> TensorOf:
        at_corners = self._divergence.at_corners
        smooth = smoother(grid, grid.channels, self._sigma, self._spacing)
        structure = StructureTensor(grid, self._spacing, at_corners=at_corners)
        g, inverse_K = grid.fields(1), inverse_threshold(self._K, grid.dtype)

        def tensor_of(u: Array) -> Array:
            tensor = structure(smooth(u), inverse_K)
            self._g.evaluate(grid.program, structure.trace, g)
            grid.run(orient, tensor, structure.trace, g, g, grid.strides, self._factors)
            if not at_corners:
                for component in split_components(tensor, grid.ndim):
                    mirror_component(grid, *component)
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
        self.effort = (self.footprint - 4) * (10 + sum(self.reach) // 5)

    def _tensor(self, grid: Grid) -> TensorOf:
        smooth = smoother(grid, grid.channels, self._sigma, self._spacing)
        structure = StructureTensor(grid, self._spacing, at_corners=False, with_trace=False)
        integrate = Gaussian(grid, self._rho, self._spacing)
        steer = steering(grid, self._alpha)
        # C is a fourth power of the gradient. Measuring gradients in its root avoids overflow.
        scale = inverse_threshold(math.sqrt(math.sqrt(self._C)), grid.dtype)

        def tensor_of(u: Array) -> Array:
            tensor = structure(smooth(u), scale)
            # One entry takes all its passes while it is in the cache.
            for field, a, b in split_components(tensor, grid.ndim):
                integrate(field, field)
                self._place(grid, field, a, b)
            steer(tensor)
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
