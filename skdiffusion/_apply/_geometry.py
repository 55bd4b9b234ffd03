"""Decide what an array's axes mean, from its file and from what the user set."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from skdiffusion.io import Image
from skdiffusion.io._internal import SPACE, check_axes

_MOST_AUTO_CHANNELS = 4
# Headers round voxel sizes to single precision or a few digits.
_SAME_SIZE = 1e-4


@dataclass(frozen=True)
class Geometry:
    shape: tuple[int, ...]
    axes: str
    guessed: bool
    sizes: tuple[float | None, ...]  # the physical step along each axis, where known
    unit: str | None

    @classmethod
    def of(cls, image: Image) -> Self:
        sizes = tuple(map(image.voxel_size.get, image.axes))
        return cls(image.pixels.shape, image.axes, image._metadata.axes_guessed, sizes, image.unit)

    @property
    def space(self) -> list[int]:
        return [i for i, axis in enumerate(self.axes) if axis in SPACE]

    @property
    def channel(self) -> int | None:
        return self.axes.index("C") if "C" in self.axes else None

    @property
    def separate(self) -> list[int]:
        """The axes along which samples lie side by side."""
        return [i for i, axis in enumerate(self.axes) if axis in "TN"]

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size in units of its shortest edge, so that parameters stay in pixels."""
        sizes = [self.sizes[i] for i in self.space]
        finest = min(filter(None, sizes), default=1.0)
        steps = tuple(float(f"{(size or finest) / finest:.6g}") for size in sizes)
        return None if all(math.isclose(h, 1, rel_tol=_SAME_SIZE) for h in steps) else steps

    def with_axes(self, axes: str | None) -> Self:
        if axes is None:
            return self
        check_axes(axes, self.shape)
        return replace(self, axes=axes, guessed=False)

    def with_voxel_size(self, given: tuple[float, ...] | None) -> Self:
        if given is None:
            return self
        if len(given) not in (1, len(self.space)):
            letters = "".join(self.axes[i] for i in self.space)
            raise ValueError(
                f"--spacing has {len(given)} values, but the spatial axes are {letters}. "
                "Give one for each, or name other axes with --axes."
            )
        by_axis = dict(zip(self.space, given * len(self.space), strict=False))
        return replace(self, sizes=tuple(map(by_axis.get, range(len(self.axes)))), unit=None)

    def for_filter(self, fixed: dict[str, Any]) -> Self:
        """Follow an ndim or channel_axis that the user set."""
        ndim, result = fixed.get("ndim"), self
        if ndim is not None and self.guessed:
            result = self._as_in_python(ndim, fixed.get("channel_axis", "auto"))
        elif ndim is not None:
            result = self._with_ndim(ndim)
        if "channel_axis" in fixed:
            result = result._with_channel_axis(fixed["channel_axis"])
        return result if ndim is not None or "spacing" in fixed else result._without_flat_axis()

    def _as_in_python(self, ndim: int, channel_axis: int | str | None) -> Self:
        """Read the axes as `transform` would."""
        if channel_axis == "auto":
            is_short = self.shape[-1] <= _MOST_AUTO_CHANNELS
            channel_axis = -1 if 1 < ndim < len(self.shape) and is_short else None
        letters = list(SPACE[-ndim:])
        if isinstance(channel_axis, int) and -ndim - 1 <= channel_axis <= ndim:
            letters.insert(channel_axis % (ndim + 1), "C")
        if len(letters) > len(self.shape) or (channel_axis is not None and "C" not in letters):
            raise ValueError(
                f"ndim={ndim} and channel_axis={channel_axis} do not fit an image with axes "
                f"{self.axes} and shape {self.shape}."
            )
        return replace(self, axes="".join(letters).rjust(len(self.shape), "N"))

    def _with_ndim(self, ndim: int) -> Self:
        letters = list(self.axes)
        for i in sorted(self.space, key=lambda i: SPACE.index(self.axes[i]))[:-ndim]:
            letters[i] = "N"
        unused = [letter for letter in reversed(SPACE) if letter not in letters]
        missing = max(ndim - len(self.space), 0)
        if missing > len(self.separate):
            raise ValueError(f"ndim={ndim} does not fit an image with axes {self.axes}.")
        for i, letter in zip(self.separate[::-1], unused[:missing], strict=False):
            letters[i] = letter
        return replace(self, axes="".join(letters))

    def _with_channel_axis(self, channel_axis: int | None) -> Self:
        if channel_axis is None and self.guessed:
            return self._as_in_python(len(self.space), None)
        if channel_axis is None:
            return replace(self, axes=self.axes.replace("C", "N"))
        sample = [axis for axis in self.axes if axis not in "TN"]
        if -len(sample) <= channel_axis < len(sample) and sample[channel_axis] == "C":
            return self
        is_volume = len(self.space) == 3 and len(self.shape) > 3
        return self._as_in_python(3 if is_volume else min(len(self.space), 2), channel_axis)

    def _without_flat_axis(self) -> Self:
        """A volume of one slice is a picture."""
        flat = [i for i in self.space if self.shape[i] == 1]
        if len(self.space) < 3 or not flat:
            return self
        return replace(self, axes=self.axes.replace(self.axes[flat[0]], "N"))
