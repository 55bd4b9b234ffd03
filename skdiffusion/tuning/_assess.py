"""Fitting a whole estimator to a task, and scoring it there in full precision."""

import copy
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from skdiffusion._gate import Layout
from skdiffusion.filters import ImageTransformer
from skdiffusion.tuning._ranges import steps_of
from skdiffusion.tuning._task import Task, like


class Assessment(NamedTuple):
    #: Shaped (images, metrics). A score of the whole set, such as accuracy, has one row.
    scores: np.ndarray
    #: The (channels, *spatial) result for each image, if the estimator gives images.
    results: list[np.ndarray]
    seconds_per_image: float


def predicts(estimator: Any) -> bool:
    """Whether it ends in a classifier or a regressor."""
    if not hasattr(estimator, "predict"):
        return False
    return not hasattr(estimator, "transform") or is_classifier(estimator)


def fit(estimator: Any, task: Task) -> Any:
    if not (predicts(estimator) and task.clean):
        return estimator.fit(private(task.X, estimator), task.y)
    # Once a step has made a row of each pixel, the labels are the masks' pixels.
    pixels = np.concatenate([np.ravel(mask) for mask in task.references])
    *steps, last = steps_of(estimator).values()
    X = private(task.X, estimator)
    for step in steps:
        X = step.fit_transform(X, pixels if len(X) == len(pixels) else task.y)
    last.fit(X, pixels if len(X) == len(pixels) else task.y)
    return estimator


def assess(fitted: Any, task: Task) -> Assessment:
    if predicts(fitted) and task.clean:
        labels, seconds = _timed(fitted.predict, task.X)
        if len(labels) == sum(np.size(mask) for mask in task.references):
            return Assessment(*_score_pixels(fitted, task, labels), seconds / len(task))
    if predicts(fitted) or any(metric.needs_estimator for metric in task.metrics):
        scores, seconds = _timed(_score_whole, fitted, task)
        return Assessment(np.array([scores]), [], seconds / len(task) / len(scores))
    output, seconds = _timed(fitted.transform, private(task.X, fitted))
    outputs = task.inputs if task.estimated else [output]
    for step in steps_of(fitted).values() if task.estimated else ():
        outputs = transform_all(step, outputs)
    results = task.read(outputs)
    scores = [task.score(image, each) for image, each in enumerate(results)]
    return Assessment(np.array(scores), [each[0] for each in results], seconds / len(task))


def private(X: Any, step: Any) -> Any:
    """Other people's transformers may work in place, as scikit-learn's do with copy=False."""
    return X if isinstance(step, ImageTransformer) else copy.deepcopy(X)


def transform_all(step: Any, inputs: Sequence[Any]) -> list[Any]:
    """Transform a task's inputs: the images and, for an estimate, their perturbed copies."""
    if len(inputs) == 1 or not _is_automatic(step):
        return [step.transform(private(each, step)) for each in inputs]
    layout, results = Layout.of(step), []
    batches = (layout.read(each, allow_nan=True).originals for each in inputs)
    for originals in zip(*batches, strict=True):
        settled = for_sample(step, originals)
        results.append([settled.transform(original) for original in originals])
    return [like(inputs[0], each, layout) for each in zip(*results, strict=True)]


def for_sample(step: Any, originals: Sequence[np.ndarray]) -> Any:
    """Adapt a step to one unflattened sample and its perturbed copy, if there is one."""
    step = copy.copy(step)
    step.image_shape = None
    # A risk estimate compares two runs of one filter, so both need the same automatic values.
    if len(originals) > 1 and _is_automatic(step):
        step.set_params(**step.estimate_params(originals[0]))
    return step


def _is_automatic(step: Any) -> bool:
    if not (isinstance(step, ImageTransformer) and hasattr(step, "estimate_params")):
        return False
    params: Mapping[str, Any] = step.get_params(deep=False)
    return any(
        isinstance(value, str) and value == "auto" and name not in ("channel_axis", "dt")
        for name, value in params.items()
    )


def _timed(function: Any, *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def _score_whole(fitted: Any, task: Task) -> list[float]:
    scores = []
    for metric in task.metrics:
        if metric.of_image is not None and not predicts(fitted):
            raise ValueError("A score of (estimator, X, y) cannot be mixed with those of images.")
        if metric.of_estimator is None:
            raise ValueError(f"{metric.name} cannot be computed here, since it compares images.")
        scores.append(float(metric.of_estimator(fitted, private(task.X, fitted), task.y)))
    return scores


def _score_pixels(fitted: Any, task: Task, labels: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Score a classifier of pixels on each image."""
    masks = task.references
    pieces = np.split(np.asarray(labels), np.cumsum([mask.size for mask in masks])[:-1])
    images = [piece.reshape(mask.shape) for piece, mask in zip(pieces, masks, strict=True)]
    scores = []
    for original, mask, image in zip(task.noisy.originals, masks, images, strict=True):
        # A scorer may ask for probabilities, which the labels do not hold.
        X = like(task.X, [original], task.layout)
        scores.append(
            [
                metric.of_estimator(fitted, X, mask.ravel())
                if metric.takes_rows and metric.of_estimator
                else metric.compare(mask, image)
                for metric in task.metrics
            ]
        )
    return np.array(scores, float), [image[None] for image in images]
