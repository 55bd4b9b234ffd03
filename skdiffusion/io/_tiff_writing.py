"""Write a TIFF of the kind that was read, or the kind that can hold the image."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile

from skdiffusion._atomic import checked_file
from skdiffusion.io import _ome, _pictures, _tiff_tags
from skdiffusion.io._axes import UNITS, metres
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, channel_count, full_scale, pixels_with_alpha, with_arrays
from skdiffusion.io._lazy import PIECE_BYTES, arranged, mapped, mixed, pieces, unstacked
from skdiffusion.io._limits import Refusal
from skdiffusion.io._table import split_suffix
from skdiffusion.io._tiff_reading import IMAGEJ_COUNTS, Storage

_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
_IMAGEJ_CHANNEL_LOOKS = ("mode", "LUTs", "Ranges", "Labels", "min", "max")
_HYPERSTACK = set("TZCYXS")
_BIGTIFF_BYTES = 2**32 - 2**26  # what offsets can reach, less room for tags
_LARGEST_PAGE_BYTES = 2**26  # strips are compressed from a whole page, so a larger one gets tiles
_TILE = (256, 256)

Dialect = Literal["same OME", "new OME", "ImageJ", "plain", "shaped"]


def check(image: Image) -> None:
    if not {"X", "Y"} <= set(image.axes):
        raise Refusal(f"TIFF holds pictures, and this image has axes {image.axes}. Write a .npy.")


def check_suffix(suffix: str, image: Image) -> list[str]:
    storage, pixels, _, dialect = _plan(suffix, image)
    carried = {
        "same OME": replace(storage, imagej=None),
        "ImageJ": replace(storage, ome=None),
        "plain": replace(storage, ome=None, imagej=None, shaped=None),
        "shaped": Storage(shaped=storage.shaped),
    }.get(dialect, Storage())
    before = image._metadata.native_to("tiff") or storage
    lost = [note for note in before.notes() if note not in carried.notes()]
    if image.valid is not None and dialect != "plain":
        lost.append("the mask of valid pixels")
    if storage.colormap is not None and not _fits(storage.colormap, pixels.dtype):
        lost.append("the lookup table")
    return lost


def write(path: Path, image: Image) -> None:
    if image._metadata.native_to("tiff") and (turn := image._metadata.orientation) != 1:
        image = with_arrays(image, lambda array: _pictures.turn_back(array[...], turn))
        image = replace(image, _metadata=replace(image._metadata, orientation=1))
    storage, pixels, letters, dialect = _plan(split_suffix(path.name)[1], image)
    options = {**storage.options, **_colours(image, storage, pixels, letters)}
    if not storage.axes and image._metadata.dpi:
        options |= {"resolution": image._metadata.dpi, "resolutionunit": "inch"}
    is_compressed = options.get("compression", 1) != 1
    if storage.predictor and is_compressed:  # it has none for single bits or 64-bit integers
        options["predictor"] = pixels.dtype.name not in ("bool", "int64", "uint64")
    options["extratags"] = storage.tags + _nodata_tag(image, storage)
    options["iccprofile"] = _pictures.icc_profile(image)
    may_grow = is_compressed or "tile" in options  # noise does, and tiles are padded
    is_big = pixels.size * pixels.dtype.itemsize * (2 if may_grow else 1) > _BIGTIFF_BYTES
    if is_big and dialect == "ImageJ" and not may_grow:
        is_big, options["truncate"] = False, True  # ImageJ's own way: one page, and then the rest
    parts = [pixels]
    if dialect == "new OME":  # which has no axis for separate images
        parts, letters = unstacked(pixels, letters.count("Q")), letters.replace("Q", "")
    options |= _description(dialect, image, storage, pixels, letters)
    kind: Any = {"imagej": dialect == "ImageJ", "ome": dialect == "new OME"}
    with (
        checked_file(path) as file,
        tifffile.TiffWriter(
            file, bigtiff=storage.bigtiff or is_big, byteorder=storage.byteorder, **kind
        ) as writer,
    ):
        for part in parts:
            _write_series(writer, part, letters, options)
        if image.valid is not None and dialect == "plain":
            mask = {"subfiletype": 4, "photometric": "mask", "compression": "zlib"}
            axes = image.axes.replace("C", "")
            valid = arranged(image.valid, _standard_order(axes))
            _write_series(writer, valid, "YX".rjust(len(axes), "Q"), {**mask, "metadata": None})


def _plan(suffix: str, image: Image) -> tuple[Storage, Any, str, Dialect]:
    """Choose the kind of TIFF, and return the array to store with tifffile's letters for it."""
    storage = image._metadata.native_to("tiff") or Storage()
    pixels, axes = _stored_values(image, storage)
    same_layout = pixels.shape == storage.shape and pixels.ndim == len(storage.axes)
    is_renamed = same_layout and storage.named_axes not in (None, image.axes)
    if storage.axes and (is_renamed or image.voxel_size != storage.voxel_size):
        # The caller has corrected what the old description says.
        storage, same_layout = replace(storage, shape=(), ome=None, imagej=None, shaped=None), False
    fits_ome = pixels.dtype.name in _ome.PIXEL_TYPES
    if storage.ome and same_layout and fits_ome:
        return storage, pixels, storage.axes, "same OME"

    colour = (image._metadata.rgb and channel_count(image) == 3) or _pictures.is_cmyk(image)
    short_and_last = axes.endswith("C") and 1 < pixels.shape[-1] <= 4
    if colour or short_and_last or image.alpha is not None:
        axes = axes.replace("C", "S")
    order = _standard_order(axes)
    standard = arranged(pixels, order), "".join(axes[i] for i in order).replace("N", "Q")
    if suffix.startswith(".ome"):
        if not fits_ome:
            raise Refusal(f"OME-TIFF cannot hold {pixels.dtype.name}. Choose another --dtype.")
        return storage, *standard, "new OME"

    pixels, letters = (pixels, storage.axes) if same_layout else standard
    imagej_dtypes = ("uint8",) if "S" in letters else _IMAGEJ_DTYPES
    is_hyperstack = set(letters) <= _HYPERSTACK
    if (
        storage.imagej
        and pixels.dtype.name in imagej_dtypes
        and not storage.ome
        and (is_hyperstack or same_layout)
    ):
        return storage, pixels, letters, "ImageJ"
    # Only a plain file has room for a mask, and it has none for a voxel size.
    is_masked_picture = image.valid is not None and set(letters) <= set("YXS")
    is_bare = set(letters) <= set("IQYXS") and not image.voxel_size
    if is_bare and (storage.is_plain or is_masked_picture):
        return storage, pixels, letters, "plain"
    if image.voxel_size and fits_ome and storage.shaped is None and "Q" not in standard[1]:
        return storage, *standard, "new OME"
    return storage, pixels, letters, "shaped"


