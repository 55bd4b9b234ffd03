"""Filter a sample that is never in memory whole, one region at a time.

Dask arrays and streamed files both come here. They choose the regions and fetch the pixels; this
knows how much to fetch around a region for the result to be exact.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from skdiffusion._base.plan import Plan, Span
from skdiffusion._gate import Array, check_values
from skdiffusion.numerics._internal import Shape, Window

if TYPE_CHECKING:
    from skdiffusion._base.transformer import ImageTransformer

Region = tuple[slice, ...]
#: Returns a spatial region, as a stack.
Reader = Callable[[Region], Array]


@dataclass(frozen=True)
class TiledWork:
    """A filter whose automatic values are settled for a sample of shape `extent`."""

    plan: Plan
    extent: Shape
    allow_nan: bool
    n_threads: int | None

    @classmethod
    def settle(cls, estimator: "ImageTransformer", sample: Any) -> "TiledWork":
        """For a sample shaped (channels, *spatial), which may be a Dask array."""
        estimator._check_shape(sample.shape)
        plan = estimator._plan(sample)
        return cls(plan, sample.shape[1:], estimator._omits_nan, estimator.n_threads)

    @property
    def values(self) -> Mapping[str, Any]:
        return self.plan.values

    def halo(self, span: Span) -> Shape:
        return self.plan.halo(self._within(span), len(self.extent))

    def compute(self, read: Reader, region: Region, span: Span, halo: Shape) -> Array:
        """These steps' result in a region. Steps past the end of the plan change nothing."""
        axes = list(zip(region, halo, self.extent, strict=True))
        outer = tuple(slice(max(r.start - h, 0), min(r.stop + h, n)) for r, h, n in axes)
        origin = tuple(part.start for part in outer)
        stack = check_values(read(outer), self.allow_nan, "The image")
        window = Window(origin, self.extent)
        result = self.plan.run(stack, self._within(span), self.n_threads, window)
        kept: Any = (slice(r.start - o, r.stop - o) for r, o in zip(region, origin, strict=True))
        return result[(..., *kept)]

    def _within(self, span: Span) -> Span:
        return min(span[0], self.plan.n_steps), min(span[1], self.plan.n_steps)
