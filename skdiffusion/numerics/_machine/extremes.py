"""The largest value of an array, and whether all are finite, in one pass on all threads."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skdiffusion.numerics._machine.crew import share_tasks
from skdiffusion.numerics._machine.jit import inline, kernel
from skdiffusion.numerics._machine.program import Program, Words, instruction
from skdiffusion.numerics._machine.vectors import LANES, fma, full, lane, load, maximum, total

Array = NDArray[Any]

# Scanning this many values takes about as long as handing work to a thread.
_VALUES_PER_TASK = 2**19


def largest_magnitude(array: Array, n_threads: int | None = 1) -> tuple[float, bool]:
    """The largest magnitude among floats that are not NaN, and whether all are finite."""
    is_dense = array.flags.forc and array.flags.aligned
    if not is_dense or array.dtype not in (np.float32, np.float64) or array.size < LANES:
        low, high = np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)
        peak = 0.0 if np.isnan(high) else max(float(high), -float(low))
        return peak, math.isfinite(peak) and not np.isnan(array.min())
    flat = array.ravel("K").view()
    flat.flags.writeable = False  # one compiled variant serves both kinds
    if flat.size < 2 * _VALUES_PER_TASK:
        peak, poison = _scan(flat)
        return peak, poison == 0
    results = np.empty((flat.size // _VALUES_PER_TASK, 2))

    def record(task: Words) -> Program:
        program = Program()
        program.add(_scan_part, flat, task, results)
        return program

    share_tasks(len(results), record, n_threads)
    return float(results[:, 0].max()), not results[:, 1].any()


@inline
def _peak_and_poison(flat: Array) -> tuple[float, float]:
    """The poison is 0 if all values are finite, and NaN otherwise."""
    peaks = other_peaks = poison = other_poison = full(flat, 0.0)
    last = len(flat) - LANES
    for i in range(0, len(flat), 2 * LANES):
        value, other = load(flat, min(i, last)), load(flat, min(i + LANES, last))
        peaks, other_peaks = maximum(abs(value), peaks), maximum(abs(other), other_peaks)
        poison, other_poison = fma(value, 0.0, poison), fma(other, 0.0, other_poison)
    peaks, peak = maximum(peaks, other_peaks), 0.0
    for index in range(LANES):
        peak = max(peak, lane(peaks, index))
    return peak, total(poison + other_poison)


@kernel
def _scan(flat: Array) -> tuple[float, float]:
    return _peak_and_poison(flat)


@instruction
def _scan_part(flat: Array, task: Words, results: Array) -> None:
    part, count = task[0], len(results)
    values = flat[len(flat) * part // count : len(flat) * (part + 1) // count]
    results[part, 0], results[part, 1] = _peak_and_poison(values)
