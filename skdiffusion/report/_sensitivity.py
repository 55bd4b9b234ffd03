"""How the score depends on the parameters: the charts of one method."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skdiffusion.report import _format
from skdiffusion.report._chart import (
    ACROSS,
    UP,
    Bands,
    Cell,
    Chart,
    Dot,
    Line,
    Scale,
    is_number,
    shade,
)
from skdiffusion.report._model import Method, Trial, Value
from skdiffusion.report._trials import chosen_trial, ranked_trials

_MOST_DOTS = 200
_MOST_LINES = 16
_MOST_SLICES = 4
_Item = TypeVar("_Item")


class _Point(NamedTuple):
    """A set of parameters that was scored, as a trial or on the way to one."""

    params: dict[str, Any]
    score: float


def varied_params(trials: Sequence[Trial]) -> list[str]:
    """Return the names of the parameters that differ between trials."""
    return _varied([trial.params for trial in trials])


def _varied(settings: Sequence[dict[str, Value]]) -> list[str]:
    names = dict.fromkeys(name for params in settings for name in params)
    return [name for name in names if len({repr(each.get(name, ...)) for each in settings}) > 1]


def charts(method: Method, metrics: Sequence[str]) -> list[Chart]:
    """Return every chart that the method's trials can fill."""
    chosen = chosen_trial(method, metrics[0])
    if chosen is None:
        return []
    study = _Study(ranked_trials(method.trials, metrics[0]), chosen, metrics[0])
    pairs = study.pairs()
    mapped = {study.steps, *itertools.chain(*pairs)}
    unmapped = [name for name in study.varied if name not in mapped]
    found = [
        *(study.heat_map(*pair) for pair in pairs),
        study.along_steps(),
        *(study.along(name) for name in unmapped[:_MOST_SLICES]),
        study.history(method.trials),
        study.pareto(metrics[1]) if len(metrics) > 1 else None,
    ]
    return [chart for chart in found if chart]


def pareto_front(trials: Sequence[Trial], first: str, second: str) -> list[Trial]:
    """Return the trials that no other beats on both metrics, by falling first score."""
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda each: (-each.scores[first], -each.scores[second])):
        if not front or trial.scores[second] > front[-1].scores[second]:
            front.append(trial)
    return front


