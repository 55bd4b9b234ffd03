"""Read a TIFF's pixels as they are meant to look, and note how they were stored."""

import json
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from skdiffusion.io import _ome, _pictures, _tiff_tags
from skdiffusion.io._axes import common_unit, guess_axes, usable_sizes
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, Metadata, full_scale, with_arrays
from skdiffusion.io._interface import Request
from skdiffusion.io._lazy import arranged, mapped, mixed, stacked
from skdiffusion.io._limits import Refusal, check_size
from skdiffusion.io._tiff_pixels import series_array
from skdiffusion.io._tiff_series import PLAIN_KINDS, Selection, select

IMAGEJ_COUNTS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_NO_NOTES = {*IMAGEJ_COUNTS, "shape", "axes", "spacing", "unit", "yunit", "zunit", "mode", "loop"}
_JPEG = (6, 7, 33007, 34892)
_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, Deflate, PackBits, LZMA, Zstandard
_UNNAMED = "QI"  # tifffile's letters for axes whose meaning the file does not give


@dataclass(frozen=True)
class Storage:
    """How a TIFF was stored, for writing its like."""

    axes: str = ""  # in tifffile's letters, where S is the samples of a pixel
    shape: tuple[int, ...] = ()
    named_axes: str | None = None  # the image's, unless they were guessed
    voxel_size: dict[str, float] = field(default_factory=dict)
    byteorder: Any = "<"  # kept, because a private tag's bytes may depend on it
    bigtiff: bool = False
    ome: str | None = None
    imagej: dict[str, Any] | None = None
    shaped: dict[str, Any] | None = None  # tifffile's own JSON description
    description: str | None = None
    is_plain: bool = False  # whether it names neither axes nor a voxel size in a way of its own
    colormap: np.ndarray | None = None
    white_is_zero: bool = False
    premultiplied: bool = False
    predictor: bool = False
    tags: list[_tiff_tags.Tag] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # for tifffile's writer

    def notes(self) -> list[str]:
        """Name what the description says beyond the axes and the voxel size."""
        said = {
            "the OME annotations": self.ome and _ome.is_annotated(self.ome),
            "ImageJ's notes": set(self.imagej or ()) - _NO_NOTES,
            "the description": self.description or set(self.shaped or ()) - _NO_NOTES,
        }
        return [name for name, note in said.items() if note]


def read(path: Path, request: Request) -> Image:
    with select(path, request) as selection:
        parts, first = selection.parts, selection.parts[0]
        outer = (len(parts),) * (len(parts) > 1)
        check_size(outer + first.shape, request.max_pixels)
        pixels, letters = stacked([series_array(part) for part in parts], outer), first.axes
        if outer:
            is_page = first.ndim == first.keyframe.ndim and not selection.xml
            letters = ("I" if is_page else "R") + letters
        return _upright(_interpret(selection, pixels, letters), first.keyframe)


