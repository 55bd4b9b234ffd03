"""Which axes of X are samples, space and channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from skdiffusion._gate.batch import Batch, Part, move_axis
from skdiffusion._gate.labels import (
    column_of_samples,
    is_xarray,
    unlabelled,
    warn_if_rows_are_times,
    warn_if_space_is_misread,
)
from skdiffusion._gate.objects import Array, count_axes, is_lazy, is_table
from skdiffusion._gate.values import check_dtype, check_values

_MOST_AUTO_CHANNELS = 4
_NAMES = {1: "signal", 2: "image", 3: "volume"}
_TABLE_ADVICE = (
    "If its rows are flattened images, give image_shape=(height, width); "
    "if they are signals, give ndim=1."
)


@dataclass(frozen=True)
class Layout:
    """Which axes of X are samples, space and channels."""

    ndim: int = 2
    channel_axis: int | str | None = "auto"
    image_shape: Sequence[int] | None = None

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """The layout that an estimator expects: that of the first step which states one."""
        return cls(**(_stated_layout(estimator) or {}))

    def read(
        self,
        X: Any,
        *,
        allow_nan: bool = False,
        name: str = "X",
        n_threads: int | None = 1,
        keep_lazy: bool = False,
    ) -> Batch:
        """Check X and view it as stacks. A Dask array is computed, unless it is to be kept."""
        samples = X if self._is_list_of_samples(X) else column_of_samples(X)
        if samples is not None:
            parts = []
            for index, item in enumerate(samples):
                label = f"{name}[{index}]"
                array = check_values(item, allow_nan, label, n_threads)
                parts.append(self._part(item, array, label, must_be_single=True))
            kind = next(kind for kind in (list, tuple, np.ndarray) if isinstance(samples, kind))
            return Batch(parts, kind, X)
        if is_table(X) and self.ndim != 1 and self.image_shape is None:
            raise self.table_error(name)
        if keep_lazy and is_lazy(array := unlabelled(X)):
            check_dtype(array.dtype, name)
            if np.isnan(array.shape).any():
                raise ValueError(
                    f"{name} has chunks of unknown size. Call {name}.compute_chunk_sizes()."
                )
        else:
            array = check_values(X, allow_nan, name, n_threads)
        return Batch([self._part(X, array, name)])

    def table_error(self, name: str = "X") -> ValueError:
        return ValueError(
            f"{name} is a feature table, not one {_NAMES[self.ndim]}. {_TABLE_ADVICE}"
        )

    def split(self, array: Array, name: str = "X", *, must_be_single: bool = False) -> Part:
        """Find the axes of one array. Its values are not looked at, so it may be lazy."""
        if array.size == 0:
            what = "sample(s)" if array.shape[0] == 0 else "feature(s)"
            raise ValueError(
                f"{name} is empty: found 0 {what} (shape={array.shape}) "
                "while a minimum of 1 is required."
            )
        is_flat = self.image_shape is not None
        if self.image_shape is not None:
            array = _unflatten(array, tuple(self.image_shape), name)
        if self.channel_axis == "auto":
            n_beyond = array.ndim - self.ndim - is_flat
            has_channels = (
                self.ndim >= 2 and n_beyond > 0 and array.shape[-1] <= _MOST_AUTO_CHANNELS
            )
        else:
            has_channels = self.channel_axis is not None
        rank = self.ndim + has_channels
        allowed = [rank + 1] if is_flat else [rank] if must_be_single else [rank, rank + 1]
        if array.ndim not in allowed:
            raise self._shape_error(array.shape, name, must_be_single)
        is_single = array.ndim == rank
        stack = array[None] if is_single else array
        if not has_channels:
            return Part(stack[:, None], is_single, None, is_flat)
        axis = self.channel_axis if isinstance(self.channel_axis, int | np.integer) else -1
        if not -rank <= axis < rank:
            raise ValueError(f"channel_axis={axis} is not an axis of a sample with {rank} axes.")
        return Part(move_axis(stack, axis % rank + 1, 1), is_single, int(axis % rank), is_flat)

    def _part(self, given: Any, array: Array, name: str, *, must_be_single: bool = False) -> Part:
        """Split an object's array, and hold the outcome against the object's labels."""
        part = self.split(array, name, must_be_single=must_be_single)
        if self.ndim == 1 and self.channel_axis == "auto" and not (part.is_single or part.is_flat):
            warn_if_rows_are_times(given, name)
        elif self.ndim > 1 and is_xarray(given) and not part.is_flat:
            axes = list(range(not part.is_single, array.ndim))
            if part.channel_axis is not None:
                del axes[part.channel_axis]
            warn_if_space_is_misread(given, axes, name)
        return replace(part, given=given)

    def _is_list_of_samples(self, X: Any) -> bool:
        if not isinstance(X, list | tuple) or not X or self.image_shape is not None:
            return False
        if not isinstance(X[0], list | tuple):
            return count_axes(X[0], "X[0]") >= self.ndim
        try:  # nested lists are one array, unless they are ragged
            np.shape(X)
        except ValueError:
            return True
        return False

    def _shape_error(self, shape: tuple[int, ...], name: str, must_be_single: bool) -> ValueError:
        settings = f"ndim={self.ndim} and channel_axis={self.channel_axis!r}"
        if self.image_shape is not None:
            return ValueError(f"image_shape={self.image_shape} does not fit {settings}.")
        kind = _NAMES[self.ndim]
        expected = f"one {kind}" if must_be_single else f"one {kind} or a stack of them"
        return ValueError(
            f"{name} has shape {shape}, which with {settings} is not {expected}. Use ndim=1 for "
            "signals, ndim=3 for volumes, channel_axis for more than 4 channels or channels first, "
            "and image_shape for flattened rows."
        )


def _stated_layout(estimator: Any) -> dict[str, Any] | None:
    if hasattr(estimator, "ndim"):
        return {f.name: getattr(estimator, f.name, f.default) for f in fields(Layout)}
    inner = [step for _, step in getattr(estimator, "steps", [])]
    if hasattr(estimator, "estimator"):
        inner.append(estimator.estimator)
    return next(filter(None, map(_stated_layout, inner)), None)


def _unflatten(array: Array, image_shape: tuple[int, ...], name: str) -> Array:
    n_pixels = math.prod(image_shape)
    if array.ndim != 2 or array.shape[1] != n_pixels:
        raise ValueError(
            f"image_shape={image_shape} needs {name} of shape (n_samples, {n_pixels}), "
            f"but it has shape {array.shape}."
        )
    return array.reshape(len(array), *image_shape)
