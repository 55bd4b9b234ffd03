"""Running a candidate on the images of a task, with as little work as gives the same result."""

import copy
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skdiffusion._base import stage_views
from skdiffusion._gate import Layout
from skdiffusion.filters import ImageTransformer
from skdiffusion.tuning._space import Point, Space, steps_of
from skdiffusion.tuning._task import Task, channels_first, like

Stream = Iterator[Sequence[np.ndarray]]
"""One image's results, as `Task.score` takes them, at each step count in turn."""


class Runner:
    """Runs candidates, and keeps the latest output of each step before the last."""

    def __init__(self, space: Space, task: Task) -> None:
        self._space, self._task = space, task
        self._outputs: list[tuple[Point, list[Any]]] = []

    def streams(self, point: Point, counts: Sequence[int] | None) -> list[Stream]:
        """Start a candidate. A filter of ours does no work until its results are asked for."""
        params = self._space.params(point)
        candidate = self._space.build({name: params[name] for name in point})
        steps = list(steps_of(candidate).items())
        inputs = self._task.inputs
        if not steps:
            return [iter([results]) for results in self._task.read(inputs)]
        for depth, (_, step) in enumerate(steps[:-1]):
            later = tuple(prefix for prefix, _ in steps[depth + 1 :])
            key = {name: label for name, label in point.items() if not name.startswith(later)}
            if depth >= len(self._outputs) or self._outputs[depth][0] != key:
                del self._outputs[depth:]
                self._outputs.append((key, self._fit_transform(step, inputs)))
            inputs = self._outputs[depth][1]

        last = steps[-1][1]
        if not isinstance(last, ImageTransformer):
            return [iter([each]) for each in self._task.read(self._fit_transform(last, inputs))]
        batches = [
            self._task.noisy
            if each is self._task.X and Layout.of(last) == self._task.layout
            else Layout.of(last).read(each, allow_nan=True)
            for each in inputs
        ]
        return [
            _stream(last, [batch.originals[image] for batch in batches], axis, counts)
            for image, axis in enumerate(batches[0].channel_axes)
        ]

    def _fit_transform(self, step: Any, inputs: Sequence[Any]) -> list[Any]:
        if isinstance(step, ImageTransformer):
            return _transform(step, inputs)
        step.fit(_private(inputs[0]), self._task.y)
        return _transform(step, inputs)


def assess(fitted: Any, task: Task) -> tuple[list[list[float]], list[np.ndarray], float]:
    """Return a fitted estimator's exact scores, its results, and its seconds per image."""
    X = task.X if isinstance(fitted, ImageTransformer) else _private(task.X)
    start = time.perf_counter()
    outputs = [fitted.transform(X)]
    seconds = (time.perf_counter() - start) / len(task)
    if task.estimated:
        outputs = task.inputs
        for step in steps_of(fitted).values():
            outputs = _transform(step, outputs)
    results = task.read(outputs)
    scores = [task.score(image, each) for image, each in enumerate(results)]
    return scores, [each[0] for each in results], seconds


def fit(estimator: Any, task: Task) -> Any:
    X = task.X if isinstance(estimator, ImageTransformer) else _private(task.X)
    estimator.fit(X, task.y)
    return estimator


def _private(X: Any) -> Any:
    """Other people's transformers may work in place, as scikit-learn's do with copy=False."""
    return copy.deepcopy(X)


def _transform(step: Any, inputs: Sequence[Any]) -> list[Any]:
    if not isinstance(step, ImageTransformer):
        return [step.transform(_private(each)) for each in inputs]
    if len(inputs) == 1 or not _automatic(step):
        return [step.transform(each) for each in inputs]
    results = []
    for originals in zip(
        *(Layout.of(step).read(each, allow_nan=True).originals for each in inputs), strict=True
    ):
        settled = _for_sample(step, originals)
        results.append([settled.transform(original) for original in originals])
    return [like(inputs[0], each) for each in zip(*results, strict=True)]


def _stream(
    step: Any, originals: Sequence[np.ndarray], axis: int | None, counts: Sequence[int] | None
) -> Stream:
    if counts is not None:
        step = copy.copy(step)
        step.n_iter = counts[-1]
    step = _for_sample(step, originals)
    if counts is None:
        results = [step.transform(original) for original in originals]
        yield [channels_first(r, axis if r.ndim > step.ndim else None) for r in results]
        return
    # Each stage is scored before the next is asked for, so it need not be copied.
    runs = [stage_views(step, original, counts) for original in originals]
    for stage in zip(*runs, strict=True):
        yield [channels_first(result, axis) for result in stage]


def _automatic(step: Any) -> bool:
    params: Mapping[str, Any] = step.get_params(deep=False)
    return hasattr(step, "estimate_params") and any(
        isinstance(value, str) and value == "auto" and name not in ("channel_axis", "dt")
        for name, value in params.items()
    )


def _for_sample(step: Any, originals: Sequence[np.ndarray]) -> Any:
    """Adapt a step to one unflattened sample and its perturbed copy, if there is one."""
    step = copy.copy(step)
    step.image_shape = None
    # A risk estimate compares two runs of one filter, so both need the same automatic values.
    if len(originals) > 1 and _automatic(step):
        step.set_params(**step.estimate_params(originals[0]))
    return step
