"""The settings that a method's search scored, laid out on the axes of a map."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skdiffusion.report import _format
from skdiffusion.report._candidates import chosen_index
from skdiffusion.report._format import is_number
from skdiffusion.report._model import Method, Value

# The most values that get a row or column each: of a sampled parameter, and of a grid's.
_MOST_SAMPLED, _MOST_GRIDDED = 12, 100
_STEP_BINS = 12
# Of all the curves of a method together.
_MOST_CURVE_POINTS = 40_000
# Numbers that span this factor are spaced logarithmically.
LOG_RATIO = 12


class Setting(NamedTuple):
    """A candidate, or with `n_iter` a point that its run passed through."""

    candidate: int
    n_iter: int | None
    params: dict[str, Value]
    score: float


class Axis:
    """One parameter's values, in bands: one for each value, or for each interval of many."""

    def __init__(self, name: str, values: Sequence[Value], most: int, bins: int) -> None:
        self.name = name
        # By repr, since True, 1 and 1.0 are different choices.
        distinct = list({repr(value): value for value in values}.values())
        numbers = sorted(value for value in distinct if is_number(value))
        others = [value for value in distinct if not is_number(value)]
        self.values: list[Value] = [*numbers, *others]
        self._places = {repr(value): place for place, value in enumerate(self.values)}
        self.is_binned = len(numbers) > most
        if self.is_binned:
            starts, self.labels = _intervals(numbers, bins)
            self.bands = [max(bisect_right(starts, number) - 1, 0) for number in numbers]
        else:
            self.labels, self.bands = _distinct_labels(numbers), list(range(len(numbers)))
        self.bands += range(len(self.labels), len(self.labels) + len(others))
        self.labels += map(str, others)

    def place(self, params: dict[str, Value]) -> int | None:
        """Return the position in `values`, or None for a setting without this parameter."""
        return self._places[repr(params[self.name])] if self.name in params else None

    def band(self, params: dict[str, Value]) -> int | None:
        place = self.place(params)
        return None if place is None else self.bands[place]


def _distinct_labels(numbers: Sequence[float]) -> list[str]:
    for digits in range(3, 18):
        labels = [_format.value(number, digits) for number in numbers]
        if len(set(labels)) == len(set(numbers)):
            break
    return labels


def _intervals(numbers: Sequence[float], bins: int) -> tuple[list[float], list[str]]:
    """Return where each band starts, and its name."""
    low, high = numbers[0], numbers[-1]
    spaced = np.geomspace if low > 0 and high / low >= LOG_RATIO else np.linspace
    starts = spaced(low, high, bins + 1)[:-1]
    whole = all(float(number).is_integer() for number in numbers)
    rounded = np.array([float(f"{start:.2g}") for start in starts])
    if whole:
        starts = np.unique(np.rint(starts))
    elif np.all(np.abs(rounded - starts) < np.gradient(starts) / 3):
        starts = rounded
    firsts, lasts = starts.tolist(), [*(starts[1:] - whole).tolist(), float(high)]
    ends = _distinct_labels(firsts + lasts)
    pairs = zip(ends[: len(firsts)], ends[len(firsts) :], strict=True)
    return firsts, ["–".join(dict.fromkeys(pair)) for pair in pairs]


