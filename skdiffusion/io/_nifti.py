"""NIfTI-1 and NIfTI-2, with the header, affine and extensions carried over."""

import gzip
import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib import recfunctions

from skdiffusion.io._axes import metres, usable_sizes
from skdiffusion.io._cast import cast, count_clipped
from skdiffusion.io._image import Image, Metadata, channel_count, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._lazy import LazyArray, Region, arranged, mapped, raw_array
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._logs import captured_log
from skdiffusion.io._placement import FLIP_RAS, from_affine, to_affine

CAN = Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT
_MOST_DEFLATED = 1032  # bytes that one byte of gzip can stand for

_AXES = "XYZTCNN"  # the meaning that the standard gives each position
_UNITS = {1: "m", 2: "mm", 3: "µm"}
_COLOURS = [tuple("RGB"), tuple("RGBA")]


def read(path: Path, request: Request) -> Image:
    with captured_log("nibabel.global"):
        file: Any = nibabel.load(path, mmap=False)
    if not isinstance(file, nibabel.Nifti1Image):
        raise Refusal(f"it is a {type(file).__name__}, not a grid of voxels.")
    header = file.header
    proxy: Any = file.dataobj
    dtype = header.get_data_dtype()
    rgb = dtype.names in _COLOURS
    if not rgb:
        check_dtype(dtype)
    check_size(file.shape, request.max_pixels)
    pixels, axes, alpha, scaling = _stored(path, proxy), _AXES[: file.ndim], None, None
    if rgb:
        pixels = pixels[...]
        alpha = pixels["A"] if "A" in dtype.names else None
        pixels, axes = np.stack([pixels[name] for name in "RGB"], -1), axes.replace("C", "N") + "C"
    elif (proxy.slope, proxy.inter) != (1, 0):
        # Parameters such as K are in the values that a viewer shows, like Hounsfield units.
        scaling = dtype, float(proxy.slope), float(proxy.inter)
        pixels = mapped(partial(_scaled, *scaling[1:]), pixels, np.result_type(dtype, np.float32))
    unit, place = _UNITS.get(int(header["xyzt_units"]) % 8), _geometry(header, axes)
    as_read = dict(place["voxel_size"]), place.get("origin"), dict(place.get("direction", {}))
    notes = {
        "the NIfTI extensions": header.extensions,
        "the NIfTI description": header["descrip"].item(),
        "the time step": "T" in axes and header["pixdim"][4] not in (0, 1),
    }
    metadata = Metadata(
        "nifti",
        (type(file), header, axes, as_read),
        native_names=tuple(name for name, note in notes.items() if note),
        rgb=rgb,
        scaling=scaling,
    )
    return Image(pixels, axes, alpha, unit=unit, **place, _metadata=metadata)


def _stored(path: Path, proxy: Any) -> Any:
    """The file has X fastest."""
    shape, size = proxy.shape[::-1], math.prod(proxy.shape) * proxy.dtype.itemsize
    if path.suffix.lower() != ".gz":
        values = raw_array(path, proxy.offset, shape, proxy.dtype)
    elif size > path.stat().st_size * _MOST_DEFLATED:
        raise EOFError(f"its header needs {size:,} bytes, which it is too short to hold")
    else:
        read = partial(_inflate, path.absolute(), proxy.offset, shape, proxy.dtype)
        values = LazyArray(shape, proxy.dtype, read, chunks=shape)
    return arranged(values, range(len(shape))[::-1])


def _inflate(path: Path, offset: int, shape: Any, dtype: np.dtype, region: Region) -> np.ndarray:
    with gzip.open(path) as file:
        values = nibabel.volumeutils.array_from_file(shape, dtype, file, offset, "C", mmap=False)
        file.read(1)  # gzip compares its checksum only at the end
    return values[region]


def _scaled(slope: float, intercept: float, stored: np.ndarray) -> np.ndarray:
    return stored.astype(np.result_type(stored.dtype, np.float32)) * slope + intercept


