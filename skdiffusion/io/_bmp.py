"""BMP."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
from PIL.BmpImagePlugin import BmpImageFile

from skdiffusion.io import _pictures
from skdiffusion.io._image import Image, Metadata
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._limits import check_size

CAN = Can.NOTHING


def read(path: Path, request: Request) -> Image:
    with BmpImageFile(io.BytesIO(path.read_bytes())) as picture:
        channels = 3 if picture.mode == "P" else len(picture.getbands())
        check_size(picture.size[::-1] + ((channels,) if channels > 1 else ()), request.max_pixels)
        pixels = np.asarray(picture.convert("RGB") if picture.mode == "P" else picture)
        if pixels.dtype == bool:
            pixels = pixels.view(np.uint8) > 0  # Pillow's True is the byte 255
        dpi = picture.info.get("dpi", (0, 0))
    return _pictures.from_stored(pixels, Metadata("bmp", dpi=dpi if all(dpi) else None))


def check(image: Image) -> list[str]:
    one_bit = ("bool",) if image.alpha is None and "C" not in image.axes else ()
    return _pictures.check_picture(image, "BMP", ("uint8", *one_bit), alpha=True)


def write(path: Path, image: Image) -> None:
    pixels, _ = _pictures.to_stored(image, "bmp")
    dpi = image._metadata.dpi or (96, 96)
    if pixels.shape[2:] in [(2,), (4,)]:
        # Pillow writes a header under which readers, itself included, ignore the alpha.
        rgba = pixels if pixels.shape[2] == 4 else pixels[..., [0, 0, 0, 1]].copy()

        path.write_bytes(imagecodecs.bmp_encode(rgba, ppm=round(dpi[0] / _pictures.INCH)))
    else:
        _pictures.save(path, PIL.Image.fromarray(pixels), "BMP", dpi=dpi)
