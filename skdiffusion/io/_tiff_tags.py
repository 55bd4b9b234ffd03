"""Which of a TIFF page's tags still hold for new pixels, and which cannot be copied."""

import struct
from typing import Any

import tifffile
from tifffile import DATATYPE

Tag = tuple[int, int, int, Any, bool]  # code, type, count, value, and whether on one page only

NODATA = 42113
ORIENTATION = 274
# Resolution, GeoTIFF's scale, tie points, matrix and keys, and GDAL's no-data value.
GEOMETRY = (282, 283, 33550, 33922, 34264, 34735, 34736, 34737, NODATA)
# The writer states these anew: layout, encoding, range of values, description, software,
# resolution, colour map and profile, ImageJ's notes and the no-data value.
_RESTATED = {
    *(*range(254, 267), 270, 273, *range(277, 285), 288, 289, 292, 293, 296, 297, 305, 317),
    *(320, *range(322, 329), 330, *range(338, 342), 347, *range(512, 533), *range(32995, 32999)),
    *(34675, NODATA, 50674, 50838, 50839),
}
# These point into the old file or describe its planes: EXIF and GPS, MetaMorph, Olympus,
# MD Gel, Zeiss LSM, TVIPS, Photoshop's layers, NIH Image, Micro-Manager and Hamamatsu.
_BOUND = {
    *(400, 34665, 34853, 37500, 40965, *range(33628, 33632), 33471, 33560, 34361, 34362),
    *(*range(33445, 33453), 34412, 37706, 37724, 43314, 51123, *range(65420, 65460)),
}


def copy_tags(page: Any) -> tuple[list[Tag], list[str]]:
    """Return the tags to write, in the file's byte order, and the names of those that are lost."""
    kept, lost = [], []
    for tag in page.tags.values():
        if tag.code in _BOUND or (tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8) and tag.code != 330):
            lost.append(tag.name)
        elif tag.code not in _RESTATED:
            value: Any = _stored_bytes(tag)
            if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # tifffile miscounts bytes
                kind = tifffile.TIFF.DATA_FORMATS[tag.dtype][-1]
                value = struct.unpack(f"{page.parent.byteorder}{2 * tag.count}{kind}", value)
            kept.append((tag.code, int(tag.dtype), tag.count, value, tag.code not in GEOMETRY))
    return kept, lost


def fingerprint(page: Any) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
    """Return what places a page, and what else it says, for comparing it with others."""
    tags = page.tags.values()
    return (
        tuple(_stored_bytes(tag) for tag in tags if tag.code in GEOMETRY),
        tuple(_stored_bytes(tag) for tag in tags if tag.code not in _RESTATED or tag.code == 270),
    )


def describe(names: list[str]) -> list[str]:
    return [f"the TIFF tag{'s' * (len(names) > 1)} {', '.join(names)}"] if names else []


def _stored_bytes(tag: Any) -> bytes:
    file = tag.parent.filehandle
    file.seek(tag.valueoffset)
    return file.read(tag.valuebytecount)
