"""NumPy's .npy, whose axes are read as `transform` reads an array's."""

from pathlib import Path

import numpy as np

from skdiffusion.io._axes import guess_axes
from skdiffusion.io._image import Image, Metadata, pixels_with_alpha
from skdiffusion.io._limits import check_dtype, check_size


def read(path: Path, max_pixels: int) -> Image:
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    check_dtype(dtype)
    check_size(shape, max_pixels)
    pixels = np.load(path, allow_pickle=False)
    return Image(pixels, guess_axes(shape, 2), _metadata=Metadata("npy", axes_guessed=True))


def check(image: Image) -> None:
    """Any array fits."""


def write(path: Path, image: Image) -> None:
    with path.open("wb") as file:  # given a name, NumPy would add .npy to .NPY
        np.save(file, pixels_with_alpha(image)[0], allow_pickle=False)
