"""The time loop. Stacks are shaped (samples, channels, *spatial), in any dtype and order."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skdiffusion.numerics._engine.grid import Array, Grid, Window
from skdiffusion.numerics._engine.steppers import Advance, Explicit
from skdiffusion.numerics._engine.tiling import (
    Block,
    Tiling,
    Workload,
    block_lengths,
    cheapest_tiling,
)
from skdiffusion.numerics._engine.transfer import copy_stack, copy_tile, load_tile, readable
from skdiffusion.numerics._engine.workspace import Workspace, borrow_workspaces
from skdiffusion.numerics._machine.crew import share_tasks
from skdiffusion.numerics._machine.program import Program, Words
from skdiffusion.numerics._machine.threads import count_threads

# Bounds the length of a recorded program.
_MOST_SUBSTEPS_PER_BLOCK = 1000


class Run:
    """Records how the fields of one grid evolve."""

    def __init__(self, stepper: Explicit, grid: Grid, step: int, has_map: bool) -> None:
        n_fields = grid.channels * (1 + stepper.operator.memory)
        self.grid, self.step, self._stepper = grid, step, stepper
        self.u, self._spare = grid.fields(n_fields), grid.fields(n_fields)
        grid.inputs = [grid.fields(array.shape[1]) for array in stepper.operator.inputs]
        grid.inverse_noise = grid.fields(grid.channels) if has_map else None
        self._unchanging = [] if grid.inverse_noise is None else [grid.inverse_noise]
        if stepper.operator.reads_original:
            grid.original = grid.fields(grid.channels)
            self._unchanging.append(grid.original)
        self._advance: Advance | None = None

    @property
    def loaded(self) -> list[Array]:
        """The stacks to fill before the first step: u, the inputs, any map and original."""
        return [self.view(each) for each in (self.u, *self.grid.inputs, *self._unchanging)]

    def view(self, fields: Array) -> Array:
        """Fields as a stack. `u` holds the channels, followed by the operator's memory."""
        return self.grid.interior(fields).swapaxes(0, 1)

    def record_steps(self, last: int) -> None:
        """Append the steps up to `last` to the grid's program."""
        if self._advance is None:
            for fields in self._unchanging:
                self.grid.mirror(fields)
            self._advance = self._stepper.start(self.grid, self.u, self.step)
        while self.step < last:
            n_pairs = (last - self.step) // 2
            if n_pairs > 1 and self.step >= self._stepper.steady_from:
                # After two steps the buffers are back in their places.
                with self.grid.program.repeated(n_pairs):
                    self._record_step(self._advance)
                    self._record_step(self._advance)
                self.step += 2 * (n_pairs - 1)
            else:
                self._record_step(self._advance)

    def advance_to(self, last: int) -> None:
        """Take the steps up to `last` at once, on this thread."""
        self.record_steps(last)
        program, self.grid.program = self.grid.program, Program()
        program.run()

    def _record_step(self, advance: Advance) -> None:
        if self._stepper.needs_mirror:
            self.grid.mirror(self.u)
        self.u, self._spare = advance(self.u, self._spare, self.step)
        self.step += 1


