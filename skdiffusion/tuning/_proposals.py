"""Which candidate to try next.

A proposal of the built-in samplers depends only on the seed and the earlier trials, so a search
that is stopped and continued tries the same candidates as one that is not.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.samplers import TPESampler
from optuna.trial import FrozenTrial, TrialState, create_trial
from scipy.stats import qmc

from skdiffusion.tuning._branch import Branch, Candidate, Point
from skdiffusion.tuning._space import Space
from skdiffusion.tuning._studies import study_of

SAMPLERS = ("tpe", "random", "grid")
_MOST_SPREAD_TRIALS = 10
_REDRAWS = 30
_LARGEST_GRID = 100_000
_LARGEST_LISTED = 1000
#: Where in its stable range a time step starts. A large one needs the fewest steps.
_LARGE_STEP = 0.8


class Proposer:
    """Shares the trials among the branches, and lets each propose its own candidates."""

    def __init__(self, space: Space, sampler: str, seed: int, X: Any) -> None:
        self._space, self._sampler, self._seed = space, sampler, seed
        self._draws = {each: _Draws(each, sampler, seed, X) for each in space.branches}
        self._candidates: dict[int, Candidate | None] = {}

    @property
    def size(self) -> float:
        """How many candidates there are."""
        return sum(draws.size for draws in self._draws.values())

    def warnings(self) -> list[str]:
        dropped = sum(draws.n_unstable for draws in self._draws.values())
        if self._sampler != "grid" or not dropped:
            return []
        return [
            f"{dropped} of the grid's {self.size + dropped} runs were left out, because their dt "
            "is above the stability limit. Set allow_unstable=True to run them."
        ]

    def propose(self, study: Study, trials: Sequence[FrozenTrial]) -> Candidate | None:
        """Return a new candidate, or None if all have been tried."""
        histories = self._histories(trials)
        branches = [b for b, tried in histories.items() if self._draws[b].has_more(tried)]
        if not branches:
            return None
        branch = self._next_branch(branches, histories, len(trials))
        rng = np.random.default_rng([self._seed, len(trials)])
        own = study if len(histories) == 1 else None
        return Candidate(branch, self._draws[branch].draw(histories[branch], own, rng))

    def complete(self, start: Candidate) -> Candidate:
        """Give a starting point the middle of each range that it says nothing of."""
        return Candidate(start.branch, self._draws[start.branch].middle(start.point))

    def _histories(self, trials: Sequence[FrozenTrial]) -> dict[Branch, "_History"]:
        histories: dict[Branch, _History] = {branch: [] for branch in self._draws}
        for trial in trials:
            if self._candidates.get(trial.number) is None:
                self._candidates[trial.number] = self._space.read(trial.params)
            if candidate := self._candidates[trial.number]:
                histories[candidate.branch].append((candidate.point, trial))
        return histories

    def _next_branch(
        self, branches: list[Branch], histories: dict[Branch, "_History"], number: int
    ) -> Branch:
        """They take turns. Once TPE has seen each, the leader gets every second trial as well."""
        if self._sampler == "grid":
            return branches[0]
        is_explored = all(len(histories[b]) >= self._draws[b].n_spread for b in branches)
        if self._sampler == "tpe" and is_explored and number % 2:
            return max(branches, key=lambda branch: _best_value(histories[branch]))
        return min(branches, key=lambda branch: len(histories[branch]))


_History = list[tuple[Point, FrozenTrial]]


def _best_value(history: _History) -> float:
    complete = (trial for _, trial in history if trial.state == TrialState.COMPLETE)
    return max((trial.values[0] for trial in complete), default=-math.inf)


class _Draws:
    """One branch's distinct points, none with a time step above its own stability limit."""

    def __init__(self, branch: Branch, sampler: str, seed: int, X: Any) -> None:
        self._branch, self._sampler, self._X, self._axes = branch, sampler, X, branch.sampled
        self.n_unstable = 0
        self._grid = self._finite_grid()
        self._n_passed = 0
        if self._grid == []:
            raise ValueError(self._instability(next(self._product())))
        if self._grid is None:
            # Raises now if no time step is stable.
            self._new_point(self._at([0.0] * len(self._axes)), [], np.random.default_rng(seed))
        self.n_spread = min(2 + 2 * len(self._axes), _MOST_SPREAD_TRIALS)
        halton = qmc.Halton(max(len(self._axes), 1), seed=seed)
        self._spread = halton.random(self.n_spread).tolist()

    @property
    def size(self) -> float:
        return math.inf if self._grid is None else len(self._grid)

    def has_more(self, history: _History) -> bool:
        return len(history) < self.size or self._untried(history) is not None

    def draw(self, history: _History, study: Study | None, rng: np.random.Generator) -> Point:
        """`study` is the search's own, if all of its trials are of this branch."""
        if self._sampler == "grid":
            return self._untried(history) or {}
        if self._sampler == "tpe" and not history:
            point = self.middle({})
        elif self._sampler == "tpe" and len(history) < self.n_spread:
            point = self._at(self._spread[len(history)])
        else:
            point = self._at(rng.random(len(self._axes)).tolist())
            if self._sampler == "tpe":
                point |= self._ask_tpe(study or self._study_of(history), rng)
        return self._new_point(point, history, rng)

    def middle(self, given: Point) -> Point:
        point = self._at([0.5] * len(self._axes)) | given
        for name in self._branch.time_steps:
            limit = self._branch.step_limit(name, point, self._X)
            stable = self._axes[name].up_to(limit)
            if name not in given and stable is not None and math.isfinite(limit):
                point[name] = stable.at(_LARGE_STEP)
        return point

    def _ask_tpe(self, study: Study, rng: np.random.Generator) -> Point:
        seed = int(rng.integers(2**32))
        sampler = TPESampler(seed=seed, n_startup_trials=1, constant_liar=False)
        varying: Any = {
            n: a.distribution for n, a in self._axes.items() if not a.distribution.single()
        }
        return sampler.sample_relative(study, create_trial(state=TrialState.RUNNING), varying)

    def _study_of(self, history: _History) -> Study:
        distributions: Any = {name: axis.distribution for name, axis in self._axes.items()}
        trials = [
            create_trial(state=t.state, values=t.values, params=point, distributions=distributions)
            for point, t in history
        ]
        n_metrics = max(len(trial.values or [0]) for trial in trials)
        return study_of(trials, n_metrics)

    def _untried(self, history: _History) -> Point | None:
        """Return the first point of the grid that has not been tried."""
        # The latest trials are the likeliest match, so a long grid is not searched through.
        while self._grid and self._n_passed < len(self._grid):
            point = self._grid[self._n_passed]
            if not any(point == tried for tried, _ in reversed(history)):
                return point
            self._n_passed += 1
        return None

    def _new_point(self, point: Point, history: _History, rng: np.random.Generator) -> Point:
        """Make a point stable, and draw others until one is new."""
        for _ in range(_REDRAWS):
            stable = self._stabilised(point, rng)
            if stable is not None and all(stable != tried for tried, _ in history):
                return stable
            point = self._at(rng.random(len(self._axes)).tolist())
        if self._grid:
            return self._untried(history) or {}
        if stable is None:
            raise ValueError(self._instability(point))
        return stable

    def _at(self, fractions: Sequence[float]) -> Point:
        pairs = zip(self._axes.items(), fractions, strict=False)
        return {name: axis.at(fraction) for (name, axis), fraction in pairs}

    def _stabilised(self, point: Point, rng: np.random.Generator) -> Point | None:
        for name in self._branch.unstable(point, self._X):
            stable = self._axes[name].up_to(self._branch.step_limit(name, point, self._X))
            if stable is None:
                return None
            point = point | {name: stable.at(rng.random())}
        return point

    def _instability(self, point: Point) -> str:
        name = (self._branch.unstable(point, self._X) or self._branch.time_steps)[0]
        return (
            f"Every {name} in {self._axes[name]} is above the stability limit of "
            f"{self._branch.step_limit(name, point, self._X):.4g}. "
            "Search smaller values, or set allow_unstable."
        )

    def _values(self) -> list[Any]:
        return [a.grid() if self._sampler == "grid" else a.every() for a in self._axes.values()]

    def _product(self) -> Iterator[Point]:
        for labels in itertools.product(*self._values()):
            yield dict(zip(self._axes, labels, strict=True))

    def _finite_grid(self) -> list[Point] | None:
        size = math.prod(math.inf if each is None else len(each) for each in self._values())
        if size > _LARGEST_GRID and self._sampler == "grid":
            raise ValueError(
                f"The grid has {size:,} points, and the limit is {_LARGEST_GRID:,}. "
                'List fewer values, or use the sampler "tpe".'
            )
        # Other samplers need the list only to know when they have tried everything.
        if size > _LARGEST_LISTED and self._sampler != "grid":
            return None
        grid = [point for point in self._product() if not self._branch.unstable(point, self._X)]
        self.n_unstable = int(size) - len(grid)
        return grid
