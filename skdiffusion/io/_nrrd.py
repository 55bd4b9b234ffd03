"""NRRD, attached (.nrrd) or detached (.nhdr), with its header carried over.

pynrrd reads it, since SimpleITK rewrites the space and the kinds of axes, and drops the units.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import nrrd
import numpy as np

from skdiffusion.io._axes import common_unit, guess_axes, metres, usable_sizes
from skdiffusion.io._image import Image, Metadata, channel_count, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._layout import (
    fitting_header,
    in_order,
    needs_three_axes,
    old_header,
    outdated_names,
    split_alpha,
    with_header,
)
from skdiffusion.io._limits import Refusal, check_size
from skdiffusion.io._placement import from_affine, to_affine

CAN = Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT

_TO_LPS = {
    **dict.fromkeys(("ras", "rast", "right-anterior-superior"), (-1, -1, 1)),
    **dict.fromkeys(("las", "last", "left-anterior-superior"), (1, -1, 1)),
    **dict.fromkeys(("lps", "lpst", "left-posterior-superior"), (1, 1, 1)),
}
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_SEPARATE_KINDS = ("list", "stub", "scalar")
_ENDINGS = {"raw": ".raw", "gzip": ".raw.gz", "bzip2": ".raw.bz2"}
_ENCODINGS = {"gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2"}
# Fields about the old bytes, as the specification spells them without their optional spaces.
_OUTDATED = ("lineskip", "byteskip", "min", "max", "datafile", "encoding", "endian", "type")
_UNDERSTOOD = (
    *("dimension", "sizes", "kinds", "spacings", "units"),
    *("space", "spacedimension", "spacedirections", "spaceorigin", "spaceunits"),
)
_LONGEST_LINE = 2**24


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        header = nrrd.read_header(_header_lines(file))
        shape = tuple(int(n) for n in header["sizes"][::-1])
        check_size(shape, request.max_pixels)
        _check_readable(path, header)
        pixels = nrrd.read_data(header, file, str(path), index_order="C")
    axes, kinds = _axes(header, shape), header.get("kinds", ())
    alpha = None
    if "RGBA-color" in kinds:
        pixels, alpha = split_alpha(pixels, axes)
    others = [key for key in header if key.replace(" ", "") not in _OUTDATED + _UNDERSTOOD]
    metadata = Metadata(
        "nrrd",
        native_names=(f"the NRRD fields {', '.join(others[:3])}{', ...' * (len(others) > 3)}",)
        * bool(others),
        axes_guessed=not {"kinds", "space directions", "spacings"} & set(header),
        rgb=bool({"RGB-color", "RGBA-color", "3-color"} & set(kinds)),
    )
    image = Image(pixels, axes, alpha, **_geometry(header, axes), _metadata=metadata)
    return with_header(image, header)


def _header_lines(file: BinaryIO) -> Iterator[str]:
    """Given bytes, pynrrd would drop what is not ASCII, and read µm as m."""
    while (line := file.readline(_LONGEST_LINE)).strip():
        if not line.endswith(b"\n") and not re.match(rb"data ?file", line):
            raise EOFError("it ends within its header")
        if re.match(rb"data ?file: (LIST|.*%\d*d.* -?\d+ -?\d+)", line):
            raise Refusal("its pixels are spread over several files, which is not supported.")
        yield line.decode(errors="backslashreplace")


def _check_readable(path: Path, header: dict[str, Any]) -> None:
    if header["encoding"] == "hex" or header["type"] == "block":
        raise Refusal("NRRD's hex encoding and block type are not supported.")
    name = header.get("data file") or header.get("datafile")
    if name and not (path.parent / name).is_file():
        raise Refusal(f"its data file {name} is missing.")


def _axes(header: dict[str, Any], shape: tuple[int, ...]) -> str:
    """The header lists the fastest axis first, and the array last."""
    steps, kinds = _steps(header), header.get("kinds")
    if not kinds and not any(step is not None for step in steps):
        return guess_axes(shape, 3)
    labels = header.get("labels") or [""] * len(shape)
    has_directions, letters = "space directions" in header, ""
    for kind, step, label in zip(kinds or ["none"] * len(shape), steps, labels, strict=True):
        if kind == "time" or label == "time":
            choices = "T"
        elif kind in _SPATIAL_KINDS and (step is not None or (kinds and not has_directions)):
            choices = "XYZT"
        else:
            choices = "" if kind in _SEPARATE_KINDS + _SPATIAL_KINDS else "C"
        letters += next((letter for letter in choices if letter not in letters), "N")
    return letters[::-1]


def _steps(header: dict[str, Any]) -> list[Any]:
    """Return each axis's vector or spacing, or None."""
    given = header.get("space directions", header.get("spacings", [None] * header["dimension"]))
    return [None if step is None or np.isnan(step).any() else step for step in given]


