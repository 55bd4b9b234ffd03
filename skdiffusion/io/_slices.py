"""A folder of numbered slices, each a file in any format, as one volume."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from skdiffusion.io._folders import SLICES, is_image, list_images
from skdiffusion.io._formats import can_stream, check_writable, loaded, open_image
from skdiffusion.io._image import Image
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._lazy import LazyArray, Region
from skdiffusion.io._limits import MAX_PIXELS, Refusal
from skdiffusion.io._table import load_codec, output_format

CAN = ~Can.CHOOSE_SERIES  # what is kept is up to the slices' format, which `check` asks

_ARRAYS = ("pixels", "alpha", "valid")
_MOST_LISTED = 5


def read(path: Path, request: Request) -> Image:
    """Only the first slice is opened now. The others are compared with it as they are read."""
    files = [file.absolute() for file in list_images(path) if not file.is_dir()]
    if not files:
        raise Refusal("there are no images directly in it.")
    files = _in_order(files)
    open_slice = partial(open_image, max_pixels=min(request.max_pixels, MAX_PIXELS))
    first = open_slice(files[0])
    if set(first.axes) - set("YXC"):
        raise Refusal(f"{files[0].name} is not one slice: it has the axes {first.axes}.")

    def stacked(name: str) -> Any:
        if (array := getattr(first, name)) is None:
            return None
        read = partial(_read_slices, open_slice, files, _kind(first), name)
        return LazyArray((len(files), *array.shape), array.dtype, read, (1, *array.shape))

    metadata = replace(
        first._metadata, format=SLICES, native=files, axes_guessed=False, scaling=None
    )
    arrays = {name: stacked(name) for name in _ARRAYS}
    return replace(first, axes="Z" + first.axes, _metadata=metadata, **arrays)


def check(image: Image) -> list[str]:
    name, plane = next(_planes(image))
    return check_writable(Path(name), plane) + ["the slice spacing"] * ("Z" in image.voxel_size)


def write(path: Path, image: Image) -> None:
    path.mkdir()
    for name, plane in _planes(image):
        format = output_format(Path(name))
        load_codec(format).write(path / name, plane if can_stream(format) else loaded(plane))


def owns(folder: Path) -> bool:
    files = list(folder.iterdir())
    try:
        _numbers(files)
    except Refusal:
        return False
    return all(file.is_file() and is_image(file) for file in files)


def _numbers(files: list[Path]) -> list[int]:
    """Return each slice's number: the first in its name that is not the same in all."""
    parts = [re.split(r"([0-9]+)", file.name.casefold()) for file in files]
    for file, own in zip(files, parts, strict=True):
        if len(own) == 1 or own[::2] != parts[0][::2]:
            other = "" if file is files[0] else f" like {files[0].name}"
            raise Refusal(f"{file.name} is not a numbered slice{other}. Move it elsewhere.")
    columns = list(zip(*(map(int, own[1::2]) for own in parts), strict=True))
    numbers = next((column for column in columns if len(set(column)) > 1), columns[-1])
    seen: dict[int, Path] = {}
    for number, file in zip(numbers, files, strict=True):
        if seen.setdefault(number, file) is not file:
            raise Refusal(
                f"{seen[number].name} and {file.name} are both slice {number}. "
                "Give each volume, channel or time point a folder of its own."
            )
    return list(numbers)


def _in_order(files: list[Path]) -> list[Path]:
    """Sort by number, and name the gaps. Every second or tenth slice is a volume too."""
    slices = sorted(zip(_numbers(files), files, strict=True))
    step = min((b - a for (a, _), (b, _) in pairwise(slices)), default=1)
    gaps = [f"{p.name} and {q.name}" for (a, p), (b, q) in pairwise(slices) if b - a > step]
    if gaps:
        more = f", and in {len(gaps) - _MOST_LISTED} more places" * (len(gaps) > _MOST_LISTED)
        warnings.warn(
            f"Slices are missing between {', between '.join(gaps[:_MOST_LISTED])}{more}. "
            "Those on both sides are taken as neighbours.",
            stacklevel=2,
        )
    return [file for _, file in slices]


def _kind(image: Image) -> str:
    """All that the slices of a volume must share."""
    text = f"{'×'.join(map(str, image.pixels.shape))} {image.pixels.dtype.name} ({image.axes})"
    extras = {
        "alpha": image.alpha is not None,
        "a mask": image.valid is not None,
        f"the no-data value {image.nodata}": image.nodata is not None,
    }
    return " with ".join([text, *(name for name in extras if extras[name])])


def _read_slices(
    open_slice: Any, files: list[Path], kind: str, name: str, region: Region
) -> np.ndarray:
    planes = []
    for file in files[region[0]]:
        image = open_slice(file)
        if _kind(image) != kind:
            raise Refusal(f"{file.name} is {_kind(image)}, but {files[0].name} is {kind}.")
        planes.append(np.array(getattr(image, name)[region[1:]]))  # a view would hold all of it
    return np.stack(planes)


def _planes(image: Image) -> Iterator[tuple[str, Image]]:
    """Yield each slice with its name. One that came from a file keeps that file's metadata."""
    across = [axis for axis in image.axes if axis not in "YXC"]
    if len(across) != 1:
        raise Refusal(f"a folder of slices holds one volume, and this has the axes {image.axes}.")
    axes = image.axes.replace(across[0], "")
    count = image.pixels.shape[image.axes.index(across[0])]
    files = image._metadata.native_to(SLICES)
    sizes = {axis: size for axis, size in image.voxel_size.items() if axis in axes}
    for index in range(count):
        arrays = {}
        for name in _ARRAYS:
            own_axes = image.axes if name == "pixels" else image.axes.replace("C", "")
            arrays[name] = _plane(getattr(image, name), own_axes.index(across[0]), index)
        if files and len(files) == count:
            source = open_image(files[index])
            yield files[index].name, replace(source, axes=axes, nodata=image.nodata, **arrays)
        else:
            # A header that describes the whole volume would be wrong for a slice.
            lost = (*image._metadata.native_names, *image._metadata.dropped)
            metadata = replace(image._metadata, format="", native=None, dropped=lost)
            plane = replace(image, axes=axes, voxel_size=sizes, _metadata=metadata, **arrays)
            yield f"{index:0{max(len(str(count - 1)), 4)}}.tif", plane


def _plane(array: Any, axis: int, index: int) -> Any:
    if array is None:
        return None
    shape = (*array.shape[:axis], *array.shape[axis + 1 :])
    at = slice(index, index + 1)
    return LazyArray(shape, array.dtype, lambda r: array[*r[:axis], at, *r[axis:]].squeeze(axis))
