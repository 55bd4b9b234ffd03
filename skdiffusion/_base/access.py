"""What the tuner and the command line need to know of a filter, beyond its public methods."""

from collections.abc import Iterable, Iterator
from typing import Any

from skdiffusion._base.evolving import EvolvingFilter
from skdiffusion._base.plan import Progress
from skdiffusion._base.tiled import TiledWork
from skdiffusion._base.transformer import ImageTransformer


def validate(estimator: object) -> None:
    """Check a filter's parameters. Other people's transformers pass."""
    if isinstance(estimator, ImageTransformer):
        estimator._validate()


def drops_channels(estimator: object) -> bool:
    return isinstance(estimator, ImageTransformer) and estimator._drops_channels


def values_before_added(cls: type) -> dict[str, Any]:
    """What stored filters of this class mean by the parameters that they lack."""
    return cls._values_before_added if issubclass(cls, ImageTransformer) else {}


def fills_gaps(estimator: object) -> bool:
    return isinstance(estimator, ImageTransformer) and estimator._fills_gaps


def has_one_plan(estimator: object) -> bool:
    """Whether it is known to choose the same values for all samples of a stack."""
    return isinstance(estimator, ImageTransformer) and not estimator._adapts_to_sample()


def tiled_work(estimator: ImageTransformer, sample: Any) -> TiledWork:
    """Settle a filter for a sample shaped (channels, *spatial), which may be a Dask array."""
    return estimator._tiled_work(sample)


def stage_views(estimator: EvolvingFilter, X: Any, steps: Iterable[int]) -> Iterator[Any]:
    """`staged_transform` without its copies: a stage is valid until the next is asked for."""
    return estimator._stages(X, steps, Progress.view_at)
