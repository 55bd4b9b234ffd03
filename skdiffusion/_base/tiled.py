"""What a filter tells Dask about running it tile by tile."""

from collections.abc import Callable
from typing import Any, NamedTuple

from skdiffusion._gate import Array


class TiledJob(NamedTuple):
    #: Lazy samples that share their parameters.
    stack: Any
    #: Filters a stack of tiles, given the keyword `window`.
    function: Callable[..., Array]
    halo: tuple[int, ...]


def cannot_tile(estimator: object, reason: str) -> ValueError:
    return ValueError(
        f"{type(estimator).__name__} cannot be tiled, so it cannot filter this Dask array: "
        f"{reason}. Call X.compute() first if it fits in memory."
    )
