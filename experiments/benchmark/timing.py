"""Inputs, clocks and tables for the benchmarks."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable

import numpy as np
from skimage import data

from skdiffusion.numerics._engine.workspace import idle_workspaces

Call = Callable[[], object]
N_STEPS = 20
_ROUNDS, _LONGEST_REPEATED = 11, 8.0


def noisy_picture(*shape: int) -> np.ndarray:
    """A photograph repeated to fill a shape, with noise of sigma 25, as float32."""
    is_colour = shape[-1] == 3
    photograph = data.astronaut() if is_colour else data.camera()
    rows, columns = (np.arange(n) % 512 for n in (shape[:2] if is_colour else shape[-2:]))
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    return photograph[np.ix_(rows, columns)] + 25 * noise


def seconds(*calls: Call, budget: float = 2.0, rest: float = 0.0) -> list[float]:
    """The median time of each call over several rounds, in which the calls take turns.

    Each gets about `budget` seconds in all. A call that alone takes longer runs in three rounds, or
    in one if it takes `_LONGEST_REPEATED`. `rest` lets other libraries' threads stop spinning.
    """
    rounds: list[list[float]] = [[] for _ in calls]
    for number in range(_ROUNDS):
        for call, own in zip(calls, rounds, strict=True):
            if own and (own[0] > _LONGEST_REPEATED or (own[0] > budget / 3 and number % 4)):
                continue
            time.sleep(rest)
            times, end = [], time.perf_counter() + budget / _ROUNDS
            while (start := time.perf_counter()) < end or not times:
                call()
                times.append(time.perf_counter() - start)
            own.append(statistics.median(times))
    return [statistics.median(own) for own in rounds]


def peak_bytes(call: Call) -> int:
    """The most memory that NumPy arrays take during a call, beyond those that exist before it."""
    idle_workspaces.clear()  # or scratch from earlier calls would go uncounted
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
