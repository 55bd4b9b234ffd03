"""Tell padding, masks and other constant no-data areas from data that happens to be constant.

Dark areas at low photon counts, and noise that is clipped, are full of equal values too. But those
are speckled with other values, while padding has a clean outline.
"""

import numpy as np

from skdiffusion._gate import Array, working_dtype
from skdiffusion.numerics._internal import (
    LANES,
    Evolution,
    Explicit,
    Grid,
    Operator,
    Step,
    box_offsets,
    full,
    instruction,
    load,
    repeat,
    store,
    where,
)

# Such as a mask's zeros inside a frame of another value.
_MOST_VALUES = 2
# A value that fills less of the patches is not worth the slower filtering.
_SMALLEST_SHARE = 0.005
# An outline is clean where this many pixels on either side of it are all padding, or all data.
_CLEAN_WIDTH = 3


def find_padding(patches: Array, frame: Array | None) -> list[list[float]]:
    """The values that mark no data, each with one number for each channel."""
    found, is_left = [], ~np.isnan(patches[:, 0])
    for attempt in range(_MOST_VALUES):
        is_frame = attempt == 0 and frame is not None
        value = frame if is_frame else _commonest_constant(patches, is_left)
        if value is None:
            break
        is_value = (patches == value.reshape(-1, *(1,) * (patches.ndim - 2))).all(axis=1)
        is_left &= ~is_value
        # A frame's own outline is not among the patches.
        is_rare = is_frame and is_value.mean() < 4 * _SMALLEST_SHARE
        if is_left.any() and (is_rare or _has_clean_outline(is_value)):
            found.append(value.tolist())
    return found


def _commonest_constant(patches: Array, is_left: Array) -> Array | None:
    is_constant = is_left
    for axis in range(2, patches.ndim):
        if patches.shape[axis] > 1:
            before = (slice(None),) * axis
            is_equal = patches[(*before, np.s_[1:])] == patches[(*before, np.s_[:-1])]
            inner = (*before[1:], np.s_[1:])
            is_constant = is_constant[inner] & is_equal.all(axis=1)
            patches = patches[(*before, np.s_[1:])]
            if (
                np.count_nonzero(is_constant) < _SMALLEST_SHARE * is_left.size
                or not is_constant.any()
            ):
                return None
    pixels = np.moveaxis(patches, 1, -1)[is_constant]
    if not len(pixels):
        return None
    for channel in range(pixels.shape[1]):
        values, counts = np.unique(pixels[:, channel], return_counts=True)
        pixels = pixels[pixels[:, channel] == values[counts.argmax()]]
    return pixels[0] if len(pixels) >= _SMALLEST_SHARE * is_left.size else None


def _has_clean_outline(is_value: Array) -> bool:
    n_crossings = n_clean = 0
    window = 2 * _CLEAN_WIDTH - 1
    for axis in range(1, is_value.ndim):
        crossings = np.moveaxis(np.diff(is_value, axis=axis), axis, 0).view(np.uint8)
        if (count := len(crossings) - window + 1) > 0:
            nearby = sum(crossings[k : k + count] for k in range(window))
            middle = crossings[window // 2 :][:count]
            n_crossings += int(middle.sum())
            n_clean += int(np.sum(middle & (nearby == 1)))
    return 2 * n_clean >= n_crossings


def blank_padding(stack: Array, padding: list[list[float]], n_threads: int | None) -> Array:
    """A float copy of a stack, with NaN for its padding."""
    stepper = Explicit(_Blanking(padding), 1.0)
    return Evolution(stepper, stack, working_dtype(stack.dtype), n_threads).finish(1)


class _Blanking(Operator):
    """A pixel with such a value is padding if two neighbours have it too: data may, by chance."""

    footprint = 4

    def __init__(self, padding: list[list[float]]) -> None:
        self._padding = padding

    def bind(self, grid: Grid) -> Step:
        values, is_value = np.array(self._padding, grid.dtype), grid.fields(1)
        around = box_offsets(grid)
        fewest = 1.0 + min(grid.ndim, 2)

        def step(u: Array, out: Array, dt: float, n: int) -> None:
            grid.run(_match, u, values, is_value)
            grid.run(_blank, u, is_value, around, fewest, out)

        return step


@instruction
def _match(u: Array, values: Array, is_value: Array) -> None:
    for i in range(0, is_value.size, LANES):
        count = full(u, 0.0)
        for row in range(len(values)):
            match = full(u, 1.0)
            for channel in range(len(u)):
                value = repeat(values, row * len(u) + channel)
                match = where(load(u, channel * is_value.size + i) == value, match, 0.0)
            count += match
        store(is_value, i, count)


@instruction
def _blank(u: Array, is_value: Array, around: Array, fewest: float, out: Array) -> None:
    for i in range(0, is_value.size, LANES):
        count = full(u, 0.0)
        for offset in around:
            count += load(is_value, i + offset)
        count *= load(is_value, i)
        for j in range(i, u.size, is_value.size):
            store(out, j, where(count < fewest, load(u, j), np.nan))
