"""Inputs, clocks and tables for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable, Iterable

import numpy as np
from skimage import data

from skdiffusion.numerics._engine import grid as _grid

Call = Callable[[], object]
N_STEPS = 20


def noisy_picture(*shape: int) -> np.ndarray:
    """A photograph repeated to fill a shape, with noise of sigma 25, as float32."""
    is_colour = shape[-1] == 3
    photograph = data.astronaut() if is_colour else data.camera()
    rows, columns = (np.arange(n) % 512 for n in (shape[:2] if is_colour else shape[-2:]))
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    return photograph[np.ix_(rows, columns)] + 25 * noise


def seconds(*calls: Call, budget: float = 2.0) -> list[float]:
    """The best time of each call, over at least two rounds in which they take turns.

    A call that alone takes more than twice the budget is timed once.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(2):
        for call, own in zip(calls, times, strict=True):
            if own and own[0] > 2 * budget:
                continue
            time.sleep(0.2)  # some libraries' threads go on spinning for a while
            end = time.perf_counter() + budget / 2
            while (start := time.perf_counter()) < end:
                call()
                own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def peak_bytes(call: Call) -> int:
    """The most memory that NumPy arrays take during a call, beyond those that exist before it."""
    _grid._idle_workspaces.clear()  # or scratch from earlier calls would go uncounted
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_table(header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n| {header} |\n" + "|---" * (header.count("|") + 1) + "|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def milliseconds(duration: float) -> str:
    return f"{1000 * duration:,.{2 if duration < 0.01 else 1 if duration < 0.1 else 0}f}"
