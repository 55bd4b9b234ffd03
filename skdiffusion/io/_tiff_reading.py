"""Read a TIFF's pixels as they are meant to look, and note how they were stored."""

import logging
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from skdiffusion.io import _ome, _pictures
from skdiffusion.io._axes import common_unit, guess_axes, usable_sizes
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, Metadata, full_scale
from skdiffusion.io._interface import Request
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._logs import captured_log

# Tags that still hold for new pixel values: names, camera, position, orientation, date, rights,
# XMP, IPTC, and the georeferencing of GeoTIFF and GDAL.
_KEPT_TAGS = (269, 271, 272, 274, 285, 286, 287, 306, 315, 316, 700, 33432, 33723)
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_JPEG = (6, 7, 33007, 34892)
_UNNAMED = "QI"  # tifffile's letters for axes whose meaning the file does not give


@dataclass(frozen=True)
class Storage:
    """How a TIFF was stored, for writing its like."""

    axes: str = ""  # in tifffile's letters, where S is the samples of a pixel
    shape: tuple[int, ...] = ()
    ome: str | None = None
    imagej: dict[str, Any] | None = None
    shaped: dict[str, Any] | None = None  # tifffile's own JSON description
    description: str | None = None
    colormap: np.ndarray | None = None
    white_is_zero: bool = False
    premultiplied: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # for tifffile.imwrite


def read(path: Path, request: Request) -> Image:
    with captured_log("tifffile") as log, tifffile.TiffFile(path) as file:
        series = _main_series(file)
        # tifffile logs a broken chain of pages or a missing plane, and goes on with the rest.
        _raise_if_incomplete(log)
        first, page = series[0], series[0].keyframe
        check_dtype(first.dtype)
        check_size(
            first.shape if len(series) == 1 else (len(series), *first.shape), request.max_pixels
        )
        if len(series) == 1:
            pixels, letters = first.asarray(), first.axes
        else:
            pixels = np.stack([each.asarray() for each in series])
            letters = ("I" if first.ndim == page.ndim and not file.is_ome else "R") + first.axes
        _raise_if_incomplete(log)
        if first.is_pyramidal:
            warnings.warn("Only the full resolution of a TIFF pyramid is kept.", stacklevel=3)
        return _interpret(file, page, pixels, letters)


def _main_series(file: tifffile.TiffFile) -> list[Any]:
    series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    if not series:
        raise EOFError("it has no pages")
    kinds = list(dict.fromkeys(f"{each.shape} {each.dtype}" for each in series))
    if len(kinds) > 1:
        raise Refusal(
            f"it holds images of different kinds ({', '.join(kinds[:3])}). "
            "Save each in a file of its own."
        )
    return series


def _raise_if_incomplete(log: list[logging.LogRecord]) -> None:
    for record in log:
        message = record.getMessage()
        about_one_tag = "TiffTag" in message
        if (record.levelno >= logging.ERROR and not about_one_tag) or "missing" in message.lower():
            raise EOFError(message.rpartition("> ")[2])


