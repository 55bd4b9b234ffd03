"""Store computed values in a file's dtype."""

import numpy as np


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip to the dtype, where `astype` would truncate and wrap around."""
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype, copy=False)
    if dtype.kind == "b":
        return values >= 0.5
    low, high = _bounds(dtype)
    if dtype.kind == "f":
        return np.clip(values, low, high).astype(dtype)
    # The largest integer of a wide type is not a float, and would round up and overflow.
    work = np.result_type(values.dtype, dtype, np.float32)
    top = work.type(high)
    rounded = np.rint(values, dtype=work)
    np.clip(rounded, low, top if int(top) == high else np.nextafter(top, work.type(0)), out=rounded)
    return rounded.astype(dtype)


def count_clipped(values: np.ndarray, dtype: np.dtype) -> int:
    """Count the values that `cast` moves by more than rounding."""
    if np.can_cast(values.dtype, dtype):
        return 0
    low, high = _bounds(dtype)
    return int(np.count_nonzero(values < low - 0.5) + np.count_nonzero(values > high + 0.5))


def _bounds(dtype: np.dtype) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