def _interpret(selection: Selection, pixels: Any, letters: str) -> Image:
    series = selection.parts[0]
    page, photometric = series.keyframe, _photometric(series.keyframe)
    tags, lost_tags = _tiff_tags.copy_tags(page)
    storage = replace(_storage(selection), axes=letters, shape=pixels.shape, tags=tags)
    dropped = selection.dropped + _tiff_tags.describe(lost_tags)
    if series.kind not in (*PLAIN_KINDS, "ome", "imagej", "shaped"):
        dropped.append(f"the {series.kind.upper()} metadata")
    nodata = _nodata(page)
    valid = mapped(np.asarray, series_array(selection.mask), bool) if selection.mask else None

    alpha = None
    if "S" in letters and (kind := _alpha_kind(page)):
        storage = replace(storage, premultiplied=kind == EXTRASAMPLE.ASSOCALPHA)
        pixels, alpha, letters = _split_alpha(pixels, letters, storage.premultiplied)

    colormap = page.colormap
    is_indexed = photometric == PHOTOMETRIC.PALETTE and colormap is not None
    if (
        is_indexed
        and page.bitspersample <= 8
        and not (page.bitspersample == 8 and _is_ramp(colormap))
    ):
        if nodata is not None and valid is None:
            valid = mapped(partial(np.not_equal, nodata), pixels, bool)
        pixels, letters = _expand_palette(pixels, colormap), letters + "S"
        photometric, colormap, nodata = PHOTOMETRIC.RGB, None, None
        storage = replace(storage, axes=letters)
    elif page.bitspersample in (2, 4):
        factor = 255 // (2**page.bitspersample - 1)
        pixels, nodata = (
            mapped(partial(np.multiply, factor), pixels, "u1"),
            nodata and nodata * factor,
        )
    white_is_zero = photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind in "bu"
    if white_is_zero:
        pixels = mapped(np.invert, pixels, pixels.dtype)
        nodata = None if nodata is None else full_scale(pixels.dtype) - nodata

    axes, guessed = _axes(letters, pixels.shape, alpha is not None or valid is not None)
    sizes, unit = _voxel_size(page, storage, axes)
    storage = replace(storage, colormap=colormap, white_is_zero=white_is_zero)
    storage = replace(storage, named_axes=None if guessed else axes, voxel_size=dict(sizes))
    names = [
        tifffile.TIFF.TAGS.get(t[0], str(t[0])) for t in tags if t[0] != _tiff_tags.ORIENTATION
    ]
    per_inch = {2: 1, 3: 2.54}.get(page.resolutionunit) if 282 in page.tags else None
    x, y = page.resolution
    metadata = Metadata(
        "tiff",
        storage,
        native_names=(
            *storage.notes(),
            *_tiff_tags.describe(names),
            *["the lookup table"] * (colormap is not None),
        ),
        dropped=tuple(dropped),
        axes_guessed=guessed,
        rgb=photometric == PHOTOMETRIC.RGB and "S" in letters,
        cmyk=photometric == PHOTOMETRIC.SEPARATED,
        icc_profile=page.iccprofile,
        dpi=(x * per_inch, y * per_inch) if per_inch and x and y else None,
    )
    return Image(pixels, axes, alpha, sizes, unit, nodata=nodata, valid=valid, _metadata=metadata)


def _upright(image: Image, page: Any) -> Image:
    orientation = int(page.tags.valueof(_tiff_tags.ORIENTATION, 1))
    if orientation == 1 or image.axes not in ("YX", "YXC") or image.voxel_size:
        return image
    image = with_arrays(image, lambda array: _pictures.turn_upright(array[...], orientation))
    return replace(image, _metadata=replace(image._metadata, orientation=orientation))


def _photometric(page: Any) -> int:
    if "PhotometricInterpretation" not in page.tags or page.photometric == PHOTOMETRIC.MASK:
        return PHOTOMETRIC.MINISBLACK
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        return PHOTOMETRIC.RGB  # the decoder converts it
    if page.photometric not in (0, 1, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED):
        name = getattr(page.photometric, "name", page.photometric)
        raise Refusal(f"its colour space is {name}. Convert it to grey, RGB or CMYK.")
    return page.photometric


def _nodata(page: Any) -> float | None:
    try:
        return float(str(page.tags.valueof(_tiff_tags.NODATA)).replace(",", "."))
    except ValueError:
        return None


def _alpha_kind(page: Any) -> int:
    """Return 0 if the last sample is not alpha. OpenCV writes RGBA without saying so."""
    if "ExtraSamples" not in page.tags:
        is_rgba = page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4
        return EXTRASAMPLE.UNASSALPHA if is_rgba and not page.parent.is_ome else 0
    return page.extrasamples[-1] if page.extrasamples else 0


def _split_alpha(stored: Any, letters: str, premultiplied: bool) -> tuple[Any, Any, str]:
    axis = letters.index("S")
    others, count = [i for i in range(stored.ndim) if i != axis], stored.shape[axis] - 1
    alpha = mixed(partial(np.take, indices=[-1], axis=axis), stored, axis, 1, stored.dtype)
    pixels = mixed(partial(_colours, axis, premultiplied), stored, axis, count, stored.dtype)
    if count == 1:
        pixels, letters = arranged(pixels, others), letters.replace("S", "")
    return pixels, arranged(alpha, others), letters


