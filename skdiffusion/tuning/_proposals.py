"""Which candidate to try next.

A proposal depends only on the seed and the earlier trials, so a search that is stopped and
continued tries the same candidates as one that is not.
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

from skdiffusion.tuning._space import Point, Space

SAMPLERS = ("tpe", "random", "grid")
_MOST_SPREAD_TRIALS = 10
_REDRAWS = 30
_LARGEST_GRID = 100_000


class Proposer:
    """Proposes distinct candidates, none with a time step above its own stability limit."""

    def __init__(self, space: Space, sampler: str, seed: int, X: Any) -> None:
        self._space, self._sampler, self._seed, self._X = space, sampler, seed, X
        self._axes = space.sampled
        self._limits: dict[tuple[Any, ...], float] = {}
        self.distributions: dict[str, Any] = {n: a.distribution for n, a in self._axes.items()}
        self._grid = self._finite_grid()
        if self._grid == []:
            raise ValueError(self._instability(next(self._product())))
        if self._grid is None:
            # Raises now if no time step is stable.
            self._new_point(self._at([0.0] * len(self._axes)), [], np.random.default_rng(seed))
        halton = qmc.Halton(max(len(self._axes), 1), seed=seed)
        self._spread = halton.random(min(2 + 2 * len(self._axes), _MOST_SPREAD_TRIALS)).tolist()

    @property
    def size(self) -> float:
        """How many candidates there are."""
        return math.inf if self._grid is None else len(self._grid)

    def propose(self, study: Study, trials: Sequence[FrozenTrial]) -> Point:
        """Return a new candidate. There must be fewer trials than `size`."""
        if self._sampler == "grid" and self._grid:
            return self._grid[len(trials)]
        rng = np.random.default_rng([self._seed, len(trials)])
        point = self._first_draw(study, len(trials), rng)
        return self._new_point(point, [trial.params for trial in trials], rng)

    def _new_point(self, point: Point, tried: Sequence[Point], rng: np.random.Generator) -> Point:
        """Make a point stable, and draw others until one is new."""
        for _ in range(_REDRAWS):
            stable = self._stabilised(point, rng)
            if stable is not None and stable not in tried:
                return stable
            point = self._at(rng.random(len(self._axes)).tolist())
        if self._grid:
            return next(point for point in self._grid if point not in tried)
        if stable is None:
            raise ValueError(self._instability(point))
        return stable

    def _first_draw(self, study: Study, number: int, rng: np.random.Generator) -> Point:
        if self._sampler == "tpe" and number == 0:
            return self._middle()
        if self._sampler == "tpe" and number < len(self._spread):
            return self._at(self._spread[number])
        point = self._at(rng.random(len(self._axes)).tolist())
        if self._sampler == "tpe":
            seed = int(rng.integers(2**32))
            sampler = TPESampler(seed=seed, n_startup_trials=1, constant_liar=False)
            varying = {n: each for n, each in self.distributions.items() if not each.single()}
            point |= sampler.sample_relative(study, create_trial(state=TrialState.RUNNING), varying)
        return point

    def _at(self, fractions: Sequence[float]) -> Point:
        pairs = zip(self._axes.items(), fractions, strict=False)
        return {name: axis.at(fraction) for (name, axis), fraction in pairs}

    def _middle(self) -> Point:
        """The middle of every range, but for a large time step, which needs the fewest steps."""
        point = self._at([0.5] * len(self._axes))
        for name in self._space.time_steps:
            limit = self._limit(name, point)
            stable = self._axes[name].up_to(limit)
            if stable is not None and math.isfinite(limit):
                point[name] = stable.at(0.8)
        return point

    def _limit(self, name: str, point: Point) -> float:
        key = (name, *(point[other] for other in self._axes if other not in self._space.time_steps))
        if key not in self._limits:
            self._limits[key] = self._space.step_limit(name, point, self._X)
        return self._limits[key]

    def _unstable(self, point: Point) -> list[str]:
        return [
            name
            for name in self._space.time_steps
            if isinstance(point[name], int | float) and point[name] > self._limit(name, point)
        ]

    def _stabilised(self, point: Point, rng: np.random.Generator) -> Point | None:
        for name in self._unstable(point):
            stable = self._axes[name].up_to(self._limit(name, point))
            if stable is None:
                return None
            point = point | {name: stable.at(rng.random())}
        return point

    def _instability(self, point: Point) -> str:
        name = (self._unstable(point) or self._space.time_steps)[0]
        return (
            f"Every {name} in {self._axes[name]} is above the stability limit of "
            f"{self._limit(name, point):.4g}. Search smaller values, or set allow_unstable."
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
        if size > 1000 and self._sampler != "grid":
            return None
        return [point for point in self._product() if not self._unstable(point)]