def _standard_order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda i: "NTZCYXS".index(axes[i]))


def _stored_values(image: Image, storage: Storage) -> tuple[Any, str]:
    """Undo what reading did to the values."""
    if _inverted(image, storage):
        image = replace(image, pixels=mapped(np.invert, image.pixels, image.pixels.dtype))
    pixels, axes = pixels_with_alpha(image)
    if storage.premultiplied and image.alpha is not None:
        axis = axes.index("C")
        pixels = mixed(partial(_premultiply, axis), pixels, axis, pixels.shape[axis], pixels.dtype)
    return pixels, axes


def _premultiply(axis: int, samples: np.ndarray) -> np.ndarray:
    colours, opacity = np.split(samples, [-1], axis)
    colours = cast(colours * (opacity / full_scale(samples.dtype)), samples.dtype)
    return np.concatenate([colours, opacity], axis)


def _write_series(writer: Any, pixels: Any, letters: str, options: dict[str, Any]) -> None:
    if isinstance(pixels, np.ndarray) or pixels.size * pixels.dtype.itemsize <= PIECE_BYTES:
        writer.write(pixels[...], **options)
        return
    start = min(letters.index(letter) for letter in "YXS" if letter in letters)
    page = pixels.shape[start:]
    is_raw = options.get("compression", 1) == 1 and pixels.dtype != bool
    if not is_raw and math.prod(page) * pixels.dtype.itemsize > _LARGEST_PAGE_BYTES:
        options = {"tile": _TILE, **options}
    if "tile" in options:
        data = _tiles(pixels, letters.index("Y"), options["tile"])
    elif is_raw:
        data = (piece for _, piece in pieces(pixels))
    else:
        blocks = pieces(pixels, (1,) * start + page)
        data = (each for _, piece in blocks for each in piece.reshape(-1, *page))
    writer.write(data, shape=pixels.shape, dtype=pixels.dtype, buffersize=PIECE_BYTES, **options)


