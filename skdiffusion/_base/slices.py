"""Filter a volume slice by slice, for a share of a result that is otherwise made in 3-D."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array, working_dtype
from skdiffusion.numerics._internal import Evolution, Explicit, Shape

# So many values are filtered at once, which bounds the temporaries.
_SLAB = 2**21


class Slices(NamedTuple):
    #: The spatial axis that counts the slices.
    axis: int
    share: float
    stepper: Explicit
    n_steps: int

    @property
    def halo(self) -> Shape:
        in_plane = self.stepper.halo(0, self.n_steps, 2)
        return (*in_plane[: self.axis], 0, *in_plane[self.axis :])

    def add_to(
        self, result: Array, stack: Array, inverse_noise: Array | None, n_threads: int | None
    ) -> None:
        """Add this share of the filtered stack."""
        for index in self._slabs(stack):
            own = None if inverse_noise is None else self._images(inverse_noise)[index]
            images, dtype = self._images(stack)[index], working_dtype(stack.dtype)
            evolution = Evolution(self.stepper, images, dtype, n_threads, inverse_noise=own)
            self._images(result)[index] += self.share * evolution.finish(self.n_steps)

    def _images(self, stack: Array) -> Array:
        return np.moveaxis(stack, 2 + self.axis, 1)

    def _slabs(self, stack: Array) -> Iterator[tuple[int, slice]]:
        length = stack.shape[2 + self.axis]
        count = max(_SLAB * length // stack[0].size, 1)
        for sample in range(len(stack)):
            yield from ((sample, slice(top, top + count)) for top in range(0, length, count))
