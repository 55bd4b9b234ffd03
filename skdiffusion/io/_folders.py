"""Tell the images in a folder from the rest."""

import os
import re
from contextlib import suppress
from pathlib import Path

from skdiffusion.io._table import (
    BY_NAME,
    is_dicom,
    is_zarr,
    load_codec,
    split_address,
    split_suffix,
)

SLICES = "slices"  # the format of a folder of numbered slices, which only the user can tell


def folder_format(folder: Path, stack: bool = False) -> str | None:
    """Return the format in which a whole folder is one image, if there is one.

    A DICOM series is one unless other images lie beside it. With `stack`, every folder is.
    """
    if is_zarr(folder):
        return "zarr"
    with suppress(PermissionError):
        # The index of a disc lies above its series.
        files = [path for path in folder.iterdir() if path.name.upper() != "DICOMDIR"]
        if (stack or not any(map(_is_other_than_dicom, files))) and any(map(is_dicom, files)):
            return "dicom"
    return SLICES if stack else None


def _is_other_than_dicom(path: Path) -> bool:
    suffix = split_suffix(path.name)[1]
    return bool(suffix) and suffix not in BY_NAME["dicom"].suffixes and is_image(path)


def is_taken(path: Path) -> bool:
    """Whether writing to this path would replace something."""
    file, inside = split_address(path)
    if inside and file.exists():
        return load_codec("hdf5").holds(file, inside)
    return any(file.iterdir()) if file.is_dir() else os.path.lexists(file)


def is_image(path: Path) -> bool:
    """Tell by name. Hidden files are never images: `._a.png` is macOS's note about `a.png`."""
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return folder_format(path) is not None
    # A dangling link counts, so that it is reported and not quietly left out.
    return bool(split_suffix(path.name)[1]) and (path.is_file() or path.is_symlink())


def list_images(folder: Path) -> list[Path]:
    """Return the images directly in a folder, in an order that is the same on every system."""
    return sorted(filter(is_image, folder.iterdir()), key=natural_order)


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sort 2.png before 10.png."""
    parts = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.as_posix()
