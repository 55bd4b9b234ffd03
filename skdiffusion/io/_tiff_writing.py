"""Write a TIFF of the kind that was read, or the kind that can hold the image."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from skdiffusion.io import _ome, _pictures
from skdiffusion.io._axes import UNITS, metres
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, channel_count, full_scale, pixels_with_alpha
from skdiffusion.io._limits import Refusal
from skdiffusion.io._tiff_reading import Storage

_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
_IMAGEJ_COUNTS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_IMAGEJ_CHANNEL_LOOKS = ("mode", "LUTs", "Ranges", "Labels", "min", "max")


def check(image: Image) -> None:
    if not {"X", "Y"} <= set(image.axes):
        raise Refusal(f"TIFF holds pictures, and this image has axes {image.axes}. Write a .npy.")


def write(path: Path, image: Image) -> None:
    storage = image._metadata.native_to("tiff") or Storage()
    pixels, letters = _stored_pixels(image, storage)
    options = {**storage.options, **_colours(image, storage, pixels, letters)}
    if not storage.axes and image._metadata.dpi:
        options |= {"resolution": image._metadata.dpi, "resolutionunit": "inch"}
    options |= _description(image, storage, pixels, letters)
    tifffile.imwrite(
        path, pixels, byteorder="<", iccprofile=_pictures.icc_profile(image), **options
    )


def _stored_pixels(image: Image, storage: Storage) -> tuple[np.ndarray, str]:
    """Undo what reading did, and return the array with tifffile's letters for its axes."""
    pixels, axes = pixels_with_alpha(image)
    if _inverted(image, storage) or (storage.premultiplied and image.alpha is not None):
        pixels = pixels.copy()
        channels = np.moveaxis(pixels, axes.index("C"), 0) if "C" in axes else pixels[None]
        colours = channels[: channel_count(image)]
        if _inverted(image, storage):
            colours[...] = ~colours
        if storage.premultiplied and image.alpha is not None:
            colours[...] = cast(colours * (channels[-1] / full_scale(pixels.dtype)), pixels.dtype)
    if storage.axes and image._metadata.orientation != 1:
        pixels = _pictures.turn_back(pixels, image._metadata.orientation)
    if pixels.shape == storage.shape and pixels.ndim == len(storage.axes):
        return pixels, storage.axes

    colour = (image._metadata.rgb and channel_count(image) == 3) or _pictures.is_cmyk(image)
    short_and_last = axes.endswith("C") and 1 < pixels.shape[-1] <= 4
    if colour or short_and_last or image.alpha is not None:
        axes = axes.replace("C", "S")
    order = sorted(range(len(axes)), key=lambda i: "NTZCYXS".index(axes[i]))
    return pixels.transpose(order), "".join(axes[i] for i in order).replace("N", "Q")


def _inverted(image: Image, storage: Storage) -> bool:
    return storage.white_is_zero and image.pixels.dtype.kind in "bu"


def _colours(image: Image, storage: Storage, pixels: np.ndarray, letters: str) -> dict[str, Any]:
    samples = pixels.shape[letters.index("S")] if "S" in letters else 1
    has_alpha = image.alpha is not None
    looks_rgb = not storage.axes and samples in (3, 4)
    colormap = storage.colormap
    if _pictures.is_cmyk(image):
        options, base = {"photometric": "separated"}, 4
    elif (image._metadata.rgb or looks_rgb) and samples - has_alpha >= 3:
        options, base = {"photometric": "rgb"}, 3
    elif colormap is not None and pixels.dtype.kind == "u" and samples == 1:
        fits = colormap.shape[1] == full_scale(pixels.dtype) + 1
        return {"colormap": colormap} if fits else {"photometric": "minisblack"}
    else:
        options = {"photometric": "miniswhite" if _inverted(image, storage) else "minisblack"}
        base = 1
    if samples == 1:
        return options
    extras = ["unspecified"] * (samples - base)
    if has_alpha:
        extras[-1] = "assocalpha" if storage.premultiplied else "unassalpha"
    layout = "contig" if letters.endswith("S") else "separate"
    return {**options, "extrasamples": extras or None, "planarconfig": layout}


def _description(
    image: Image, storage: Storage, pixels: np.ndarray, letters: str
) -> dict[str, Any]:
    """Choose the kind of TIFF, and say in its way what the axes and voxel size are."""
    same_layout = pixels.shape == storage.shape
    fits_ome = pixels.dtype.name in _ome.PIXEL_TYPES
    if storage.ome and same_layout and fits_ome:
        planes = math.prod(n for n, a in zip(pixels.shape, letters, strict=True) if a not in "YXS")
        xml = _ome.rewritten(storage.ome, pixels.dtype, planes, interleaved=letters.endswith("S"))
        return {"description": xml, "metadata": None, "ome": False}

    hyperstack = set(letters) <= set("TZCYXS")
    imagej_dtypes = ("uint8",) if "S" in letters else _IMAGEJ_DTYPES
    if storage.imagej and pixels.dtype.name in imagej_dtypes and (hyperstack or same_layout):
        stale = _IMAGEJ_COUNTS + (() if same_layout else _IMAGEJ_CHANNEL_LOOKS)
        notes = dict(_escaped(*item) for item in storage.imagej.items() if item[0] not in stale)
        axes = letters.replace("I", "Z")
        return {"imagej": True, "ome": False, "metadata": {**notes, "axes": axes}}

    plain = storage.axes and not (storage.ome or storage.imagej)
    if plain and storage.shaped is None and set(letters) <= set("IQYXS"):
        description = (storage.description or "").encode() or None
        return {"description": description, "metadata": None, "ome": False}
    if not plain and image.voxel_size and hyperstack and fits_ome:
        return {"ome": True, "metadata": {"axes": letters, **_ome_sizes(image)}}

    notes = {key: value for key, value in (storage.shaped or {}).items() if key != "shape"}
    if "axes" in notes or not (storage.shaped and same_layout):
        notes["axes"] = letters
    if plain or not image.voxel_size:
        return {"metadata": notes, "ome": False}
    x, y, z = (image.voxel_size.get(axis, 1) for axis in "XYZ")
    notes |= {"spacing": z, "unit": image.unit}
    return {"metadata": notes, "ome": False, "resolution": (1 / x, 1 / y), "resolutionunit": "none"}


def _escaped(key: str, value: Any) -> tuple[str, Any]:
    """ImageJ's description is ASCII, with µ as \\u00B5. Its Info has a Unicode tag of its own."""

    def escape(text: str) -> str:
        return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in text)

    is_in_description = isinstance(value, str) and key not in ("Info", "Labels")
    return escape(key), escape(value) if is_in_description else value


def _ome_sizes(image: Image) -> dict[str, Any]:
    length = metres(image.unit)
    unit = UNITS[length][0] if length else "pixel"
    sizes: dict[str, Any] = {}
    for axis, size in image.voxel_size.items():
        sizes |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": unit}
    return sizes