def _geometry(header: dict[str, Any], axes: str) -> dict[str, Any]:
    steps = dict(zip(axes[::-1], _steps(header), strict=True))
    if "space directions" not in header:
        units = dict(zip(axes[::-1], header.get("units", ()), strict=False))
        sizes, unit = common_unit(usable_sizes(steps, axes), units)
        return {"voxel_size": sizes, "unit": unit or None}
    affine = np.zeros((4, 4))
    for column, vector in enumerate([*map(steps.get, "XYZ"), header.get("space origin")]):
        if vector is not None:
            affine[: len(vector[:3]), column] = np.nan_to_num(vector[:3])
    signs = _TO_LPS.get(header.get("space", "").lower().removesuffix("-time"))
    affine[:3] *= np.reshape(signs or (1, 1, 1), (3, 1))
    unit = header.get("space units", [None])[0] or ("mm" if signs else None)
    return {**from_affine(affine, axes), "unit": unit}


def check(image: Image) -> Iterator[str]:
    if image.pixels.dtype.name in ("bool", "float16"):
        raise Refusal(f"NRRD cannot hold {image.pixels.dtype}. Choose uint8 or float32 (--dtype).")
    if image.alpha is not None and channel_count(image) != 3:
        raise Refusal("NRRD holds alpha only beside RGB. Write a .tif.")
    texts = (fitting_header(image, "nrrd") or {}).values()
    if any(isinstance(text, str) and not text.isascii() for text in texts):
        yield "the letters in its header that are not ASCII, which are written as escapes"
    yield from outdated_names(image, "nrrd")


def write(path: Path, image: Image) -> None:
    pixels, axes = pixels_with_alpha(image)
    if kept := fitting_header(image, "nrrd"):
        fields = {key: kept[key] for key in kept if key.replace(" ", "") not in _OUTDATED}
        header = {_ascii(key): _ascii(value) for key, value in fields.items()}
    else:
        pixels, axes = in_order(pixels, axes, "NTZYXC", "ZYX" if needs_three_axes(image) else "")
        header = _new_header(image, axes[::-1])
    encoding = _ENCODINGS.get((old_header(image, "nrrd") or {}).get("encoding", ""), "raw")
    # With the whole name, since a.raw may belong to a.mhd.
    companion = re.sub(r"[\\%]", "_", _ascii(path.name)) + _ENDINGS[encoding]
    is_detached = path.suffix == ".nhdr"
    nrrd.write(
        str(path),
        pixels,
        header | {"encoding": encoding},
        detached_header=is_detached and str(path.with_name(companion)),
        compression_level=6,
        index_order="C",
    )


def _ascii(value: Any) -> Any:
    """pynrrd writes nothing else."""
    if isinstance(value, list):
        return [_ascii(each) for each in value]
    if not isinstance(value, str):
        return value
    return re.sub("[µμ]", "u", value).encode("ascii", "backslashreplace").decode()


def _new_header(image: Image, letters: str) -> dict[str, Any]:
    colours = "RGB-color" if image._metadata.rgb and channel_count(image) == 3 else "vector"
    # ITK takes the kind "time" for a fourth axis of space, and then refuses the file.
    kinds = {"C": colours if image.alpha is None else "RGBA-color", "T": "list", "N": "list"}
    header: dict[str, Any] = {"kinds": [kinds.get(letter, "domain") for letter in letters]}
    if "T" in letters:
        header["labels"] = ["time" if letter == "T" else letter.lower() for letter in letters]
    if image.voxel_size or image.origin or image.direction:
        rows = ["XYZ".index(letter) for letter in letters if letter in "XYZ"]
        affine = to_affine(image)[rows]
        steps = dict(zip("XYZ", affine.T, strict=False))
        none = np.full(len(rows), np.nan)
        header |= (
            {"space": "left-posterior-superior"}
            if len(rows) == 3
            else {"space dimension": len(rows)}
        )
        header["space directions"] = np.array([steps.get(letter, none) for letter in letters])
        header["space origin"] = affine[:, 3]
        if metres(image.unit):
            header["space units"] = ["mm"] * len(rows)
    return header
