"""The time loop. Stacks are shaped (samples, channels, *spatial), in any dtype and order."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Window, reusing_large_workspaces
from skdiffusion.numerics._engine.steppers import Explicit
from skdiffusion.numerics._engine.tiling import Tile, Tiling, cut
from skdiffusion.numerics._machine.denormals import FlushedDenormals
from skdiffusion.numerics._machine.threads import count_threads, thread_map

# Loading and storing a tile takes as long as a step that touches this many fields.
_COPY_COST = 8
# A thread cannot be interrupted inside a block, so a block touches at most this many values.
_LONGEST_BLOCK = 2 * 10**8
_MOST_STEPS_PER_BLOCK = 1000


class Run:
    """A stack that evolves on one grid."""

    def __init__(self, stepper: Explicit, grid: Grid, state: Array, step: int) -> None:
        n_fields = grid.channels * (1 + stepper.operator.memory)
        self.grid, self.step = grid, step
        self.u, self._spare = grid.fields(n_fields), grid.fields(n_fields)
        _copy(state, self.state)
        if stepper.walls and step == 0:
            stepper.walls.hold(grid, self.u, self.u, 0.0)
        self._advance = stepper.bind(grid)

    @property
    def state(self) -> Array:
        """A view of the current stack, followed by the channels of the operator's memory."""
        return self.grid.interior(self.u).swapaxes(0, 1)

    def advance_to(self, last: int) -> None:
        for n in range(self.step, last):
            self.grid.mirror(self.u)
            self.u, self._spare = self._advance(self.u, self._spare, n)
        self.step = last


@contextmanager
def open_run(
    stepper: Explicit,
    state: Array,
    dtype: np.dtype,
    *,
    channels: int,
    step: int = 0,
    window: Window | None = None,
) -> Iterator[Run]:
    """Load a stack that has taken `step` steps onto a scratch grid."""
    margin = stepper.operator.margin
    grid = Grid(
        state.shape[2:], dtype, channels=channels, count=len(state), margin=margin, window=window
    )
    with grid, FlushedDenormals():
        yield Run(stepper, grid, state, step)


class Evolution:
    """A stack that evolves tile by tile, on threads. The given stack is only read."""

    def __init__(
        self,
        stepper: Explicit,
        stack: Array,
        dtype: np.dtype,
        n_threads: int | None,
        window: Window | None = None,
        first_step: int = 0,
    ) -> None:
        self._stepper, self._dtype, self._n_threads = stepper, dtype, n_threads
        self._stack = self._state = stack
        self._shape, self._channels = stack.shape[2:], stack.shape[1]
        self._window = window or Window((0,) * len(self._shape), self._shape)
        self._step = first_step
        self._spare: Array | None = None

    def finish(self, last: int) -> Array:
        """End the evolution after `last` steps in all, and return the stack as a new array."""
        self._advance(last, is_final=True)
        return self.copy_at(last) if self._state is self._stack else self._state

    def copy_at(self, last: int) -> Array:
        """Return the stack after `last` steps in all, as a new array."""
        view, result = self.view_at(last), np.empty_like(self._stack, self._dtype)
        _copy(view, result)
        return result

    def view_at(self, last: int) -> Array:
        """The same without a copy. It must not be changed, and later steps overwrite it."""
        self._advance(last, is_final=False)
        return self._state[:, : self._channels]

    def _advance(self, last: int, is_final: bool) -> None:
        while self._step < last:
            n_steps, tiling = self._plan_block(last - self._step)
            is_result = is_final and self._step + n_steps == last
            self._run_block(n_steps, tiling, self._target(is_result))

    def _plan_block(self, n_steps_left: int) -> tuple[int, Tiling]:
        """Choose how many steps a tile takes at once: more save copies, but widen the halo."""
        stepper, footprint = self._stepper, self._stepper.operator.footprint
        effort = stepper.operator.effort or footprint
        pixel_bytes = footprint * self._channels * self._dtype.itemsize
        n_threads, is_local = count_threads(self._n_threads), stepper.why_global() is None
        best, lowest_cost = None, math.inf
        n_blocks = math.ceil(n_steps_left / _MOST_STEPS_PER_BLOCK)
        while True:
            n_steps = math.ceil(n_steps_left / n_blocks)
            span = self._step, self._step + n_steps
            halo = stepper.halo(*span, len(self._shape)) if is_local else None
            tiling = cut(len(self._stack), self._shape, halo, pixel_bytes, n_threads)
            work = stepper.count_substeps(*span) * effort
            tile_size = self._stack.size * tiling.overhead / len(tiling.tiles)
            if n_steps == 1 or work * tile_size <= _LONGEST_BLOCK:
                cost = tiling.overhead * (work + _COPY_COST) / n_steps
                if cost < lowest_cost:
                    best, lowest_cost = (n_steps, tiling), cost
                # Shorter blocks cannot win once their copies alone cost more.
                if n_steps == 1 or (work + _COPY_COST) / n_steps * 1.05 >= lowest_cost:
                    assert best is not None
                    return best
            n_blocks = math.ceil(n_steps_left / max(1, n_steps * 3 // 4))

    def _target(self, is_result: bool) -> Array:
        """The result has the memory order of the input. States on the way take turns."""
        if is_result:
            spare, self._spare = self._spare, None
            is_plain = self._stack.flags.c_contiguous and not self._stepper.operator.memory
            if spare is not None and is_plain:
                return spare
            del spare  # before its replacement is allocated
            return np.empty_like(self._stack, self._dtype)
        if self._spare is not None:
            return self._spare
        n_fields = self._channels * (1 + self._stepper.operator.memory)
        return np.empty((len(self._stack), n_fields, *self._shape), self._dtype)

    def _run_block(self, n_steps: int, tiling: Tiling, target: Array) -> None:
        source, first = self._state, self._step
        every = slice(None)

        def run_tile(tile: Tile) -> None:
            starts = zip(self._window.origin, tile.outer, strict=True)
            window = Window(tuple(o + part.start for o, part in starts), self._window.extent)
            part = source[(tile.samples, every, *tile.outer)]
            with open_run(
                self._stepper, part, self._dtype, channels=self._channels, step=first, window=window
            ) as run:
                run.advance_to(first + n_steps)
                result = run.state[(every, slice(target.shape[1]), *tile.kept)]
                _copy(result, target[(tile.samples, every, *tile.inner)])

        with reusing_large_workspaces():
            thread_map(run_tile, tiling.tiles, self._n_threads)
        self._spare = None if source is self._stack else source
        self._state, self._step = target, first + n_steps


def _copy(source: Array, target: Array) -> None:
    # NumPy would run its inner loop over the three interleaved channels of a colour image.
    for channel in range(source.shape[1]):
        target[:, channel] = source[:, channel]
