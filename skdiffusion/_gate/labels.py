"""What pandas, polars and xarray know beside the values: read it, heed it and put it back."""

import warnings
from typing import Any

import numpy as np

from skdiffusion._gate.objects import Array, count_axes, is_instance, is_table

_SPACE = {"x", "y", "z", "lat", "lon", "latitude", "longitude", "row", "col", "height", "width"}
_TIME = {"t", "time", "date", "datetime", "timestamp"}
_NOT_SPACE = _TIME | {"c", "band", "bands", "channel", "channels", "wavelength", "feature"}


def is_pandas(X: Any) -> bool:
    return is_instance(X, "pandas", "Series") or is_instance(X, "pandas", "DataFrame")


def is_xarray(X: Any) -> bool:
    return is_instance(X, "xarray", "DataArray")


def unlabelled(X: Any) -> Any:
    """The NumPy or Dask array inside a DataArray. Anything else is returned as it is."""
    return X.data if is_xarray(X) else X


def column_of_samples(X: Any) -> Array | None:
    """The items of an object array, a Series or a one-column table, if they are arrays."""
    is_column = is_instance(X, "pandas", "Series") or is_instance(X, "polars", "Series")
    if is_table(X) and X.shape[1] == 1:
        X = np.asarray(X)[:, 0]
    elif is_column:
        X = np.asarray(X)
    if not (isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1 and X.size):
        return None
    return X if count_axes(X[0]) > 0 else None


def column_names(X: Any) -> list[str] | None:
    """The names of a table's columns, or that of a Series, if they are text."""
    names = list(X.columns) if is_table(X) else [X.name] if is_pandas(X) else []
    return names if names and all(isinstance(name, str) for name in names) else None


def are_labels(y: Any) -> bool:
    """Whether y holds single values, and not images."""
    if isinstance(y, list | tuple):
        return bool(y) and count_axes(y[0], "y[0]") == 0
    return len(getattr(y, "shape", ())) == 1 and column_of_samples(y) is None


def column_like(given: Any, samples: Array) -> Any:
    """An object array as the Series or the one-column DataFrame that it was made from."""
    if is_table(given):
        return type(given)(samples[:, None], index=given.index, columns=given.columns)
    return type(given)(samples, index=given.index, name=given.name)


def relabel(given: Any, result: Array, channel_axis: int | None) -> Any:
    """A result as a DataArray, with the coordinates of the axes that kept their length."""
    dims = list(given.dims)
    if result.ndim == given.ndim + 1:
        dims.append("feature_" if "feature" in dims else "feature")
    elif result.ndim == given.ndim - 1 and channel_axis is not None:
        del dims[channel_axis]
    if len(dims) != result.ndim:
        return result
    kept = {dim for dim, n in zip(dims, result.shape, strict=True) if given.sizes.get(dim) == n}
    coords = {name: each for name, each in given.coords.items() if kept.issuperset(each.dims)}
    labelled = type(given)(result, coords, dims, attrs=given.attrs)
    labelled.name = given.name  # the constructor would take a Dask array's name for None
    return labelled


def warn_if_rows_are_times(X: Any, name: str) -> None:
    """X is about to be filtered along each row."""
    if is_xarray(X):
        index = X[X.dims[0]]
    elif is_table(X):
        index = getattr(X, "index", None)
    else:
        return
    dtype = str(getattr(index, "dtype", ""))
    is_time = dtype.startswith(("datetime", "timedelta", "period"))
    if is_time or str(getattr(index, "name", "")).lower() in _TIME or X.shape[1] == 1 < len(X):
        warnings.warn(
            f"{name} seems to hold a signal down each column, but with ndim=1 each row is a "
            f"signal. Filter its transpose, or give channel_axis=-1 for one signal with several "
            "channels. If the rows are the signals, say so with channel_axis=None.",
            UserWarning,
            stacklevel=2,
        )


def warn_if_space_is_misread(X: Any, spatial_axes: list[int], name: str) -> None:
    """Warn if a DataArray's bands or times are taken for space while an axis of space is not."""
    filtered = [X.dims[axis] for axis in spatial_axes]
    intruders = [dim for dim in filtered if str(dim).lower() in _NOT_SPACE]
    if intruders and any(str(dim).lower() in _SPACE for dim in X.dims if dim not in filtered):
        warnings.warn(
            f"{name} has the dimensions {X.dims}, of which {tuple(filtered)} are taken for space. "
            f"Use {name}.transpose({intruders[0]!r}, ...) to put the samples first, or give "
            "channel_axis.",
            UserWarning,
            stacklevel=2,
        )
