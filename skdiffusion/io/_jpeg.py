"""JPEG, written at a quality that adds little noise of its own."""

import io
from pathlib import Path

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from skdiffusion.io import _pictures
from skdiffusion.io._image import Image, Metadata
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._limits import check_size

CAN = Can.KEEP_PROFILE | Can.KEEP_EXIF

_QUALITY = 95
_NOTES = {"comment": "the comment", "xmp": "the XMP data", "extra": "the IPTC data"}
_IPTC_MARKER = b"\xff\xed"


def read(path: Path, request: Request) -> Image:
    # Opened through its class, so that our size limit applies in place of Pillow's global one.
    with JpegImageFile(io.BytesIO(path.read_bytes())) as picture:
        channels = len(picture.getbands())
        check_size(picture.size[::-1] + ((channels,) if channels > 1 else ()), request.max_pixels)
        info = picture.info
        native = {"comment": info.get("comment"), "xmp": info.get("xmp")}
        native["extra"] = b"".join(
            _IPTC_MARKER + (len(body) + 2).to_bytes(2) + body
            for marker, body in picture.applist
            if marker == "APP13"
        )
        # Pillow makes up 72 dpi for a file that has EXIF data and no resolution.
        has_dpi = "dpi" in info and (info.get("jfif_unit") or 0x011A in picture.getexif())
        metadata = Metadata(
            "jpeg",
            native,
            native_names=tuple(name for key, name in _NOTES.items() if native[key]),
            dropped=("the further pictures in the file",) * ("mp" in info),
            cmyk=picture.mode == "CMYK",
            icc_profile=info.get("icc_profile"),
            exif=info.get("exif"),
            dpi=(float(info["dpi"][0]), float(info["dpi"][1])) if has_dpi else None,
        )
        return _pictures.from_stored(np.asarray(picture), metadata)


def check(image: Image) -> list[str]:
    return _pictures.check_picture(image, "JPEG", ("uint8",), alpha=False, cmyk=True)


def write(path: Path, image: Image) -> None:
    pixels, exif = _pictures.to_stored(image, "jpeg")
    if _pictures.is_cmyk(image):
        picture = PIL.Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        picture = PIL.Image.fromarray(pixels)
    options = {
        "exif": exif and b"Exif\0\0" + exif.removeprefix(b"Exif\0\0"),
        "icc_profile": _pictures.icc_profile(image),
        "dpi": image._metadata.dpi,
        **(image._metadata.native_to("jpeg") or {}),
    }
    given = {key: value for key, value in options.items() if value}
    _pictures.save(path, picture, "JPEG", quality=_QUALITY, subsampling="4:4:4", **given)
