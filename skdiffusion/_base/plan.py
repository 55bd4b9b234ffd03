"""What a filter will do to a sample, once nothing is left to estimate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdiffusion._base.slices import Slices
from skdiffusion._gate import Array, working_dtype
from skdiffusion.noise._internal import Treatment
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

    @property
    def needs_original(self) -> bool:
        """Whether later steps also look at the image as it was before the first."""
        return False

    @property
    def periodic(self) -> tuple[int, ...]:
        """The spatial axes whose ends are joined."""
        return ()

    @abstractmethod
    def why_global(self) -> str | None:
        """Why the sample cannot be cut into tiles, or None if it can."""

    @abstractmethod
    def halo(self, span: Span, ndim: int) -> Shape:
        """How far these steps look along each axis."""

    @abstractmethod
    def run(
        self,
        stack: Array,
        span: Span,
        n_threads: int | None,
        window: Window | None,
        original: Array,
    ) -> Array:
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

    def run(
        self,
        stack: Array,
        span: Span,
        n_threads: int | None,
        window: Window | None,
        original: Array,
    ) -> Array:
        return self.function(stack)


@dataclass(frozen=True)
class TimeSteps(Plan):
    stepper: Explicit
    treatment: Treatment | None = None
    #: Shares of the last result that come from filtering the original slice by slice.
    slices: tuple[Slices, ...] = ()

    @property
    def can_pause(self) -> bool:
        return not self.stepper.operator.memory

    @property
    def needs_original(self) -> bool:
        return self.treatment is not None or self.stepper.operator.reads_original

    def why_global(self) -> str | None:
        return self.stepper.why_global()

    @property
    def periodic(self) -> tuple[int, ...]:
        return self.stepper.periodic

    def halo(self, span: Span, ndim: int) -> Shape:
        extra = self.treatment.reach if self.treatment else 0
        halos = [each.halo for each in self.slices if span[1] == self.n_steps]
        widths = np.max([self.stepper.halo(*span, ndim), *halos], axis=0)
        return tuple((widths + extra).tolist())

    def run(
        self,
        stack: Array,
        span: Span,
        n_threads: int | None,
        window: Window | None,
        original: Array,
    ) -> Array:
        progress = Progress(self, stack, n_threads, window, span[0], original)
        return progress.finish(span[1], is_last=span[0] < span[1] == self.n_steps)


class Progress:
    """The steps of a plan under way. Its results have their padding in place."""

    def __init__(
        self,
        plan: TimeSteps,
        stack: Array,
        n_threads: int | None,
        window: Window | None = None,
        first_step: int = 0,
        original: Array | None = None,
    ) -> None:
        self._treatment, self._n_threads, self._window = plan.treatment, n_threads, window
        self._slices, self._n_steps = plan.slices, plan.n_steps
        self._original = stack if original is None else original
        blanked, inverse_noise = self._original, None
        if self._treatment:
            blanked = self._treatment.blank(self._original, n_threads)
            inverse_noise = self._treatment.inverse_map(blanked, n_threads, window)
            if self._treatment.noise.padding:
                stack = np.where(np.isnan(blanked), np.nan, stack) if first_step else blanked
        self._blanked, self._inverse_noise = blanked, inverse_noise
        dtype, original = working_dtype(stack.dtype), blanked if first_step else None
        self._evolution = Evolution(
            plan.stepper, stack, dtype, n_threads, window, first_step, inverse_noise, original
        )

    def finish(self, last: int, is_last: bool = True) -> Array:
        """End after `last` steps in all. Unless they are the last, more follow elsewhere."""
        return self._complete(self._evolution.finish(last), last if is_last else 0)

    def copy_at(self, last: int) -> Array:
        return self._complete(self._evolution.copy_at(last), last)

    def view_at(self, last: int) -> Array:
        """The same, but it must not be changed, and later steps may overwrite it."""
        treatment = self._treatment
        if self._slices or (treatment and (treatment.is_rician or treatment.noise.padding)):
            return self.copy_at(last)
        return self._evolution.view_at(last)

    def _complete(self, result: Array, n_steps: int) -> Array:
        if self._slices and n_steps >= self._n_steps > 0:
            result *= 1 - sum(each.share for each in self._slices)
            for each in self._slices:
                each.add_to(result, self._blanked, self._inverse_noise, self._n_threads)
        if self._treatment and self._treatment.is_rician and n_steps:
            self._treatment.remove_bias(result, self._n_threads, self._window)
        if self._treatment and self._treatment.noise.padding:
            np.copyto(result, self._original, where=np.isnan(result))
        return result
