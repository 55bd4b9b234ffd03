"""What a format's module provides. `_table.py` lists the modules, and `_npy.py` is a short one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from pathlib import Path
from typing import Protocol

from skdiffusion.io._image import Image
from skdiffusion.io._limits import MAX_PIXELS, Refusal

_MOST_LISTED = 8


class Can(Flag):
    """What a format's module does. An image that has more than it keeps gets a warning."""

    NOTHING = 0
    CHOOSE_SERIES = auto()  # `read` heeds `Request.series`
    STREAM = auto()  # `write` takes lazy arrays, and reads them through `pieces`
    KEEP_VOXEL_SIZE = auto()
    KEEP_PLACEMENT = auto()  # origin and direction
    KEEP_NODATA = auto()
    KEEP_VALID = auto()
    KEEP_PROFILE = auto()
    KEEP_EXIF = auto()


@dataclass(frozen=True)
class Request:
    """What the caller asks of a reader."""

    max_pixels: float = MAX_PIXELS
    series: int | str | None = None

    def choose(
        self, names: Sequence[str], details: Sequence[str] | None = None, what: str = "images"
    ) -> int:
        """Return the index of the image that `series` gives by name, or by number from 0."""
        if self.series is None and len(names) == 1:
            return 0
        if isinstance(self.series, str) and names.count(self.series) == 1:
            return names.index(self.series)
        if str(self.series).isdecimal() and int(str(self.series)) < len(names):
            return int(str(self.series))
        listed = [
            " ".join(filter(None, (f"{i}:", name, details[i] if details else "")))
            for i, name in enumerate(names[:_MOST_LISTED])
        ] + ["..."] * (len(names) > _MOST_LISTED)
        problem = f"it has no series {self.series!r}"
        if self.series is None:
            problem = f"it holds {len(names)} {what}"
        raise Refusal(
            f"{problem}. Choose one with --series (series in Python): {'; '.join(listed)}."
        )


class Codec(Protocol):
    """A format's module.

    It raises `Refusal` for what is sound but cannot be used. Any other exception from a reader is
    reported as damage. A format whose images may be folders also has `owns(folder) -> bool`, which
    says whether a folder holds nothing but such an image, and so may be replaced. HDF5's
    `write` also gets the path inside the file, or None, and the file that it will replace.
    If the suffix chooses a variant, `check_suffix(suffix, image)` is a second `check`.
    If other files may depend on one, `needed_by(path)` names some, and it is then not replaced.
    """

    CAN: Can

    def read(self, path: Path, request: Request) -> Image:
        """Check the header and return the image, with a `LazyArray` of pixels where possible.

        The caller checks the size and dtype. To decode at once, call `check_size` first.
        """

    def check(self, image: Image) -> Iterable[str] | None:
        """Refuse what cannot be written, without reading pixels. Name losses that `CAN` omits."""

    def write(self, path: Path, image: Image) -> None:
        """Write a file or a folder, and any companions beside it, and raise if a write is short.

        `path` has the final name, in an empty folder whose content is then moved into place.
        `checked_file` opens a file for libraries that would miss a short write.
        """