def _tiles(pixels: Any, row_axis: int, tile: tuple[int, int]) -> Iterator[np.ndarray]:
    unit = (*[1] * row_axis, tile[0], *pixels.shape[row_axis + 1 :])
    for _, piece in pieces(pixels, unit):
        for rows in piece.reshape(-1, *piece.shape[row_axis:]):
            for y in range(0, rows.shape[0], tile[0]):
                for x in range(0, rows.shape[1], tile[1]):
                    yield rows[y : y + tile[0], x : x + tile[1]]


def _nodata_tag(image: Image, storage: Storage) -> list[_tiff_tags.Tag]:
    if image.nodata is None:
        return []
    value = image.nodata
    if _inverted(image, storage):
        value = full_scale(image.pixels.dtype) - value
    return [(_tiff_tags.NODATA, tifffile.DATATYPE.ASCII, 0, str(value).removesuffix(".0"), False)]


def _fits(colormap: np.ndarray, dtype: np.dtype) -> bool:
    return dtype.kind == "u" and colormap.shape[-1] == full_scale(dtype) + 1


def _inverted(image: Image, storage: Storage) -> bool:
    return storage.white_is_zero and image.pixels.dtype.kind in "bu"


def _colours(image: Image, storage: Storage, pixels: np.ndarray, letters: str) -> dict[str, Any]:
    samples = pixels.shape[letters.index("S")] if "S" in letters else 1
    has_alpha = image.alpha is not None
    # Beside RGB, many readers take a fourth sample for alpha, whatever the file says.
    is_stained = samples - has_alpha == 4 and image._metadata.format
    looks_rgb = not storage.axes and samples in (3, 4) and not is_stained
    colormap = storage.colormap
    if _pictures.is_cmyk(image):
        options, base = {"photometric": "separated"}, 4
    elif (image._metadata.rgb or looks_rgb) and samples - has_alpha >= 3:
        options, base = {"photometric": "rgb"}, 3
    elif colormap is not None and _fits(colormap, pixels.dtype) and samples == 1:
        return {"colormap": colormap}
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
    dialect: Dialect, image: Image, storage: Storage, pixels: Any, letters: str
) -> dict[str, Any]:
    """Say in the dialect's way what the axes and the voxel size are."""
    same_layout = pixels.shape == storage.shape
    if dialect == "same OME" and storage.ome:
        planes = math.prod(n for n, a in zip(pixels.shape, letters, strict=True) if a not in "YXS")
        xml = _ome.rewritten(
            storage.ome, pixels.dtype, planes, storage.byteorder, interleaved=letters.endswith("S")
        )
        return {"description": xml, "metadata": None}
    if dialect == "new OME":
        return {"metadata": {"axes": letters, **_ome_sizes(image)}}
    if dialect == "plain":
        return {"description": (storage.description or "").encode() or None, "metadata": None}
    if dialect == "ImageJ" and storage.imagej:
        stale = IMAGEJ_COUNTS + (() if same_layout else _IMAGEJ_CHANNEL_LOOKS)
        notes = dict(_escaped(*item) for item in storage.imagej.items() if item[0] not in stale)
        return {"metadata": {**notes, "axes": letters.replace("I", "Z")}}

    notes = {k: v for k, v in (storage.shaped or {}).items() if k not in ("shape", "truncated")}
    if "axes" in notes or not (storage.shaped and same_layout):
        notes["axes"] = letters
    if not image.voxel_size:
        return {"metadata": notes}
    x, y, z = (image.voxel_size.get(axis, 1) for axis in "XYZ")
    notes = {key: value for key, value in notes.items() if key not in ("yunit", "zunit")}
    notes |= {"spacing": z} | ({"unit": image.unit} if image.unit else {})
    return {"metadata": notes, "resolution": (1 / x, 1 / y), "resolutionunit": "none"}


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
