"""NumPy's .npy, whose axes are read as `transform` reads an array's."""

from pathlib import Path

import numpy as np

from skdiffusion._atomic import checked_file
from skdiffusion.io._axes import guess_axes
from skdiffusion.io._image import Image, Metadata, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._lazy import arranged, pieces, raw_array
from skdiffusion.io._limits import check_dtype, check_size

CAN = Can.STREAM


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    check_dtype(dtype)
    check_size(shape, request.max_pixels)
    step = -1 if is_fortran else 1
    pixels = arranged(raw_array(path, offset, shape[::step], dtype), range(len(shape))[::step])
    return Image(pixels, guess_axes(shape, 2), _metadata=Metadata("npy", axes_guessed=True))


def check(image: Image) -> list[str]:
    return ["alpha, which becomes the last channel"] * (image.alpha is not None)


def write(path: Path, image: Image) -> None:
    pixels = pixels_with_alpha(image)[0]
    header = {"descr": pixels.dtype.str, "fortran_order": False, "shape": pixels.shape}
    with checked_file(path) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, piece in pieces(pixels):
            file.write(piece.data)
