"""From a file or a folder to one image."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset

from skdiffusion.io._dicom._files import frame_count, lenient, read_header
from skdiffusion.io._dicom._series import Stack, arrange, describe, group
from skdiffusion.io._dicom._values import read_values
from skdiffusion.io._folders import natural_order
from skdiffusion.io._formats import unreadable
from skdiffusion.io._image import Image, Metadata
from skdiffusion.io._interface import Request
from skdiffusion.io._layout import with_header
from skdiffusion.io._limits import Refusal, check_size
from skdiffusion.io._placement import from_affine
from skdiffusion.io._table import is_dicom


class Source(NamedTuple):
    """What was read, as the model of the output."""

    stack: Stack
    dtype: np.dtype
    nodata: float | None


def read(path: Path, request: Request) -> Image:
    with lenient():
        datasets, remarks = _read_folder(path) if path.is_dir() else ([read_header(path)], [])
        groups = group([dataset for dataset in datasets if dataset is not None])
        if not groups:
            raise Refusal("it holds DICOM data with no image, such as a report, plan or index.")
        members = groups[_choose(groups, request)]
        first = members[0]
        count = sum(map(frame_count, members))
        plane = first.Rows, first.Columns, first.get("SamplesPerPixel") or 1
        check_size((count, *plane), request.max_pixels)
        stack = arrange(members)
        image = _image(stack)
        if "MOSAIC" in (first.get("ImageType") or ()):
            remarks.append("it is a mosaic, whose slices are read side by side as one picture.")
    for remark in (*remarks, *stack.remarks):
        warnings.warn(f"{path}: {remark}", stacklevel=4)
    return image


def owns(folder: Path) -> bool:
    """Tell whether a folder holds one series and nothing else."""
    try:
        with lenient():
            datasets, _ = _read_folder(folder)
            images = [dataset for dataset in datasets if dataset is not None]
            others = [path for path in folder.iterdir() if path.name != ".DS_Store"]
            return len(images) == len(others) and len(group(images)) == 1
    except ValueError:
        return False


def _read_folder(folder: Path) -> tuple[list[Dataset | None], list[str]]:
    """A file that cannot be read fails the whole, since it may be the first or last slice."""
    paths = [path for path in folder.iterdir() if not path.name.startswith(".") and is_dicom(path)]
    found: dict[Any, Dataset | None] = {}
    for path in sorted(paths, key=natural_order):
        try:
            dataset = read_header(path)
        except Exception as error:
            raise unreadable(path, error) from None
        found.setdefault(_identity(dataset) or path, dataset)
    copies = len(paths) - len(found)
    return list(found.values()), [f"{copies} of its files repeat others, and are left out."] * bool(
        copies
    )


def _identity(dataset: Dataset | None) -> str | None:
    """Some anonymizers give every file the same UID, so that alone does not make a copy."""
    if dataset is None or not dataset.get("SOPInstanceUID"):
        return None
    keywords = ("SOPInstanceUID", "SeriesInstanceUID", "InstanceNumber", "ImagePositionPatient")
    return str([dataset.get(keyword) for keyword in keywords])


def _choose(groups: list[list[Dataset]], request: Request) -> int:
    """A series answers to its description, and to its UID."""
    uids = [members[0].get("SeriesInstanceUID") for members in groups]
    if request.series is not None and uids.count(request.series) == 1:
        return uids.index(request.series)
    names = [str(members[0].get("SeriesDescription") or "") for members in groups]
    return request.choose(names, [describe(members) for members in groups], "series")


def _image(stack: Stack) -> Image:
    first = stack.frames[0].dataset
    values, padding = read_values(stack.frames)
    is_colour = values.ndim == 4
    axes = stack.axes + ("YXC" if is_colour else "YX")
    pixels = values.reshape(stack.shape + values.shape[1:])
    fields: dict[str, Any] = {} if stack.affine is None else from_affine(stack.affine, axes)
    fields["voxel_size"] = stack.voxel_size
    if padding is not None and padding.any():
        mark = values[padding][0]
        if np.array_equal(values == mark, padding):
            fields["nodata"] = mark.item()
        else:
            fields["valid"] = ~padding.reshape(pixels.shape)
    names = ["the DICOM header"]
    if first.PhotometricInterpretation == "MONOCHROME1":
        names.append("that low values are shown white (MONOCHROME1)")
    metadata = Metadata("dicom", native_names=tuple(names), rgb=is_colour)
    unit = "mm" if stack.voxel_size or stack.affine is not None else None
    image = Image(pixels, axes, unit=unit, _metadata=metadata, **fields)
    return with_header(image, Source(stack, pixels.dtype, image.nodata))
