"""What following a noise model adds to a run: before its steps, during them and after them."""

from dataclasses import dataclass

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._excerpt.padding import blank_padding
from skdiffusion.noise._map import MAP_REACH, inverse_factors
from skdiffusion.noise._model import NoiseModel
from skdiffusion.noise._rician import remove_rician_bias
from skdiffusion.numerics._internal import Window


@dataclass(frozen=True)
class Treatment:
    noise: NoiseModel
    #: Whether the operator has thresholds that follow the map.
    needs_map: bool
    allow_nan: bool
    is_rician: bool

    #: How far it looks: for the outline of padding, and then for the brightness.
    reach = 1 + MAP_REACH

    @property
    def has_gaps(self) -> bool:
        return self.allow_nan or bool(self.noise.padding)

    def blank(self, original: Array, n_threads: int | None) -> Array:
        """The image with NaN for its padding."""
        padding = self.noise.padding
        return blank_padding(original, padding, n_threads) if padding else original

    def inverse_map(
        self, blanked: Array, n_threads: int | None, window: Window | None
    ) -> Array | None:
        if not self.needs_map or self.noise.is_uniform:
            return None
        return inverse_factors(self.noise, blanked, self.has_gaps, n_threads, window)

    def remove_bias(self, result: Array, n_threads: int | None, window: Window | None) -> None:
        """In place. Rician noise does not follow the brightness, so the result can stand in."""
        levels = np.asarray(self.noise.level)
        if not self.noise.is_uniform:
            levels = levels / inverse_factors(self.noise, result, self.has_gaps, n_threads, window)
        remove_rician_bias(result, levels)
