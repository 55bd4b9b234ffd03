"""NIfTI-1 and NIfTI-2, with the header, affine and extensions carried over."""

import warnings
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib import recfunctions

from skdiffusion.io._axes import metres, usable_sizes
from skdiffusion.io._cast import cast, count_clipped
from skdiffusion.io._image import Image, Metadata, channel_count, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._logs import captured_log

CAN = Can.KEEP_VOXEL_SIZE

_AXES = "XYZTCNN"  # the meaning that the standard gives each position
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
    pixels, axes, alpha, scaling = proxy.get_unscaled(), _AXES[: file.ndim], None, None
    if rgb:
        alpha = pixels["A"] if "A" in dtype.names else None
        pixels, axes = np.stack([pixels[name] for name in "RGB"], -1), axes.replace("C", "N") + "C"
    elif (proxy.slope, proxy.inter) != (1, 0):
        # Parameters such as K are in the values that a viewer shows, like Hounsfield units.
        scaling = dtype, float(proxy.slope), float(proxy.inter)
        pixels = pixels.astype(np.result_type(dtype, np.float32)) * scaling[1] + scaling[2]
    unit = {1: "m", 2: "mm", 3: "µm"}.get(int(header["xyzt_units"]) % 8)
    sizes = usable_sizes(dict(zip("XYZ", header.get_zooms(), strict=False)), axes)
    metadata = Metadata("nifti", (type(file), header, axes), rgb=rgb, scaling=scaling)
    return Image(pixels, axes, alpha, sizes, unit, _metadata=metadata)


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
    length = metres(image.unit)
    in_mm = length / 1e-3 if length else 1
    sizes = [image.voxel_size[axis] * in_mm if axis in image.voxel_size else 1 for axis in "XYZ"]
    kind = nibabel.Nifti1Image if max(pixels.shape) < 2**15 else nibabel.Nifti2Image
    file = kind(pixels, np.diag([*sizes, 1]), dtype=pixels.dtype)
    file.header.set_xyzt_units("mm" if length else None)
    return file
