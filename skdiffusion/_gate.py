"""The input gate: from whatever X a user has to checked stacks, and back again.

A stack is a view shaped (samples, channels, *spatial) in the user's own dtype and memory order.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skdiffusion.numerics._internal import largest_magnitude

Array = NDArray[Any]

_MOST_AUTO_CHANNELS = 4
_NAMES = {1: "signal", 2: "image", 3: "volume"}
_TABLE_ADVICE = (
    "If its rows are flattened images, give image_shape=(height, width); "
    "if they are signals, give ndim=1."
)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """float32 where that holds the input exactly, otherwise float64."""
    is_narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if is_narrow else np.float64)


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask array, without importing Dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def has_nan(array: Array) -> bool:
    return array.dtype.kind == "f" and bool(np.isnan(array.min()))


def is_table(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "__array__")


@dataclass(frozen=True)
class Part:
    """One array of X, and how it was turned into a stack."""

    stack: Array
    is_single: bool
    channel_axis: int | None  # within one sample
    is_flat: bool = False

    def restore(self, stack: Array) -> Array:
        """Give a result the axes of the input."""
        if self.channel_axis is None:
            array = stack[:, 0]
        else:
            array = _move_axis(stack, 1, self.channel_axis + 1)
        if self.is_flat:
            return array.reshape(len(array), -1)
        return array[0] if self.is_single else array


@dataclass(frozen=True)
class Batch:
    """All of X."""

    parts: list[Part]
    container: type | None = None  # list, tuple or ndarray (of objects) if X was a sequence

    @property
    def is_single(self) -> bool:
        return self.container is None and self.parts[0].is_single

    @property
    def samples(self) -> list[Array]:
        """Each sample, shaped (channels, *spatial)."""
        return [sample for part in self.parts for sample in part.stack]

    @property
    def originals(self) -> list[Array]:
        """Each sample in the user's order of axes."""
        shaped = [replace(part, is_single=False, is_flat=False) for part in self.parts]
        return [sample for part in shaped for sample in part.restore(part.stack)]

    @property
    def channel_axes(self) -> list[int | None]:
        return [part.channel_axis for part in self.parts for _ in range(len(part.stack))]

    def restore(self, stacks: Sequence[Array], *, without_channels: bool = False) -> Any:
        """Put one result for each part into the container that X came in."""
        parts = [replace(p, channel_axis=None) if without_channels else p for p in self.parts]
        arrays = [part.restore(stack) for part, stack in zip(parts, stacks, strict=True)]
        if self.container is np.ndarray:
            return np.fromiter(arrays, object, len(arrays))
        return arrays[0] if self.container is None else self.container(arrays)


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
        self, X: Any, *, allow_nan: bool = False, name: str = "X", n_threads: int | None = 1
    ) -> Batch:
        """Check X and view it as stacks. A Dask array is computed."""
        if is_table(X) and self.ndim != 1 and self.image_shape is None:
            raise self.table_error(name)
        if not self._is_sequence_of_samples(X):
            return Batch([self.split(check_values(X, allow_nan, name, n_threads), name)])
        parts = []
        for index, item in enumerate(X):
            label = f"{name}[{index}]"
            parts.append(
                self.split(
                    check_values(item, allow_nan, label, n_threads), label, must_be_single=True
                )
            )
        kind = next(kind for kind in (list, tuple, np.ndarray) if isinstance(X, kind))
        return Batch(parts, kind)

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
        return Part(_move_axis(stack, axis % rank + 1, 1), is_single, int(axis % rank), is_flat)

    def _is_sequence_of_samples(self, X: Any) -> bool:
        if isinstance(X, np.ndarray):
            return X.dtype == object and X.ndim == 1 and X.size > 0 and np.ndim(X[0]) > 0
        if not isinstance(X, list | tuple) or not X or self.image_shape is not None:
            return False
        if not isinstance(X[0], list | tuple):
            return np.ndim(X[0]) >= self.ndim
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


def _move_axis(array: Array, source: int, destination: int) -> Array:
    order = list(range(array.ndim))
    order.insert(destination, order.pop(source))
    return array.transpose(order)


def _unflatten(array: Array, image_shape: tuple[int, ...], name: str) -> Array:
    n_pixels = math.prod(image_shape)
    if array.ndim != 2 or array.shape[1] != n_pixels:
        raise ValueError(
            f"image_shape={image_shape} needs {name} of shape (n_samples, {n_pixels}), "
            f"but it has shape {array.shape}."
        )
    return array.reshape(len(array), *image_shape)


def check_values(X: Any, allow_nan: bool, name: str = "X", n_threads: int | None = 1) -> Array:
    """X as an array of real, finite numbers."""
    if hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse, but filters need dense data. Use {name}.toarray().")
    if isinstance(X, np.ma.MaskedArray):
        if not allow_nan:
            raise ValueError(
                f'{name} is a masked array. Fill it, or use nan_policy="omit", '
                "which every denoiser takes."
            )
        check_dtype(X.dtype, name)
        X = np.ma.filled(X.astype(working_dtype(X.dtype)), np.nan)
    if X is None or isinstance(X, str | bytes) or hasattr(X, "__fspath__"):
        raise TypeError(
            f"{name} must be an array of numbers, not {X!r}. "
            "To read a file, use skdiffusion.io.read_image."
        )
    array = np.asarray(X)
    if array.dtype == object:
        try:
            array = array.astype(np.float64)
        except TypeError as error:
            raise TypeError(f"{name} must be an array or a list of arrays: {error}") from None
    check_dtype(array.dtype, name)
    if array.dtype.kind == "f" and array.size:
        _check_finite(array, allow_nan, name, n_threads)
    return array


def check_dtype(dtype: np.dtype, name: str = "X") -> None:
    if dtype.kind == "c":
        raise ValueError(
            f"Complex data not supported. Filter the real and imaginary parts of {name} apart."
        )
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold numbers, but its dtype is {dtype}.")


def _check_finite(array: Array, allow_nan: bool, name: str, n_threads: int | None) -> None:
    peak, is_finite = largest_magnitude(array, n_threads)
    if not (is_finite or allow_nan or math.isinf(peak)):
        raise ValueError(
            f'{name} contains NaN. Fill it in, or use nan_policy="omit", '
            "which every denoiser takes."
        )
    if math.isinf(peak):
        raise ValueError(f"{name} contains infinity.")
    dtype = working_dtype(array.dtype)
    largest = 1e17 if dtype == np.float32 else 1e150
    if peak > largest:
        raise ValueError(
            f"{name} contains a value of magnitude {peak:.3g}, whose square overflows {dtype}. "
            f"Scale it below {largest:g}, or mark no-data values as NaN."
        )