def _colours(axis: int, premultiplied: bool, samples: np.ndarray) -> np.ndarray:
    colours, opacity = np.split(samples, [-1], axis)
    if not premultiplied:
        return colours
    fraction = np.where(opacity > 0, opacity / full_scale(samples.dtype), 1)
    return cast(colours / fraction, samples.dtype)


def _expand_palette(indices: Any, colormap: np.ndarray) -> Any:
    palette = (colormap >> 8 if colormap.max() > 255 else colormap).T.astype(np.uint8)
    indices = arranged(indices, [*range(indices.ndim), None])
    return mixed(partial(_look_up, palette), indices, indices.ndim - 1, 3, np.uint8)


def _look_up(palette: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return palette[indices[..., 0].astype(np.uint8)]


def _is_ramp(colormap: np.ndarray) -> bool:
    """Tell a microscope's false colours for intensities from a palette of unrelated colours."""
    inner = colormap[:, 1:-1].astype(int)  # the ends may mark under- and overexposure
    return bool(0 < np.abs(np.diff(inner)).max(initial=0) <= colormap.max() / 8)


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


def _voxel_size(page: Any, storage: Storage, axes: str) -> tuple[dict[str, float], str | None]:
    if storage.ome:
        sizes, unit = _ome.voxel_sizes(storage.ome)[0]
        sizes = usable_sizes(sizes, axes)
        return sizes, unit if sizes else None
    if lsm := page.parent.lsm_metadata:  # in metres
        return usable_sizes({a: lsm[f"VoxelSize{a}"] * 1e6 for a in "XYZ"}, axes), "µm"
    notes = storage.imagej or storage.shaped or {}
    unit, depth = notes.get("unit"), notes.get("spacing", 1)
    calibrated = "spacing" in notes or unit not in (None, "inch", "pixel", "pixels")
    if not calibrated or not isinstance(depth, int | float):
        return {}, None
    x, y = (1 / per_unit if per_unit else 0 for per_unit in page.resolution)
    unit = unit if unit is None else str(unit).replace("\\u00B5", "µ")
    units = {"X": unit, "Y": notes.get("yunit", unit), "Z": notes.get("zunit", unit)}
    return common_unit(usable_sizes({"X": x, "Y": y, "Z": depth}, axes), units)


def _storage(selection: Selection) -> Storage:
    series = selection.parts[0]
    page, file = series.keyframe, series.keyframe.parent
    is_plain = series.kind in PLAIN_KINDS
    # A vendor's description and name would make readers look for that vendor's layout.
    is_common = is_plain or series.kind in ("ome", "imagej", "shaped")
    options = {
        "compression": page.compression if page.compression in _LOSSLESS else "zlib",
        "software": (is_common and page.software.encode()) or None,
    }
    if page.is_tiled and page.tiledepth == 1 and not (page.tilelength % 16 or page.tilewidth % 16):
        options["tile"] = page.tilelength, page.tilewidth
    if 282 in page.tags and 283 in page.tags and all(page.resolution):
        options["resolution"] = page.tags[282].value, page.tags[283].value
        options["resolutionunit"] = page.resolutionunit if page.resolutionunit in range(1, 6) else 1
    is_text = is_plain and not (page.is_ome or page.is_imagej or page.is_shaped)
    shaped = page.shaped_description if series.kind == "shaped" else None
    return Storage(
        byteorder=file.byteorder,
        bigtiff=file.is_bigtiff,
        ome=selection.xml,
        imagej=file.imagej_metadata,
        shaped=shaped and (json.loads(shaped) if shaped.startswith("{") else {}),
        description=page.description if is_text else None,
        is_plain=is_plain,
        predictor=page.predictor != 1,
        options=options,
    )
