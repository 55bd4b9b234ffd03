"""TIFF: plain, multi-page, ImageJ and OME."""

from skdiffusion.io._tiff_reading import read
from skdiffusion.io._tiff_writing import check, write

__all__ = ["check", "read", "write"]