def _geometry(header: Any, axes: str) -> dict[str, Any]:
    """Viewers go by the sform, then the qform, and only then by `pixdim`."""
    sizes = usable_sizes(dict(zip("XYZ", header.get_zooms(), strict=False)), axes)
    if not (header["sform_code"] or header["qform_code"]):
        return {"voxel_size": sizes}
    place = from_affine(FLIP_RAS @ header.get_best_affine(), axes)
    # Where they agree, `pixdim` is free of a rotation's rounding.
    differing = {
        axis: size
        for axis, size in place["voxel_size"].items()
        if not math.isclose(size, sizes.get(axis, 0), rel_tol=1e-5)
    }
    return {**place, "voxel_size": sizes | differing}


def check(image: Image) -> None:
    if image.pixels.dtype.name in ("bool", "float16"):
        raise Refusal(f"NIfTI cannot hold {image.pixels.dtype}. Choose uint8 or float32 (--dtype).")
    if image.alpha is not None and not _is_rgb(image):
        raise Refusal("NIfTI holds alpha only beside 8-bit RGB. Write a .tif.")
    if image.pixels.ndim > 7 or image.axes.count("N") > 2:
        raise Refusal(f"NIfTI cannot hold the axes {image.axes}. Write a .tif.")


def write(path: Path, image: Image) -> None:
    pixels, axes = pixels_with_alpha(image)
    native = image._metadata.native_to("nifti")
    if _is_rgb(image):
        pixels = np.moveaxis(pixels, axes.index("C"), -1)
        fields = np.dtype([(name, "u1") for name in "RGBA"[: pixels.shape[-1]]])
        pixels = recfunctions.unstructured_to_structured(pixels, fields)
        axes = axes.replace("C", "")
    if native is None or not native[2].startswith(axes):
        pixels = _standard_order(pixels, axes)
    scaling = image._metadata.scaling if pixels.dtype.kind == "f" else None
    if scaling:
        dtype, slope, intercept = scaling
        stored = (pixels - intercept) / slope
        if clipped := count_clipped(stored, dtype):
            warnings.warn(
                f"{clipped:,} values do not fit the file's scaled {dtype.name} and were clipped. "
                "--dtype float32 keeps them.",
                stacklevel=3,
            )
        pixels = cast(stored, dtype)
    if native is None:
        file = _new_file(pixels, image)
    else:
        # With no affine given, the header's qform and sform stay exactly as they were.
        file = native[0](pixels, None, native[1], dtype=pixels.dtype)
        if native[3] != (image.voxel_size, image.origin, image.direction):
            _place(file, image, _UNITS.get(int(file.header["xyzt_units"]) % 8, "mm"))
    file.header.set_slope_inter(*(scaling[1:] if scaling else (1, 0)))
    file.to_file_map({"image": nibabel.FileHolder(str(path))})


def _is_rgb(image: Image) -> bool:
    return image._metadata.rgb and channel_count(image) == 3 and image.pixels.dtype == np.uint8


def _standard_order(pixels: np.ndarray, axes: str) -> np.ndarray:
    if "T" not in axes:
        axes = axes.replace("N", "T", 1)
    missing = [axis for axis in "XYZTC" if axis not in axes]
    pixels, axes = pixels.reshape(pixels.shape + (1,) * len(missing)), axes + "".join(missing)
    order = sorted(range(len(axes)), key=lambda i: _AXES.index(axes[i]))
    pixels = pixels.transpose(order)
    while axes[order.pop()] in missing:
        pixels = pixels[..., 0]
    return pixels


def _new_file(pixels: np.ndarray, image: Image) -> Any:
    kind = nibabel.Nifti1Image if max(pixels.shape) < 2**15 else nibabel.Nifti2Image
    file = kind(pixels, None, dtype=pixels.dtype)
    file.header.set_xyzt_units("mm" if metres(image.unit) else None)
    _place(file, image, "mm")
    return file


def _place(file: Any, image: Image, unit: str) -> None:
    affine = to_affine(image, unit)
    is_placed = bool(image.origin or image.direction)
    affine, code = (FLIP_RAS @ affine, "scanner") if is_placed else (affine, "aligned")
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    is_sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-4)
    # A qform cannot hold the shear of a tilted gantry. Setting it also sets `pixdim`.
    file.header.set_qform(affine, code if is_placed and not is_sheared else "unknown")
    file.header.set_sform(affine, code)
