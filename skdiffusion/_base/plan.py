"""What a filter will do to a sample, once nothing is left to estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from skdiffusion._gate import Array, working_dtype
from skdiffusion.numerics._internal import Evolution, Explicit, Shape, Window

#: The steps from the first up to the last.
Span = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Plan(ABC):
    n_steps: int = 1
    #: What the automatic parameters came to.
    values: Mapping[str, Any] = field(default_factory=dict)

    @property
    def can_pause(self) -> bool:
        """Whether the image after some steps is all that the later ones need."""
        return False

    @abstractmethod
    def why_global(self) -> str | None:
        """Why the sample cannot be cut into tiles, or None if it can."""

    @abstractmethod
    def halo(self, span: Span, ndim: int) -> Shape:
        """How far these steps look along each axis."""

    @abstractmethod
    def run(self, stack: Array, span: Span, n_threads: int | None, window: Window | None) -> Array:
        """Take these steps on a stack that has taken the earlier ones, into a new array."""


@dataclass(frozen=True)
class OnePass(Plan):
    """A function of a stack that looks `reach` pixels around, or at the whole sample if None."""

    function: Callable[[Array], Array]
    reach: int | None

    def why_global(self) -> str | None:
        return "with these parameters it depends on the whole image" if self.reach is None else None

    def halo(self, span: Span, ndim: int) -> Shape:
        return (self.reach or 0,) * ndim

    def run(self, stack: Array, span: Span, n_threads: int | None, window: Window | None) -> Array:
        return self.function(stack)


@dataclass(frozen=True)
class TimeSteps(Plan):
    stepper: Explicit

    @property
    def can_pause(self) -> bool:
        return not self.stepper.operator.memory

    def why_global(self) -> str | None:
        return self.stepper.why_global()

    def halo(self, span: Span, ndim: int) -> Shape:
        return self.stepper.halo(*span, ndim)

    def start(
        self, stack: Array, n_threads: int | None, window: Window | None = None, first: int = 0
    ) -> Evolution:
        dtype = working_dtype(stack.dtype)
        return Evolution(self.stepper, stack, dtype, n_threads, window, first)

    def run(self, stack: Array, span: Span, n_threads: int | None, window: Window | None) -> Array:
        return self.start(stack, n_threads, window, span[0]).finish(span[1])
