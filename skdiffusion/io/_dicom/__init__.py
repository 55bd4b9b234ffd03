"""DICOM: a file, or a folder with a series. What is written is always a derived series."""

from skdiffusion.io._dicom._reading import owns, read
from skdiffusion.io._dicom._writing import check, write
from skdiffusion.io._interface import Can

CAN = (
    Can.CHOOSE_SERIES | Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT | Can.KEEP_NODATA | Can.KEEP_VALID
)

__all__ = ["CAN", "check", "owns", "read", "write"]
