"""Tell the images in a folder from the rest."""

import re
from pathlib import Path

from skdiffusion.io._table import is_zarr, split_suffix


def is_image(path: Path) -> bool:
    """Tell by name. Hidden files are never images: `._a.png` is macOS's note about `a.png`."""
    if path.name.startswith("."):
        return False
    if path.is_dir():
        return is_zarr(path)
    # A dangling link counts, so that it is reported and not quietly left out.
    return bool(split_suffix(path.name)[1]) and (path.is_file() or path.is_symlink())


def list_images(folder: Path) -> list[Path]:
    """Return the images directly in a folder, in an order that is the same on every system."""
    return sorted(filter(is_image, folder.iterdir()), key=natural_order)


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sort 2.png before 10.png."""
    parts = re.split(r"([0-9]+)", path.as_posix().casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.as_posix()
