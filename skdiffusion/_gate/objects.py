"""Other libraries' objects as NumPy arrays. None of those libraries is imported here."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_READ_FILES = "To read a file, use skdiffusion.io.read_image."
# An array would silently lose what these know of their axes and voxel sizes.
_REFUSED = {
    ("nibabel.spatialimages", "SpatialImage"): "is a nibabel image. Pass its array, "
    "image.get_fdata(), and for a volume give ndim=3 and spacing=image.header.get_zooms()[:3].",
    ("SimpleITK", "Image"): "is a SimpleITK image. Pass its array, "
    "SimpleITK.GetArrayFromImage(image), and give spacing=image.GetSpacing()[::-1] and for a "
    "volume ndim=3.",
    ("pydicom", "Dataset"): "is a DICOM data set. Pass its array, dataset.pixel_array.",
    ("skdiffusion.io", "Image"): "is a file's whole content. Pass its array, image.pixels.",
    ("xarray", "Dataset"): "is an xarray Dataset. Pass one of its variables, or filter them all "
    "with dataset.map(filter.transform).",
    ("sparse", "SparseArray"): "is sparse, but filters need dense data. Use its todense().",
}
# A hue is an angle, and Pillow stores negative a and b as large unsigned numbers.
_WRAPPING_MODES = ("HSV", "LAB")


def is_instance(X: Any, module: str, name: str) -> bool:
    """Whether X is of a class, whose module can only matter if it has been imported."""
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def is_lazy(X: Any) -> bool:
    """Whether X is a Dask array."""
    return is_instance(X, "dask.array", "Array")


def is_table(X: Any) -> bool:
    return hasattr(type(X), "columns") and hasattr(X, "__array__")


def count_axes(X: Any, name: str = "X") -> int:
    """The number of axes of an array or an image object, whose pixels are not read."""
    _refuse_known(X, name)
    if is_instance(X, "PIL.Image", "Image"):
        return 2 if len(X.getbands()) == 1 else 3
    return np.ndim(X)


def as_array(X: Any, name: str = "X") -> Array:
    """X as a NumPy array, which keeps its mask if it has one. Its values are not checked."""
    if isinstance(X, np.ndarray):
        return X if np.ma.isMaskedArray(X) else np.asarray(X)
    if X is None or isinstance(X, str | bytes) or hasattr(X, "__fspath__"):
        raise TypeError(f"{name} must be an array of numbers, not {X!r}. {_READ_FILES}")
    _refuse_known(X, name)
    if is_instance(X, "PIL.Image", "Image"):
        return _from_pillow(X, name)
    if is_instance(X, "torch", "Tensor"):
        return _from_torch(X, name)
    if is_table(X):
        return _from_table(X, name)
    array = np.asarray(X)
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"{name} must be an array or a list of arrays, not a {type(X).__name__}.")
    return array


def as_numbers(array: Array, name: str) -> Array:
    """An array of objects as floats. They may be nested rows, as Parquet files give."""
    try:
        return np.array(array.tolist(), np.float64)
    except (TypeError, ValueError) as error:
        hint = f" {_READ_FILES}" if isinstance(array.flat[0], str) else ""
        raise type(error)(f"{name} must be an array or a list of arrays: {error}.{hint}") from None


def _refuse_known(X: Any, name: str) -> None:
    if hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse, but filters need dense data. Use {name}.toarray().")
    for kind, advice in _REFUSED.items():
        if is_instance(X, *kind):
            raise TypeError(f"{name} {advice}")


def _from_pillow(image: Any, name: str) -> Array:
    if image.mode in _WRAPPING_MODES:
        raise ValueError(
            f"{name} has Pillow's mode {image.mode}, whose values wrap around and so cannot be "
            'averaged. Use image.convert("RGB").'
        )
    if image.mode in ("P", "PA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    # Pillow's true is the byte 255, where NumPy's is 1.
    return np.asarray(image.convert("L")) > 0 if image.mode == "1" else np.asarray(image)


def _from_torch(tensor: Any, name: str) -> Array:
    torch = sys.modules["torch"]
    if tensor.requires_grad:
        raise TypeError(f"{name} requires a gradient, which no filter gives. Use {name}.detach().")
    if tensor.layout != torch.strided:
        raise TypeError(f"{name} is sparse, but filters need dense data. Use {name}.to_dense().")
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _from_table(table: Any, name: str) -> Array:
    """Dates among numbers would be filtered as numbers by polars, and so are looked for here."""
    for column, dtype in zip(table.columns, getattr(table, "dtypes", ()), strict=False):
        is_time = dtype.is_temporal() if hasattr(dtype, "is_temporal") else dtype.kind in "mM"
        if is_time:
            raise ValueError(f"{name}'s column {column!r} holds {dtype}, not numbers. Drop it.")
    array = np.asarray(table)
    if array.dtype == object and is_instance(table, "pandas", "DataFrame"):
        return table.to_numpy(object, na_value=np.nan)
    return array
