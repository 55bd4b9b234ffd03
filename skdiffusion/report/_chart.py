"""Axes and marks of a chart, in the coordinates of its SVG.

A large study has over a hundred charts. A template draws them in a fraction of the time and space
that matplotlib figures take, and they follow the page's fonts and colours.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeGuard

import numpy as np
from matplotlib import colormaps, colors, ticker

from skdiffusion.report import _format
from skdiffusion.report._model import Value

LEFT, RIGHT, TOP, BOTTOM = 66, 428, 10, 246
ACROSS, UP = (LEFT, RIGHT), (BOTTOM, TOP)
_MOST_BANDS = 12
_PALETTE = colormaps["viridis"]


def is_number(item: Value) -> TypeGuard[float]:
    return isinstance(item, int | float) and not isinstance(item, bool) and math.isfinite(item)


def _wants_log(numbers: Sequence[float]) -> bool:
    return min(numbers) > 0 and max(numbers) / min(numbers) >= 12


class Scale:
    """A continuous axis."""

    def __init__(
        self, label: str, numbers: Sequence[float], ends: tuple[int, int], *, may_log: bool = False
    ) -> None:
        self.label, self.ends = label, ends
        numbers = [number for number in numbers if math.isfinite(number)] or [0.0]
        self.log = may_log and _wants_log(numbers)
        low, high = self._warp(min(numbers)), self._warp(max(numbers))
        margin = 0.05 * (high - low) or 0.01 * abs(low) or 1.0
        self.low, self.high = low - margin, high + margin
        self.whole = all(isinstance(number, int) for number in numbers)

    def _warp(self, number: float) -> float:
        return math.log10(number) if self.log else number

    def __call__(self, number: float, overshoot: float = 0) -> float:
        """Place a number, at most `overshoot` lengths of the axis beyond an end."""
        share = (self._warp(number) - self.low) / (self.high - self.low)
        share = min(max(share, -overshoot), 1 + overshoot)
        return round(self.ends[0] + share * (self.ends[1] - self.ends[0]), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        if self.log:
            steps = (1, 2, 5) if self.high - self.low < 2.8 else (1,)
            locator = ticker.LogLocator(subs=steps, numticks=7)
            marks = locator.tick_values(10**self.low, 10**self.high)
        else:
            linear = ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=self.whole, min_n_ticks=1)
            marks = linear.tick_values(self.low, self.high)
        inside = [float(mark) for mark in marks if self.low <= self._warp(mark) <= self.high]
        labels = [_format.value(mark, 6) for mark in inside]
        if not self.log and not any("e" in label for label in labels):
            decimals = max((len(label.partition(".")[2]) for label in labels), default=0)
            labels = [f"{mark:.{decimals}f}" for mark in inside]
        return [(self(mark), label) for mark, label in zip(inside, labels, strict=True)]


class Bands:
    """An axis of cells: one for each value, or for each interval where there are many numbers."""

    def __init__(
        self, label: str, values: Sequence[Value], ends: tuple[int, int], *, bins: int = 8
    ) -> None:
        self.label, self.ends = label, ends
        distinct = list(dict.fromkeys(values))
        numbers = sorted(float(item) for item in distinct if is_number(item))
        self._others = list(dict.fromkeys(str(item) for item in distinct if not is_number(item)))
        self._starts, self.names = _intervals(numbers, bins)
        self.labels = [_format.value(start, 3) for start in self._starts] + self._others
        self.names += self._others
        self.binned = len(self._starts) < len(numbers)
        self._stop = max(numbers, default=0.0)
        self.size = round(abs(ends[1] - ends[0]) / len(self.names), 1)

    def index(self, item: Value) -> int:
        if is_number(item):
            return max(bisect_right(self._starts, item) - 1, 0)
        return len(self._starts) + self._others.index(str(item))

    def at(self, position: float) -> float:
        return round(self.ends[0] + position / len(self.names) * (self.ends[1] - self.ends[0]), 1)

    def __call__(self, item: Value) -> float:
        return self.at(self.index(item) + 0.5)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        upright = self.ends == UP
        room = 14 if upright else 7 * min(max(map(len, self.labels)), 6) + 4
        stride = math.ceil(room / self.size)
        letters = 7 if upright else int(stride * self.size / 6.5)
        ticks = []
        for index, label in list(enumerate(self.labels))[::stride]:
            # An interval is labelled where it starts, a single value in its middle.
            offset = 0 if self.binned and index < len(self._starts) else 0.5
            short = label if len(label) <= letters else label[: letters - 1] + "…"
            ticks.append((self.at(index + offset), short))
        if self.binned and not self._others and stride == 1:
            ticks.append((self.ends[1], _format.value(self._stop, 3)))
        return ticks


def _intervals(numbers: list[float], bins: int) -> tuple[list[float], list[str]]:
    """Return where each band starts, and its name."""
    if len(numbers) <= _MOST_BANDS:
        return numbers, [_format.value(number) for number in numbers]
    spaced = np.geomspace if _wants_log(numbers) else np.linspace
    starts = spaced(numbers[0], numbers[-1], bins + 1)[:-1]
    whole = all(number.is_integer() for number in numbers)
    rounded = np.array([float(f"{start:.2g}") for start in starts])
    if whole:
        starts = np.unique(np.rint(starts))
    elif np.all(np.abs(rounded - starts) < np.gradient(starts) / 3):
        starts = rounded
    stops = [*(starts[1:] - whole), numbers[-1]]
    names = [
        " to ".join(dict.fromkeys(_format.value(float(end), 3) for end in ends))
        for ends in zip(starts, stops, strict=True)
    ]
    return starts.tolist(), names


class Cell(NamedTuple):
    x: float
    y: float
    fill: str
    is_dark: bool
    text: str
    tip: str
    chosen: bool


class Dot(NamedTuple):
    x: float
    y: float
    kind: str
    tip: str


class Line(NamedTuple):
    points: list[tuple[float, float]]
    kind: str


@dataclass
class Chart:
    title: str
    note: str
    x: Scale | Bands
    y: Scale | Bands
    cells: list[Cell] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)
    legend: tuple[str, str] | None = None
    """The scores at the two ends of the colour bar."""


def shade(share: float) -> str:
    """Return the colour of a share from 0 (worst) to 1 (best)."""
    return colors.to_hex(_PALETTE(float(share)))