class Grid:
    """A method's settings, an axis for each parameter, and the two that its map opens on."""

    def __init__(self, method: Method, metric: str) -> None:
        candidates = method.candidates
        self.chosen = chosen_index(method, metric)
        self.steps = next((each.curve.param for each in candidates if each.curve), None)
        self.settings = [
            Setting(index, None, each.params, each.scores.get(metric, math.nan))
            for index, each in enumerate(candidates)
        ]
        # The run of a grid has a candidate for each of its counts already.
        self.passed = _passed(method, metric) if method.n_trials == len(candidates) else []
        every = self.settings + self.passed
        counts = _count_values(every)
        self.varied = [name for name, count in counts.items() if count > 1]
        self._usable = [s for s in every if candidates[s.candidate].state == "complete"]

        is_grid = 2 * len(candidates) >= math.prod(counts.values())
        most = _MOST_GRIDDED if is_grid else _MOST_SAMPLED
        bins = min(max(round(1.2 * math.sqrt(method.n_trials)), 4), _MOST_SAMPLED)
        self.axes = {
            name: Axis(
                name,
                [setting.params[name] for setting in every if name in setting.params],
                most,
                _STEP_BINS if name == self.steps else bins,
            )
            for name in counts
        }
        # What a halving search changes between rounds is no axis of a round's map.
        first_round = _count_values([s for s in every if candidates[s.candidate].round == 0])
        self.free = [name for name in self.varied if first_round.get(name, 0) > 1]
        self.shown = self._opening_axes()

    def _opening_axes(self) -> list[str]:
        """Return the horizontal parameter, and the vertical one if there is one."""
        if self.chosen is None:
            return []
        own = self.settings[self.chosen].params

        def interest(name: str) -> tuple[bool, bool, bool, bool, int]:
            own_name = name.rpartition("__")[2]
            size = len(self.axes[name].labels)
            return name in own, own_name == "n_iter", own_name == "K", own_name != "dt", size

        # Among equals the last step of a pipeline comes first, and one n_iter is enough.
        ordered = sorted(self.free, key=interest)[::-1]
        return ordered[:1] + sorted(ordered[1:], key=lambda name: name.endswith("n_iter"))[:1]

    def by_interest(self) -> list[Setting]:
        """Order the settings by how soon a reader meets them.

        The winner is first, then the cells of the opening map, those of the maps that one control
        leads to, and the other candidates.
        """
        if self.chosen is None or not self.shown:
            return []
        winner = self.settings[self.chosen]
        ranked = sorted(
            (s for s in self._usable if not math.isnan(s.score)), key=lambda s: -s.score
        )
        hidden = [name for name in self.free if name not in self.shown]
        slices = [[*self.shown, name] for name in hidden if not self.axes[name].is_binned]
        pairs = [[kept, name] for name in hidden for kept in self.shown]
        ordered = [winner]
        for names in [self.shown, *pairs, *slices]:
            cells: dict[tuple[int | None, ...], Setting] = {}
            for setting in ranked:
                cells.setdefault(tuple(self.axes[n].band(setting.params) for n in names), setting)
            ordered += _spread_out(list(cells.values()))
        ordered += _spread_out([setting for setting in ranked if setting.n_iter is None])
        return list({(each.candidate, each.n_iter): each for each in ordered}.values())


def _spread_out(settings: list[Setting]) -> list[Setting]:
    """Reorder so that any first few range from the best to the worst (van der Corput's order)."""
    order = sorted(range(len(settings)), key=lambda index: f"{index:032b}"[::-1])
    return [settings[index] for index in order]


def _count_values(settings: Sequence[Setting]) -> dict[str, int]:
    names = dict.fromkeys(name for setting in settings for name in setting.params)
    return {name: len({repr(each.params.get(name, ...)) for each in settings}) for name in names}


def _passed(method: Method, metric: str) -> list[Setting]:
    """Return the points along the curves of complete candidates, thinned if they are many."""
    curves = {
        index: each.curve
        for index, each in enumerate(method.candidates)
        if each.curve and each.state == "complete"
    }
    stride = math.ceil(sum(len(curve.n_iter) for curve in curves.values()) / _MOST_CURVE_POINTS)
    settings = []
    for index, curve in curves.items():
        params = method.candidates[index].params
        points = list(zip(curve.n_iter, curve.scores.get(metric, []), strict=False))
        settings += [
            Setting(index, count, params | {curve.param: count}, score)
            for count, score in points[index % max(stride, 1) :: max(stride, 1)]
            if count != params.get(curve.param) and not math.isnan(score)
        ]
    return settings