def _interpret(file: tifffile.TiffFile, page: Any, pixels: np.ndarray, letters: str) -> Image:
    photometric = page.photometric
    if photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        photometric = PHOTOMETRIC.RGB  # the decoder has converted it
    if photometric not in (0, 1, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED):
        name = getattr(photometric, "name", photometric)
        raise Refusal(f"its colour space is {name}. Convert it to grey, RGB or CMYK.")

    alpha, stored_shape, stored_letters = None, pixels.shape, letters
    last_sample = page.extrasamples[-1] if page.extrasamples and "S" in letters else None
    if last_sample in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA):
        axis = letters.index("S")
        pixels, opacity = np.split(pixels, [-1], axis)
        if last_sample == EXTRASAMPLE.ASSOCALPHA:
            fraction = np.where(opacity > 0, opacity / full_scale(pixels.dtype), 1)
            pixels = cast(pixels / fraction, pixels.dtype)
        alpha = opacity.squeeze(axis)
        if pixels.shape[axis] == 1:
            pixels, letters = pixels.squeeze(axis), letters.replace("S", "")

    colormap = page.colormap if photometric == PHOTOMETRIC.PALETTE else None
    if colormap is not None and not ((file.is_imagej or file.is_ome) and _is_ramp(colormap)):
        palette = colormap >> 8 if colormap.max() > 255 else colormap
        pixels, letters = palette.T.astype(np.uint8)[pixels.astype(np.uint16)], letters + "S"
        photometric, colormap, stored_letters = PHOTOMETRIC.RGB, None, letters
    elif page.bitspersample in (2, 4):
        pixels = pixels * np.uint8(255 // (2**page.bitspersample - 1))
    white_is_zero = photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu"
    if white_is_zero:
        pixels = ~pixels

    axes, guessed = _axes(letters, pixels.shape, alpha is not None)
    sizes, unit = _voxel_size(file, page, axes)
    orientation = int(page.tags.valueof(274, 1)) if axes in ("YX", "YXC") and not sizes else 1
    pixels = _pictures.turn_upright(pixels, orientation) if orientation != 1 else pixels
    if alpha is not None and orientation != 1:
        alpha = _pictures.turn_upright(alpha, orientation)
    shaped = file.shaped_metadata[0] if file.shaped_metadata else None
    storage = Storage(
        stored_letters,
        stored_shape,
        ome=file.ome_metadata,
        imagej=file.imagej_metadata,
        shaped=shaped,
        description=None if file.is_ome or file.is_imagej or shaped else page.description,
        colormap=colormap,
        white_is_zero=white_is_zero,
        premultiplied=last_sample == EXTRASAMPLE.ASSOCALPHA,
        options=_options(file, page),
    )
    per_inch = {2: 1, 3: 2.54}.get(page.resolutionunit) if 282 in page.tags else None
    x, y = page.resolution
    metadata = Metadata(
        "tiff",
        storage,
        axes_guessed=guessed,
        rgb=photometric == PHOTOMETRIC.RGB,
        cmyk=photometric == PHOTOMETRIC.SEPARATED,
        icc_profile=page.iccprofile,
        orientation=orientation,
        dpi=(x * per_inch, y * per_inch) if per_inch and x and y else None,
    )
    return Image(pixels, axes, alpha, sizes, unit, _metadata=metadata)


def _is_ramp(colormap: np.ndarray) -> bool:
    """Tell a microscope's false colours for intensities from a palette of unrelated colours."""
    inner = colormap[:, 1:-1].astype(int)  # the ends may mark under- and overexposure
    return bool(np.abs(np.diff(inner)).max(initial=0) <= colormap.max() / 8)


def _axes(letters: str, shape: tuple[int, ...], has_alpha: bool) -> tuple[str, bool]:
    """Translate tifffile's letters, and say whether that took a guess."""
    others = [letter for letter in letters if letter not in "YXS"]
    guessed = any(letter in _UNNAMED for letter in others)
    if guessed and all(letter in _UNNAMED for letter in others):
        if "S" not in letters and not has_alpha:
            return guess_axes(shape, 3), True
        space = iter("ZYX".rjust(len(letters.replace("S", "")), "N"))
        return "".join("C" if letter == "S" else next(space) for letter in letters), True
    channels = "S" if "S" in letters else "C"
    names = {"X": "X", "Y": "Y", "Z": "Z", "T": "T", channels: "C"}
    return "".join(names.pop(letter, "N") for letter in letters), guessed


def _voxel_size(
    file: tifffile.TiffFile, page: Any, axes: str
) -> tuple[dict[str, float], str | None]:
    if file.ome_metadata:
        return _ome.voxel_size(file.ome_metadata, axes)
    notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    unit, depth = notes.get("unit"), notes.get("spacing", 1)
    calibrated = "spacing" in notes or unit not in (None, "inch", "pixel", "pixels")
    if not calibrated or not isinstance(depth, int | float):
        return {}, None
    x, y = (1 / per_unit if per_unit else 0 for per_unit in page.resolution)
    unit = unit if unit is None else str(unit).replace("\\u00B5", "µ")
    units = {"X": unit, "Y": notes.get("yunit", unit), "Z": notes.get("zunit", unit)}
    return common_unit(usable_sizes({"X": x, "Y": y, "Z": depth}, axes), units)


def _options(file: tifffile.TiffFile, page: Any) -> dict[str, Any]:
    tags = [page.tags[code] for code in _KEPT_TAGS + _GEO_TAGS if code in page.tags]
    # LZW, Deflate, PackBits and Zstandard are kept. Lossy and rare codecs become Deflate.
    lossless = page.compression in (1, 5, 8, 32773, 32946, 50000)
    options = {
        "compression": page.compression if lossless else "zlib",
        "extratags": [tag.astuple() for tag in tags],
        "software": page.software.encode() or None,
    }
    if file.is_bigtiff:
        options["bigtiff"] = True
    if page.is_tiled and page.tiledepth == 1:
        options["tile"] = page.tilelength, page.tilewidth
    if 282 in page.tags and 283 in page.tags and all(page.resolution):
        options["resolution"] = page.tags[282].value, page.tags[283].value
        options["resolutionunit"] = page.resolutionunit if page.resolutionunit in range(1, 6) else 1
    return options
