"""From a config's [[method]] tables to searches."""

import inspect
import itertools
from dataclasses import dataclass
from typing import Any

from optuna.samplers import BaseSampler
from sklearn.pipeline import Pipeline, make_pipeline

from skdiffusion import baselines
from skdiffusion._import_path import resolve
from skdiffusion.study._config import Config, MethodConfig
from skdiffusion.study._steps import Step, ranges_of, read_choices, within
from skdiffusion.tuning._internal import (
    SAMPLERS,
    Alternative,
    Search,
    Settings,
    Task,
    default_ranges,
    steps_of,
)

_DEFAULT_TRIALS = 50


@dataclass
class Method:
    """One entry of the comparison."""

    name: str
    #: For each place in the pipeline, the steps that may stand there.
    places: list[list[Step]]
    table: MethodConfig
    config: Config

    @property
    def is_baseline(self) -> bool:
        steps = itertools.chain(*self.places)
        return all(type(step.estimator).__module__ == baselines.__name__ for step in steps)

    @property
    def n_trials(self) -> int | None:
        search = self.config.search
        has_own_end = search.sampler == "grid" or search.timeout
        return self.table.n_trials or search.n_trials or (None if has_own_end else _DEFAULT_TRIALS)

    def search(self, task: Task) -> Search:
        with within(f"method {self.name!r}"):
            choices = list(itertools.product(*self.places))
            alternatives = [self._alternative(steps, task) for steps in choices]
            return Search(self._estimator(choices[0]), alternatives, task, self._settings())

    def omit_missing_pixels(self) -> None:
        """Have each step that can do so leave them out, unless the config says otherwise."""
        for step in itertools.chain(*self.places):
            if "nan_policy" in step.estimator.get_params().keys() - step.fixed - step.spans.keys():
                step.estimator.set_params(nan_policy="omit")
                step.fixed.add("nan_policy")

    def _estimator(self, steps: tuple[Step, ...]) -> Any:
        if len(self.places) == len(self.places[0]) == 1:
            return steps[0].estimator
        named = make_pipeline(*(step.estimator for step in steps)).steps
        return Pipeline(
            [
                (name if len(place) == 1 else f"step{number}", estimator)
                for number, (place, (name, estimator)) in enumerate(
                    zip(self.places, named, strict=True), 1
                )
            ]
        )

    def _alternative(self, steps: tuple[Step, ...], task: Task) -> Alternative:
        """Check every given value against the images, and add the filters' own ranges."""
        estimator = self._estimator(steps)
        given: dict[str, Any] = {}
        chosen, unset = {}, []
        for prefix, step, place in zip(steps_of(estimator), steps, self.places, strict=True):
            given |= {prefix + name: each for name, each in ranges_of(step, task.X[:1]).items()}
            if len(place) > 1:
                chosen[prefix.removesuffix("__")] = step.estimator
            # A grid is what its author lists: default ranges would multiply its size.
            if not (self.config.search.sampler == "grid" and step.spans):
                names = step.estimator.get_params().keys() - step.fixed - step.spans.keys()
                unset += [prefix + name for name in names]
        return Alternative(given, default_ranges(estimator, task.X, task.y, unset), chosen)

    def _settings(self) -> Settings:
        search, seed = self.config.search, self.config.seed
        return Settings(
            sampler=search.sampler
            if search.sampler in SAMPLERS
            else _sampler(search.sampler, seed),
            n_trials=self.n_trials,
            seed=seed,
            timeout=search.timeout,
            shortcuts=search.shortcuts,
            cv=search.cv,
            initial_params=self.table.initial_params,
            callbacks=[resolve(path) for path in search.callbacks],
        )


def read_methods(config: Config) -> list[Method]:
    methods = [_read_method(table, number, config) for number, table in enumerate(config.method, 1)]
    names = [method.name.casefold() for method in methods]
    for method in methods:
        if names.count(method.name.casefold()) > 1:
            raise ValueError(f"two methods are named {method.name!r}. Give each its own name.")
    return methods


def _read_method(table: MethodConfig, number: int, config: Config) -> Method:
    with within(f"method {table.name or number!r}"):
        places = [read_choices(step, config.data.ndim) for step in table.steps]
        early = places[:-1] if len(places) > 1 else places
        for step in (each.estimator for place in early for each in place):
            if not hasattr(step, "transform"):
                raise ValueError(
                    f"{type(step).__name__} is not a transformer. It can only be the last step, "
                    "after a Flatten."
                )
    names = (" or ".join(type(step.estimator).__name__ for step in place) for place in places)
    return Method(table.name or "+".join(names), places, table, config)


def _sampler(path: str, seed: int) -> BaseSampler:
    """Make a sampler of its own for one search, from a class or a function that returns one."""
    make = resolve(path)
    if not callable(make):
        raise ValueError(f"search.sampler must name an Optuna sampler's class, not {path!r}.")
    return make(seed=seed) if "seed" in inspect.signature(make).parameters else make()
