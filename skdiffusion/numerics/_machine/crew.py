"""Share numbered tasks among threads that stay in compiled code.

Waking a thread, or handing it the GIL, takes as long as a step on a small image. So a helper waits
for its next program in a compiled loop, and goes to sleep only after about a millisecond of idling.
"""

import os
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from skdiffusion.numerics._machine.atomics import exchange, fetch_add, pause, read, replace
from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.program import (
    LONGEST_ENTRY,
    Program,
    Words,
    call_entry,
    instruction,
    play,
)
from skdiffusion.numerics._machine.threads import count_threads, start_on_pool, thread_map

# A helper's states. Only the helper leaves BUSY, and only its employer leaves ASLEEP.
_ASLEEP, _IDLE, _POSTED, _BUSY = range(4)
# A pause takes 20 to 40 ns on current x86 processors.
_PATIENCE = 2**15
_NAP_SECONDS = 1e-4
# The words of a queue.
_NEXT, _COUNT = range(2)


def share_tasks(n_tasks: int, record: Callable[[Words], Program], n_threads: int | None) -> None:
    """Do each task once. An error or Ctrl-C drops those not yet begun.

    `record(task)` is called once for each thread, and returns that thread's program, which does
    the task whose number it finds in `task[0]`.
    """

    def new_lane() -> tuple[Program, Words]:
        task = np.zeros(1, np.int64)
        return record(task), task

    n_lanes = min(count_threads(n_threads), n_tasks)
    program, task = new_lane()
    if program.needs_python:
        _share_in_python(n_tasks, [(program, task), *(new_lane() for _ in range(n_lanes - 1))])
        return
    queue, helpers = np.array([0, n_tasks], np.int64), []
    try:
        for _ in range(n_lanes - 1):
            helpers.append(_Helper.hire())
            helpers[-1].start(program, task, queue)
            program, task = new_lane()
        # Returning to Python after each task lets it notice Ctrl-C.
        while _do_next(program.tape, task, queue):
            pass
    finally:
        # The count must stay: a helper may have drawn its number and not yet compared it.
        queue[_NEXT] = n_tasks
        for helper in helpers:
            helper.dismiss()


def _share_in_python(n_tasks: int, lanes: list[tuple[Program, Words]]) -> None:
    free = deque(lanes)

    def do(number: int) -> None:
        program, task = lane = free.pop()
        try:
            task[0] = number
            program.run()
        finally:
            free.append(lane)

    thread_map(do, range(n_tasks), len(lanes))


class _Helper:
    def __init__(self) -> None:
        self._state = np.array([_ASLEEP], np.int64)
        self._order = np.empty(LONGEST_ENTRY, np.int64)
        # What the order points to must outlive it, even if the employer is interrupted twice.
        self._in_use: object = None

    @classmethod
    def hire(cls) -> "_Helper":
        try:
            return _unemployed.pop()
        except IndexError:
            return cls()

    def start(self, program: Program, task: Words, queue: Words) -> None:
        self._in_use = program, task, queue
        _do_all(self._order, 0, program.tape, task, queue)
        if _post(self._state) == _ASLEEP and start_on_pool(self._serve) is None:
            self._state[0] = _ASLEEP

    def dismiss(self) -> None:
        """Withdraw the order, or wait for its end if the helper has begun."""
        while not _withdraw(self._state):
            time.sleep(_NAP_SECONDS)
        self._in_use = None
        _unemployed.append(self)

    def _serve(self) -> None:
        _serve(self._state, self._order)


_unemployed: deque[_Helper] = deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unemployed.clear)


@inline
def _take_task(tape: Words, task: Words, queue: Words) -> bool:
    task[0] = fetch_add(queue, _NEXT, 1)
    if task[0] >= queue[_COUNT]:
        return False
    play(tape, 0, 0)
    return True


@kernel
def _do_next(tape: Words, task: Words, queue: Words) -> bool:
    return _take_task(tape, task, queue)


@instruction
def _do_all(tape: Words, task: Words, queue: Words) -> None:
    while _take_task(tape, task, queue):
        pass


@inline
def _wait_while(state: Words, value: int) -> None:
    for _ in range(_PATIENCE):
        if read(state, 0) != value:
            break
        pause()


@kernel
def _serve(state: Words, order: Words) -> None:
    while True:
        _wait_while(state, _IDLE)
        if replace(state, 0, _POSTED, _BUSY):
            call_entry(order, 0)
            exchange(state, 0, _IDLE)
        elif replace(state, 0, _IDLE, _ASLEEP):
            return


@kernel
def _post(state: Words) -> int:
    return exchange(state, 0, _POSTED)


@kernel
def _withdraw(state: Words) -> bool:
    replace(state, 0, _POSTED, _IDLE)
    _wait_while(state, _BUSY)
    return read(state, 0) != _BUSY
