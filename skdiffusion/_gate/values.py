"""The values that filters accept, and the precision in which they work on them."""

import math
from typing import Any

import numpy as np

from skdiffusion._gate.objects import Array, as_array, as_numbers
from skdiffusion.numerics._internal import largest_magnitude


def working_dtype(dtype: np.dtype) -> np.dtype:
    """float32 where that holds the input exactly, otherwise float64."""
    is_narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if is_narrow else np.float64)


def has_nan(array: Array) -> bool:
    return array.dtype.kind == "f" and bool(np.isnan(array.min()))


def check_values(X: Any, allow_nan: bool, name: str = "X", n_threads: int | None = 1) -> Array:
    """X as an array of real, finite numbers."""
    array = as_array(X, name)
    if isinstance(array, np.ma.MaskedArray):
        if not allow_nan:
            raise ValueError(
                f'{name} is a masked array. Fill it, or use nan_policy="omit", '
                "which every denoiser takes."
            )
        check_dtype(array.dtype, name)
        array = np.ma.filled(array.astype(working_dtype(array.dtype)), np.nan)
    if array.dtype == object:
        array = as_numbers(array, name)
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
