"""What the rest of the package uses of `io`. None of it is public."""

from skdiffusion.io._axes import SPACE, check_axes
from skdiffusion.io._cast import cast, count_clipped
from skdiffusion.io._folders import (
    SLICES,
    folder_format,
    is_image,
    is_taken,
    list_images,
    natural_order,
)
from skdiffusion.io._formats import (
    can_stream,
    check_replaceable,
    check_writable,
    loaded,
    open_image,
    save_image,
    unreadable,
    warn_of_losses,
)
from skdiffusion.io._image import full_scale, missing_pixels
from skdiffusion.io._lazy import LazyArray, arranged, joined, mapped, pieces
from skdiffusion.io._limits import MAX_PIXELS, MAX_STREAMED_PIXELS, check_size
from skdiffusion.io._pictures import is_cmyk
from skdiffusion.io._pyramid import bin_edges, bin_means
from skdiffusion.io._table import (
    KNOWN_SUFFIXES,
    input_format,
    is_zarr,
    load_codec,
    missing_extra,
    output_format,
    split_address,
    split_suffix,
)

__all__ = [
    "KNOWN_SUFFIXES",
    "MAX_PIXELS",
    "MAX_STREAMED_PIXELS",
    "SLICES",
    "SPACE",
    "LazyArray",
    "arranged",
    "bin_edges",
    "bin_means",
    "can_stream",
    "cast",
    "check_axes",
    "check_replaceable",
    "check_size",
    "check_writable",
    "count_clipped",
    "folder_format",
    "full_scale",
    "input_format",
    "is_cmyk",
    "is_image",
    "is_taken",
    "is_zarr",
    "joined",
    "list_images",
    "load_codec",
    "loaded",
    "mapped",
    "missing_extra",
    "missing_pixels",
    "natural_order",
    "open_image",
    "output_format",
    "pieces",
    "save_image",
    "split_address",
    "split_suffix",
    "unreadable",
    "warn_of_losses",
]
