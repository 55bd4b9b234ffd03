"""What the rest of the package uses of `io`. None of it is public."""

from skdiffusion.io._axes import SPACE, check_axes
from skdiffusion.io._cast import cast, count_clipped
from skdiffusion.io._folders import is_image, list_images, natural_order
from skdiffusion.io._formats import (
    KNOWN_SUFFIXES,
    check_writable,
    is_zarr,
    load_codec,
    missing_extra,
    output_format,
    split_suffix,
    unreadable,
)
from skdiffusion.io._image import full_scale
from skdiffusion.io._limits import MAX_PIXELS, MAX_STREAMED_PIXELS, check_size
from skdiffusion.io._pictures import is_cmyk
from skdiffusion.io._pyramid import bin_edges, bin_means

__all__ = [
    "KNOWN_SUFFIXES",
    "MAX_PIXELS",
    "MAX_STREAMED_PIXELS",
    "SPACE",
    "bin_edges",
    "bin_means",
    "cast",
    "check_axes",
    "check_size",
    "check_writable",
    "count_clipped",
    "full_scale",
    "is_cmyk",
    "is_image",
    "is_zarr",
    "list_images",
    "load_codec",
    "missing_extra",
    "natural_order",
    "output_format",
    "split_suffix",
    "unreadable",
]
