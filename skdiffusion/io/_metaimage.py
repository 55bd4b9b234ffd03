"""MetaImage, attached (.mha) or detached (.mhd), through SimpleITK."""

import errno
import math
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import SimpleITK as sitk

from skdiffusion.io._image import Image, Metadata, channel_count
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._layout import (
    fitting_header,
    in_order,
    needs_three_axes,
    old_header,
    with_header,
)
from skdiffusion.io._lazy import PIECE_BYTES
from skdiffusion.io._limits import Refusal, check_size
from skdiffusion.io._placement import from_affine, to_affine

CAN = Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT

_AXES = "NTZYX"
_LAST_FIELD = "ElementDataFile"
_LONGEST_LINE = 2**16
_BYTES = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG_LONG": 8, "LONG": 4, "FLOAT": 4, "DOUBLE": 8}


class _Header(NamedTuple):
    spacing: Any
    origin: Any
    direction: Any
    texts: dict[str, str]
    is_compressed: bool


def read(path: Path, request: Request) -> Image:
    fields = _check_complete(path, request.max_pixels)
    try:
        file = sitk.ReadImage(str(path), imageIO="MetaImageIO")
    except RuntimeError:
        raise ValueError("ITK cannot read its header or all of its pixels") from None
    pixels, ndim = sitk.GetArrayFromImage(file), file.GetDimension()
    axes = _AXES[-ndim:] + "C" * (pixels.ndim - ndim)
    keys = [key for key in file.GetMetaDataKeys() if not key.startswith("ITK_")]
    texts = {key: file.GetMetaData(key) for key in keys if key in fields}
    header = _Header(
        file.GetSpacing(), file.GetOrigin(), file.GetDirection(), texts, _is_compressed(fields)
    )
    affine, space = np.zeros((4, 4)), min(ndim, 3)
    steps = np.reshape(header.direction, (ndim, ndim)) * header.spacing
    affine[:space, :space], affine[:space, 3] = steps[:space, :space], header.origin[:space]
    names = (f"the MetaImage fields {', '.join(texts)}",) * bool(texts)
    rgb = "C" in axes and pixels.shape[-1] == 3 and pixels.dtype == np.uint8
    metadata = Metadata("metaimage", native_names=names, rgb=rgb)
    image = Image(pixels, axes, unit="mm", **from_affine(affine, axes), _metadata=metadata)
    return with_header(image, header)


def _check_complete(path: Path, max_pixels: float) -> dict[str, str]:
    """Return the header's fields, if the pixels that they declare are there.

    ITK allocates before it looks, returns what a damaged zlib stream leaves in that memory, and
    does not notice every write that fails.
    """
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while _LAST_FIELD not in fields:
            if not (line := file.readline(_LONGEST_LINE)) or b"\0" in line:
                raise EOFError(f"its header ends before {_LAST_FIELD}")
            key, _, value = os.fsdecode(line).partition("=")
            fields[key.strip()] = value.strip()
        start = file.tell()
    shape = tuple(int(n) for n in fields["DimSize"].split())
    if not 2 <= len(shape) <= len(_AXES):
        raise Refusal(f"it has {len(shape)} dimensions, and 2 to {len(_AXES)} are supported.")
    shape = (*shape[::-1], int(fields.get("ElementNumberOfChannels", 1)))
    check_size(shape, max_pixels)
    name = fields[_LAST_FIELD]
    if name.startswith("LIST") or "%" in name or fields.get("BinaryData", "T")[0] in "Ff0":
        return fields  # several files, or text
    if name.upper() != "LOCAL":
        path, start = path.parent / name, 0
        if not path.is_file():
            raise Refusal(f"its data file {name} is missing.")
    width = next((n for word, n in _BYTES.items() if word in fields["ElementType"]), 1)
    needed, start = math.prod(shape) * width, max(start, int(fields.get("HeaderSize", 0)))
    with path.open("rb") as file:
        file.seek(start)
        found = _inflated_size(file) if _is_compressed(fields) else path.stat().st_size - start
    if found < needed:
        raise EOFError(f"its header declares {needed:,} bytes of pixels, and it has {found:,}")
    return fields


def _is_compressed(fields: dict[str, str]) -> bool:
    return fields.get("CompressedData", "F")[0] in "Tt1"


def _inflated_size(file: BinaryIO) -> int:
    stream, size = zlib.decompressobj(zlib.MAX_WBITS | 32), 0  # zlib or gzip
    while not stream.eof:
        data = stream.unconsumed_tail or file.read(_LONGEST_LINE)
        found = len(stream.decompress(data, PIECE_BYTES))
        if not data and not found:
            raise EOFError("its compressed pixels are cut short")
        size += found
    return size


def check(image: Image) -> Iterator[str]:
    if image.pixels.dtype.name in ("bool", "float16"):
        raise Refusal(
            f"MetaImage cannot hold {image.pixels.dtype}. Choose uint8 or float32 (--dtype)."
        )
    if image.alpha is not None:
        raise Refusal("MetaImage cannot hold alpha. Write a .tif or .nrrd.")
    if sum(axis in "TN" for axis in image.axes) > 2:
        raise Refusal(f"MetaImage cannot hold the axes {image.axes}. Write a .nrrd.")
    if "N" in image.axes and "T" not in image.axes:
        yield "the meaning of axis N, which becomes time"


def write(path: Path, image: Image) -> None:
    # A third axis is always read as Z.
    is_volume = needs_three_axes(image) or bool(set("TN") & set(image.axes))
    pixels, axes = in_order(image.pixels, image.axes, _AXES + "C", "ZYX" if is_volume else "YX")
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    if "C" in axes and channel_count(image) == 1:
        pixels = pixels[..., 0]
    file = sitk.GetImageFromArray(pixels, isVector=channel_count(image) > 1)
    header = fitting_header(image, "metaimage") or _new_header(image, file.GetDimension())
    file.SetSpacing(header.spacing)
    file.SetOrigin(header.origin)
    file.SetDirection(header.direction)
    for key, text in header.texts.items():
        file.SetMetaData(key, text)
    # ITK goes by a suffix in lower case, and gives meaning to a % in the name.
    draft = path.with_name(f"draft{path.suffix.lower()}")
    try:
        sitk.WriteImage(file, str(draft), header.is_compressed, imageIO="MetaImageIO")
        name = _check_complete(draft, math.inf)[_LAST_FIELD]
    except (RuntimeError, EOFError, ValueError, KeyError, zlib.error):
        raise OSError(errno.EIO, "The write was cut short; the disk may be full") from None
    if draft.suffix == ".mhd":
        (data,) = (each for each in path.parent.iterdir() if each != draft)
        # With the whole name, since a.raw may belong to a.nhdr.
        companion = path.name.replace("%", "_") + data.suffix
        before = draft.read_bytes().rpartition(name.encode())[0]
        draft.write_bytes(before + os.fsencode(companion) + b"\n")
        data.rename(path.with_name(companion))
    draft.rename(path)


def _new_header(image: Image, ndim: int) -> _Header:
    affine, space = to_affine(image), min(ndim, 3)
    steps, origin = np.eye(ndim), np.zeros(ndim)
    steps[:space, :space], origin[:space] = affine[:space, :space], affine[:space, 3]
    spacing = np.linalg.norm(steps, axis=0)
    old = old_header(image, "metaimage") or _Header((), (), (), {}, False)
    direction = (steps / spacing).ravel()
    return old._replace(
        spacing=spacing.tolist(), origin=origin.tolist(), direction=direction.tolist()
    )
