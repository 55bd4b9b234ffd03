"""TIFF: plain, multi-page, ImageJ and OME."""

from skdiffusion.io._interface import Can
from skdiffusion.io._tiff_reading import read
from skdiffusion.io._tiff_writing import check, write

CAN = Can.KEEP_VOXEL_SIZE | Can.KEEP_PROFILE

__all__ = ["CAN", "check", "read", "write"]
