"""Filter a sample that is never in memory whole, one region at a time.

Dask arrays and streamed files both come here. They choose the regions and fetch the pixels; this
knows how much to fetch around a region for the result to be exact.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from skdiffusion._base.periodic import read_around
from skdiffusion._base.plan import Plan, Span
from skdiffusion._gate import Array, check_values
from skdiffusion.numerics._internal import Shape, Window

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

    @property
    def values(self) -> Mapping[str, Any]:
        return self.plan.values

    def halo(self, span: Span) -> Shape:
        return self.plan.halo(self._within(span), len(self.extent))

    def compute(
        self,
        read: Reader,
        region: Region,
        span: Span,
        halo: Shape,
        read_original: Reader | None = None,
    ) -> Array:
        """These steps' result in a region. Steps past the end of the plan change nothing.

        After the first steps, `read` gives their result, and `read_original` the image itself.
        """
        outer, original = self._around(region, halo), None
        if read_original and self.plan.needs_original:
            original = read_around(read_original, outer, self.extent)
        return self.compute_on(read_around(read, outer, self.extent), region, span, halo, original)

    def compute_on(
        self, block: Array, region: Region, span: Span, halo: Shape, original: Array | None = None
    ) -> Array:
        """The same for a region that has been read with its halo."""
        origin = tuple(part.start for part in self._around(region, halo))
        stack = check_values(block, self.allow_nan, "The image")
        window, original = Window(origin, self.extent), stack if original is None else original
        result = self.plan.run(stack, self._within(span), self.n_threads, window, original)
        kept: Any = (slice(r.start - o, r.stop - o) for r, o in zip(region, origin, strict=True))
        return result[(..., *kept)]

    def _around(self, region: Region, halo: Shape) -> Region:
        """A halo ends at the border, unless the region is a part of a periodic axis."""
        outer = []
        for axis, (part, width, length) in enumerate(zip(region, halo, self.extent, strict=True)):
            start, stop = part.start - width, part.stop + width
            wraps = axis in self.plan.periodic and part.stop - part.start < length
            outer.append(slice(start, stop) if wraps else slice(max(start, 0), min(stop, length)))
        return tuple(outer)

    def _within(self, span: Span) -> Span:
        return min(span[0], self.plan.n_steps), min(span[1], self.plan.n_steps)
