"""X once it has been read, and the way back to its axes and its container."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skdiffusion._gate.labels import column_like, is_pandas, is_xarray, relabel
from skdiffusion._gate.objects import Array


@dataclass(frozen=True)
class Part:
    """One array of X, and how it was turned into a stack."""

    stack: Array
    is_single: bool
    channel_axis: int | None  # within one sample
    is_flat: bool = False
    given: Any = None  # the user's own object

    @property
    def originals(self) -> Array:
        """The samples, each in the user's order of axes."""
        return self.arrange(self.stack)

    def arrange(self, stack: Array) -> Array:
        """Put the channels of a stack where the input has them."""
        if self.channel_axis is None:
            return stack[:, 0]
        return move_axis(stack, 1, self.channel_axis + 1)

    def restore(self, stack: Array) -> Array:
        """Give a result the axes of the input."""
        return self.gather(self.arrange(stack))

    def gather(self, samples: Array) -> Array:
        """Make arranged samples into rows or into one sample, if the input was that."""
        if self.is_flat:
            return samples.reshape(len(samples), -1)
        return samples[0] if self.is_single else samples

    def dress(self, array: Array) -> Any:
        """Give a restored result the input's mask or labels."""
        if np.ma.isMaskedArray(self.given):
            return np.ma.masked_invalid(array, copy=False)
        if not is_xarray(self.given):
            return array
        axis = None if self.channel_axis is None else self.channel_axis + (not self.is_single)
        return relabel(self.given, array, axis)


@dataclass(frozen=True)
class Batch:
    """All of X."""

    parts: list[Part]
    container: type | None = None  # list, tuple or ndarray (of objects) if X was a sequence
    given: Any = None  # that sequence

    @property
    def is_single(self) -> bool:
        return self.container is None and self.parts[0].is_single

    @property
    def samples(self) -> list[Array]:
        """Each sample, shaped (channels, *spatial)."""
        return [sample for part in self.parts for sample in part.stack]

    @property
    def originals(self) -> list[Array]:
        """Each sample in the user's order of axes."""
        return [sample for part in self.parts for sample in part.originals]

    @property
    def channel_axes(self) -> list[int | None]:
        return [part.channel_axis for part in self.parts for _ in range(len(part.stack))]

    def restore(self, stacks: Sequence[Array], *, without_channels: bool = False) -> Any:
        """Give one stack for each part the axes of X, and the container that it came in."""
        parts = [replace(p, channel_axis=None) if without_channels else p for p in self.parts]
        return self.pack([part.restore(stack) for part, stack in zip(parts, stacks, strict=True)])

    def pack(self, arrays: Sequence[Array]) -> Any:
        """Put one array for each part into the container that X came in."""
        results = [part.dress(array) for part, array in zip(self.parts, arrays, strict=True)]
        if self.container is np.ndarray:
            column = np.fromiter(results, object, len(results))
            return column_like(self.given, column) if is_pandas(self.given) else column
        return results[0] if self.container is None else self.container(results)


def move_axis(array: Array, source: int, destination: int) -> Array:
    order = list(range(array.ndim))
    order.insert(destination, order.pop(source))
    return array.transpose(order)