@contextmanager
def open_run(stepper: Explicit, stack: Array, inverse_noise: Array | None = None) -> Iterator[Run]:
    """Load a small float stack onto one grid, for a caller who looks at it between steps."""
    count, channels, *shape = stack.shape
    layout = {"channels": channels, "count": count, "margin": stepper.operator.margin}
    with borrow_workspaces(1) as [workspace]:
        grid = Grid(workspace, tuple(shape), stack.dtype, **layout)
        run = Run(stepper, grid, 0, has_map=inverse_noise is not None)
        sources = [stack] if inverse_noise is None else [stack, inverse_noise]
        sources += [stack] * stepper.operator.reads_original
        for source, target in zip(sources, run.loaded, strict=True):
            copy_stack(source, target)
        yield run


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
        inverse_noise: Array | None = None,
        original: Array | None = None,
    ) -> None:
        self._stepper, self._dtype, self._n_threads = stepper, dtype, n_threads
        self._stack = self._state = readable(stack, dtype)
        self._shape, self._channels = stack.shape[2:], stack.shape[1]
        # Where the stack is only a part of a periodic axis, its halo came from around the end.
        extent = window.extent if window else self._shape
        self._periodic = tuple(a for a in stepper.periodic if self._shape[a] == extent[a])
        self._inputs = [self._crop(array, window) for array in stepper.operator.inputs]
        self._has_map = inverse_noise is not None
        if inverse_noise is not None:
            self._inputs.append(inverse_noise)
        if stepper.operator.reads_original:
            self._inputs.append(self._stack if original is None else readable(original, dtype))
        self._step = first_step
        self._spare: Array | None = None

    def finish(self, last: int) -> Array:
        """End the evolution after `last` steps in all, and return the stack as a new array."""
        self._advance(last, is_final=True)
        return self.copy_at(last) if self._state is self._stack else self._state

    def copy_at(self, last: int) -> Array:
        """Return the stack after `last` steps in all, as a new array."""
        view, result = self.view_at(last), np.empty_like(self._stack, self._dtype)
        copy_stack(view, result)
        return result

    def view_at(self, last: int) -> Array:
        """The same without a copy. It must not be changed, and later steps overwrite it."""
        self._advance(last, is_final=False)
        return self._state[:, : self._channels]

    def _crop(self, array: Array, window: Window | None) -> Array:
        """The part of an input that lies under the stack, for each of its samples."""
        if window is not None:
            array = window.cut(array, self._shape)
        shape = (len(self._stack), array.shape[1], *self._shape)
        return np.broadcast_to(readable(array, self._dtype), shape)

    def _advance(self, last: int, is_final: bool) -> None:
        n_threads = count_threads(self._n_threads)
        sweeps = self._stepper.sweeps(self._shape)
        most_steps = _MOST_SUBSTEPS_PER_BLOCK if len(sweeps) == 1 else 1
        with borrow_workspaces(n_threads) as workspaces:
            while self._step < last:
                n_left = min(last - self._step, most_steps)
                tilings = [self._tile(sweep, n_left, n_threads) for sweep in sweeps]
                end = self._step + tilings[0].n_steps
                target = self._target(is_result=is_final and end == last)
                for number, (sweep, tiling) in enumerate(zip(sweeps, tilings, strict=True)):
                    self._run_block(sweep, tiling, iter(workspaces), target, adds=number > 0)
                self._spare = None if self._state is self._stack else self._state
                self._state, self._step = target, end

    def _tile(self, stepper: Explicit, n_left: int, n_threads: int) -> Tiling:
        """Choose how many steps a tile takes at once: more save copies, but widen the halo."""
        operator, ndim, first = stepper.operator, len(self._shape), self._step
        blocks = []
        for n_steps in block_lengths(n_left):
            n_substeps = stepper.count_substeps(first, first + n_steps)
            if n_steps == 1 or n_substeps <= _MOST_SUBSTEPS_PER_BLOCK:
                halo = stepper.halo(first, first + n_steps, ndim)
                blocks.append(Block(n_steps, halo, n_substeps * stepper.effort))
        pixel_bytes = (stepper.footprint + self._has_map) * self._channels * self._dtype.itemsize
        can_group = operator.reach is not None
        work = Workload(
            len(self._stack),
            self._shape,
            operator.margin,
            stepper.whole_axes(ndim),
            pixel_bytes,
            self._channels,
            can_group,
            self._periodic,
        )
        return cheapest_tiling(work, tuple(blocks), n_threads)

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

    def _run_block(
        self,
        stepper: Explicit,
        tiling: Tiling,
        workspaces: Iterator[Workspace],
        target: Array,
        adds: bool,
    ) -> None:
        layout = {"channels": self._channels, "count": tiling.n_samples}

        def record(task: Words) -> Program:
            margin = stepper.operator.margin
            grid = Grid(next(workspaces), tiling.shape, self._dtype, margin=margin, **layout)
            run = Run(stepper, grid, self._step, self._has_map)
            for source, loaded in zip((self._state, *self._inputs), run.loaded, strict=True):
                load_tile(grid.program, source, loaded, tiling.loads, task, bool(self._periodic))
            run.record_steps(self._step + tiling.n_steps)
            copy_tile(grid.program, run.view(run.u), target, tiling.stores, task, adds)
            return grid.program

        share_tasks(len(tiling.loads), record, tiling.n_threads)
