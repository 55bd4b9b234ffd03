"""What the tuner and the command line need to know of a filter, beyond its public methods."""

from collections.abc import Iterable, Iterator
from typing import Any

from skdiffusion._base.evolving import EvolvingFilter
from skdiffusion._base.transformer import ImageTransformer
from skdiffusion.numerics._internal import Evolution


def validate(estimator: object) -> None:
    """Check a filter's parameters. Other people's transformers pass."""
    if isinstance(estimator, ImageTransformer):
        estimator._validate()


def drops_channels(estimator: object) -> bool:
    return isinstance(estimator, ImageTransformer) and estimator._drops_channels


def has_one_plan(estimator: object) -> bool:
    """Whether it is known to choose the same values for all samples of a stack."""
    return isinstance(estimator, ImageTransformer) and not estimator._adapts_to_sample()


def stage_views(estimator: EvolvingFilter, X: Any, steps: Iterable[int]) -> Iterator[Any]:
    """`staged_transform` without its copies: a stage is valid until the next is asked for."""
    return estimator._stages(X, steps, Evolution.view_at)
