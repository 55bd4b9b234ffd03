"""TIFF: plain, multi-page, ImageJ, OME and GeoTIFF."""

from contextlib import suppress
from pathlib import Path

from skdiffusion.io import _ome
from skdiffusion.io._interface import Can
from skdiffusion.io._tiff_reading import read
from skdiffusion.io._tiff_writing import check, check_suffix, write

CAN = (
    Can.CHOOSE_SERIES
    | Can.STREAM
    | Can.KEEP_VOXEL_SIZE
    | Can.KEEP_NODATA
    | Can.KEEP_VALID
    | Can.KEEP_PROFILE
)

__all__ = ["CAN", "check", "check_suffix", "needed_by", "read", "write"]


def needed_by(path: Path) -> list[str]:
    with suppress(Exception):  # what cannot be read describes nothing
        return _ome.dependants(path)
    return []