def _thin(items: Sequence[_Item], most: int) -> list[_Item]:
    """Keep evenly spaced items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[index] for index in np.linspace(0, len(items) - 1, most).round().astype(int)]


def _floor(scores: Sequence[float]) -> float:
    """Return the lowest score to resolve, so that a few wild ones do not flatten the rest."""
    finite = [score for score in scores if math.isfinite(score)] or [0.0]
    quartile = float(np.percentile(finite, 25))
    spread = max(finite) - quartile
    return max(min(finite), quartile - 2 * spread) if spread else min(finite)


class _Study:
    """The complete trials of one method, best first, and the points that they passed through."""

    def __init__(self, trials: list[Trial], chosen: Trial, metric: str) -> None:
        self.trials, self.chosen, self.metric = trials, chosen, metric
        self.points = [point for trial in trials for point in self._points_of(trial)]
        self.varied = _varied([point.params for point in self.points])
        curves = (trial.curve.param for trial in trials if trial.curve)
        self.steps = next(curves, None) or self._named("n_iter")

    def _points_of(self, trial: Trial) -> list[_Point]:
        points = [_Point(trial.params, trial.scores[self.metric])]
        if curve := trial.curve:
            points += [
                _Point(trial.params | {curve.param: count}, score)
                for count, score in zip(
                    curve.n_iter, curve.scores.get(self.metric, []), strict=False
                )
                if not math.isnan(score)
            ]
        return points

    def _named(self, name: str) -> str | None:
        """Find a varied parameter, in the last step of a pipeline that has it."""
        return next((each for each in self.varied[::-1] if each.split("__")[-1] == name), None)

    def _tip(self, trial: Trial) -> str:
        values = (f"{n} = {_format.value(v)}" for n, v in trial.params.items() if n in self.varied)
        scores = (_format.score(score, name, unit=True) for name, score in trial.scores.items())
        return f"Trial {trial.number}: {', '.join(scores)}\n{', '.join(values)}"

    def _score_axis(self, scores: Sequence[float]) -> Scale:
        floor = _floor(scores)
        kept = [max(score, floor) for score in scores]
        return Scale(_format.metric_heading(self.metric), kept, UP)

    def _dot(self, x: float, y: float, trial: Trial, kind: str = "plain") -> Dot:
        if trial is self.chosen:
            kind = "chosen"
        elif y >= UP[0] or x <= ACROSS[0]:
            kind = "beyond"
        return Dot(x, y, kind, self._tip(trial))

    def _some(self, trials: Sequence[Trial]) -> list[Trial]:
        """Return few enough trials to draw, with the chosen one last and so on top."""
        others = [trial for trial in trials if trial is not self.chosen]
        return _thin(others, _MOST_DOTS) + [self.chosen] * (len(others) < len(trials))

    def pairs(self) -> list[tuple[str, str]]:
        """Return the (vertical, horizontal) parameters of up to two heat maps."""
        steps, dt = self.steps if self.steps in self.varied else None, self._named("dt")
        others = [name for name in self.varied if name not in (steps, dt)]
        names = dict.fromkeys([self._named("K") or next(iter(others), dt), steps, dt, *others])
        order = [name for name in names if name]
        pairs = [(order[0], name) for name in order[1:]]
        return [pair for pair in pairs if any(set(pair) <= set(p.params) for p in self.points)][:2]

    def heat_map(self, vertical: str, horizontal: str) -> Chart:
        points = [point for point in self.points if {vertical, horizontal} <= set(point.params)]
        bins = min(max(round(1.2 * math.sqrt(len(self.trials))), 4), 8)
        columns = 9 if horizontal == self.steps else bins
        x = Bands(horizontal, [point.params[horizontal] for point in points], ACROSS, bins=columns)
        y = Bands(vertical, [point.params[vertical] for point in points], UP, bins=bins)

        def cell_of(params: dict[str, Value]) -> tuple[int, int]:
            return x.index(params[horizontal]), y.index(params[vertical])

        best: dict[tuple[int, int], float] = {}
        for point in points:
            cell = cell_of(point.params)
            best[cell] = max(best.get(cell, -math.inf), point.score)
        on_map = {vertical, horizontal} <= set(self.chosen.params)
        chosen = cell_of(self.chosen.params) if on_map else None
        low = _floor(list(best.values()))
        high = max(filter(math.isfinite, best.values()), default=low)

        note = "The best score in each cell."
        if len(best) < len(x.names) * len(y.names):
            note += " Empty cells have no complete trial."
        chart = Chart(f"{vertical} × {horizontal}", note, x, y)
        chart.legend = (_format.score(low, self.metric), _format.score(high, self.metric))
        for (i, j), score in sorted(best.items(), key=lambda item: item[0] == chosen):
            # Squaring spends most colours near the top, where the choice is made.
            share = 1.0 if score >= high else 0.0 if score <= low else (score - low) / (high - low)
            text = _format.score(score, self.metric)
            tip = f"{vertical}: {y.names[j]}\n{horizontal}: {x.names[i]}\n{text}"
            if len(text) * 6.2 > x.size or y.size < 14:
                text = ""
            fill, is_dark = shade(share**2), share**2 < 0.6
            chart.cells.append(
                Cell(x.at(i), y.at(j + 1), fill, is_dark, text, tip, (i, j) == chosen)
            )
        return chart

    def along_steps(self) -> Chart | None:
        steps = self.steps
        if steps not in self.varied:
            return None

        def run_of(params: dict[str, Value]) -> str:
            return repr([item for item in params.items() if item[0] != steps])

        runs: dict[str, dict[int, float]] = defaultdict(dict)
        for point in self.points:
            if is_number(point.params.get(steps)):
                runs[run_of(point.params)][point.params[steps]] = point.score
        own = runs.pop(run_of(self.chosen.params), {})
        others = _thin([run for run in runs.values() if len(run) > 1], _MOST_LINES)
        if not others and len(own) < 2:
            return self.along(steps)

        drawn = [*others, own]
        x = Scale(steps, [count for run in drawn for count in run], ACROSS, may_log=True)
        y = self._score_axis([score for run in drawn for score in run.values()])
        note = "Each line is one setting of the other parameters."
        chart = Chart("Score against iterations", note, x, y)
        for run in drawn:
            points = [(x(count), y(run[count], 5)) for count in _thin(sorted(run), 40)]
            chart.lines.append(Line(points, "chosen" if run is own else "plain"))
        if own:
            count: Any = self.chosen.params.get(steps)
            if count in own:
                chart.dots.append(self._dot(x(count), y(own[count]), self.chosen))
        return chart

    def along(self, name: str) -> Chart | None:
        trials = [trial for trial in self.trials if name in trial.params]
        values: list[Any] = [trial.params[name] for trial in trials]
        if not values:
            return None
        x: Any = (
            Scale(name, values, ACROSS, may_log=True)
            if all(map(is_number, values))
            else Bands(name, sorted(values, key=str), ACROSS)
        )
        y = self._score_axis([trial.scores[self.metric] for trial in trials])
        dots = [
            self._dot(x(trial.params[name]), y(trial.scores[self.metric]), trial)
            for trial in self._some(trials)
        ]
        return Chart(f"Score against {name}", "One dot for each trial.", x, y, dots=dots)

    def history(self, every_trial: Sequence[Trial]) -> Chart | None:
        if len(every_trial) < 2:
            return None
        trials = sorted(self.trials, key=lambda trial: trial.number)
        x = Scale("trial", [trial.number for trial in every_trial], ACROSS)
        y = self._score_axis([trial.scores[self.metric] for trial in trials])
        record, stairs = -math.inf, list[tuple[float, float]]()
        for trial in trials:
            if trial.scores[self.metric] > record:
                stairs += [(x(trial.number), y(record))] if stairs else []
                record = trial.scores[self.metric]
                stairs.append((x(trial.number), y(record)))
        stairs.append((x(max(trial.number for trial in every_trial)), y(record)))

        unfinished = [trial for trial in every_trial if trial.state != "complete"]
        dots = [
            Dot(x(trial.number), UP[0], trial.state, f"Trial {trial.number}: {trial.state}")
            for trial in _thin(unfinished, _MOST_DOTS)
        ]
        dots += [self._dot(x(t.number), y(t.scores[self.metric]), t) for t in self._some(trials)]
        note = "The line is the best score so far."
        if unfinished:
            kinds = {"pruned": "pruned (hollow)", "failed": "failed (red)"}
            present = sorted({kinds[trial.state] for trial in unfinished})
            note += f" On the axis: {' and '.join(present)} trials."
        return Chart("Search history", note, x, y, lines=[Line(stairs, "chosen")], dots=dots)

    def pareto(self, second: str) -> Chart | None:
        first, trials = self.metric, ranked_trials(self.trials, second)
        if len(trials) < 2:
            return None
        front = pareto_front(trials, first, second)

        def shown(metric: str) -> list[float]:
            scores = [trial.scores[metric] for trial in trials]
            floor = min(_floor(scores), *(trial.scores[metric] for trial in front))
            return [max(score, floor) for score in scores]

        x = Scale(_format.metric_heading(first), shown(first), ACROSS)
        y = Scale(_format.metric_heading(second), shown(second), UP)

        def place(trial: Trial) -> tuple[float, float]:
            return x(trial.scores[first]), y(trial.scores[second])

        dots = [self._dot(*place(trial), trial) for trial in self._some(trials)]
        on_front = [self._dot(*place(trial), trial, "front") for trial in _thin(front, _MOST_DOTS)]
        dots = sorted(dict.fromkeys(dots + on_front), key=lambda dot: dot.kind == "chosen")
        note = f"No trial beats those on the line in both scores: {len(front)} of {len(trials)}."
        if len(front) == 1:
            note = "One trial is the best in both scores."
        line = Line([place(trial) for trial in front], "chosen")
        return Chart("Pareto front", note, x, y, lines=[line], dots=dots)
