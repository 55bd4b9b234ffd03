"""The parts of an estimator that a report runs."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from skdiffusion._gate import Layout
from skdiffusion.filters import AddNoise, FeatureBank, Flatten, ImageTransformer
from skdiffusion.tuning._internal import predicts, steps_of


class _Chain(Pipeline):
    """Steps that each say for themselves whether they need a fit."""

    def __sklearn_is_fitted__(self) -> bool:
        return True


def _chain(steps: list[Any]) -> Any:
    return _Chain([(str(place), step) for place, step in enumerate(steps or ["passthrough"])])


def flat_steps(estimator: Any) -> list[Any]:
    return list(steps_of(estimator).values())


def step_names(estimator: Any) -> tuple[str, ...]:
    return tuple(type(step).__name__ for step in flat_steps(estimator))


def name_chains(chains: Sequence[tuple[str, ...]]) -> tuple[str, list[str]]:
    """Return a title for these chains of steps, and a name for each that omits what all share."""
    if len(chains) == 1:
        name = " → ".join(chains[0]) or "passthrough"
        return name, [name]
    first = _shared_start(chains)
    last = _shared_start([chain[len(first) :][::-1] for chain in chains])[::-1]
    middles = [chain[len(first) : len(chain) - len(last)] for chain in chains]
    names = [" → ".join(middle) or "passthrough" for middle in middles]
    is_short = len(names) <= 3 and max(map(len, middles)) == 1
    choice = f"{', '.join(names[:-1])} or {names[-1]}" if is_short else f"{len(names)} alternatives"
    return " → ".join([*first, choice, *last]), names


def _shared_start(chains: Sequence[tuple[str, ...]]) -> list[str]:
    columns = takewhile(lambda names: len(set(names)) == 1, zip(*chains, strict=False))
    return [names[0] for names in columns]


def adds_noise(estimator: Any) -> bool:
    return any(isinstance(step, AddNoise) for step in flat_steps(estimator))


def image_steps(estimator: Any) -> tuple[Any, Any]:
    """Return the steps that make the noisy images, and those that filter them.

    The first are those up to an `AddNoise`, and most often none. The second end before a
    classifier and the steps that prepare its input.
    """
    steps = flat_steps(estimator)
    if predicts(estimator):
        steps = list(takewhile(_makes_pictures, steps)) or steps
    if any(predicts(step) or not hasattr(step, "transform") for step in steps):
        raise TypeError(
            f"{type(estimator).__name__} does not filter images, so there are no pictures to "
            "show. Leave out noisy and clean."
        )
    start = max((i + 1 for i, step in enumerate(steps) if isinstance(step, AddNoise)), default=0)
    is_whole = start == 0 and len(steps) == 1 and steps[0] is estimator
    return _chain(steps[:start]), estimator if is_whole else _chain(steps[start:])


def _makes_pictures(step: Any) -> bool:
    return isinstance(step, ImageTransformer) and not isinstance(step, FeatureBank | Flatten)


def labels_pixels(estimator: Any, one_image: Any) -> bool:
    """Whether a fitted estimator predicts a label for each pixel, and not one for each image."""
    takes_images = any(isinstance(step, ImageTransformer) for step in flat_steps(estimator))
    try:
        return takes_images and predicts(estimator) and len(estimator.predict(one_image)) > 1
    except NotFittedError:
        return False


def label_pixels(estimator: Any, X: Any, layout: Layout) -> list[np.ndarray]:
    """Return a pixel classifier's labels as an image for each of X."""
    shapes = [sample.shape[1:] for sample in layout.read(X, allow_nan=True).samples]
    pieces = np.split(estimator.predict(X), np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
