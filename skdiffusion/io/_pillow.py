"""The other formats that Pillow reads. Those that it writes without loss have a suffix."""

import io
import warnings
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image

from skdiffusion.io import _pictures
from skdiffusion.io._image import Image, Metadata, channel_count
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._lazy import raw_array
from skdiffusion.io._limits import Refusal, check_size

CAN = Can.KEEP_PROFILE | Can.KEEP_EXIF  # in WebP; `check_suffix` names them for the others

# Pillow runs another program for these, only recognises them, or misreads their values.
_LEFT_OUT = {"EPS", "WMF", "BUFR", "GRIB", "HDF5", "MPEG", "FITS", "TIFF"}
_PLAIN_MODES = ("1", "L", "LA", "RGB", "RGBA", "CMYK", "I", "F")
_NETPBM = {".pbm": ("bool",), ".pfm": ("float32",)}


def recognises(path: Path) -> bool:
    try:
        _open(path).close()
    except Refusal:
        return True
    except Exception:
        return False
    return True


def read(path: Path, request: Request) -> Image:
    with _open(path) as picture:
        frames = 1 if picture.format == "PSD" else getattr(picture, "n_frames", 1)
        check_size((frames, *picture.size[::-1], len(picture.getbands())), request.max_pixels)
        info = picture.info
        metadata = Metadata(
            "pillow",
            _white_level(picture),
            native_names=("the animation's timing",) * (frames > 1),
            dropped=tuple(f"the {key} note" for key in ("comment", "xmp") if info.get(key)),
            cmyk=picture.mode == "CMYK",
            icc_profile=info.get("icc_profile"),
            exif=info.get("exif"),
        )
        if frames == 1:
            return _pictures.from_stored(_decode(picture, path), metadata)
        stills = []
        for index in range(frames):
            picture.seek(index)
            stills.append(_pictures.from_stored(np.asarray(picture.convert("RGBA")), metadata))
    if len({still.pixels.shape for still in stills}) > 1:
        raise Refusal("its frames differ in size. Save each in a file of its own.")
    alpha = np.stack([still.alpha for still in stills if still.alpha is not None])
    pixels = np.stack([still.pixels for still in stills])
    return Image(
        pixels, "TYXC", None if alpha.min() == 255 else alpha, _metadata=stills[0]._metadata
    )


def check(image: Image) -> None:
    """What fits depends on the suffix."""


def check_suffix(suffix: str, image: Image) -> list[str]:
    format, is_grey = _format(suffix), channel_count(image) == 1 and image.alpha is None
    dtypes: tuple[str, ...] = ("uint8",)
    if format in ("JPEG2000", "PPM"):
        dtypes = _NETPBM.get(suffix, ("uint8", "uint16"))
    lost = _pictures.check_picture(image, suffix, dtypes, alpha=format != "PPM")
    if suffix in (".pgm", *_NETPBM) and not is_grey:
        raise Refusal(f"{suffix} holds one channel. Write a .ppm or a .tif.")
    if format == "WEBP":
        return lost + ["the single channel, which becomes RGB"] * (channel_count(image) == 1)
    notes = {"the ICC profile": image._metadata.icc_profile, "the EXIF data": image._metadata.exif}
    return lost + [name for name, note in notes.items() if note]


def write(path: Path, image: Image) -> None:
    format = _format(path.suffix.lower())
    pixels, exif = _pictures.to_stored(image, format)
    if format == "JPEG2000":
        codec = path.suffix[1:].lower()
        path.write_bytes(imagecodecs.jpeg2k_encode(pixels, codecformat=codec, reversible=True))
        return
    if format == "PPM" and pixels.dtype.kind == "u":
        _write_netpbm(path, pixels, image._metadata.native_to("pillow"))
        return
    options = {}
    if format == "WEBP":
        notes = {"exif": exif or b"", "icc_profile": _pictures.icc_profile(image) or b""}
        options = {"lossless": True, "exact": True, **notes}
    _pictures.save(path, PIL.Image.fromarray(pixels), format, **options)


def _write_netpbm(path: Path, pixels: np.ndarray, white: int | None) -> None:
    """Pillow writes neither deep colour nor a white level such as 4095."""
    if not white or pixels.max() > white or np.min_scalar_type(white) != pixels.dtype:
        white = np.iinfo(pixels.dtype).max
    header = f"P{5 if pixels.ndim == 2 else 6}\n{pixels.shape[1]} {pixels.shape[0]}\n{white}\n"
    path.write_bytes(header.encode() + pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


def _white_level(picture: Any) -> int | None:
    """Return the maximum that a PGM or PPM declares, where Pillow would rescale by it."""
    is_scaled = picture.format == "PPM" and picture.mode != "1" and picture.tile[0][0] != "raw"
    return picture.tile[0][3][-1] if is_scaled else None


def _format(suffix: str) -> str:
    return PIL.Image.registered_extensions()[suffix]


def _open(path: Path) -> Any:
    PIL.Image.init()
    formats = [name for name in PIL.Image.ID if name not in _LEFT_OUT]
    try:
        with warnings.catch_warnings(action="ignore", category=PIL.Image.DecompressionBombWarning):
            return PIL.Image.open(path, formats=formats)
    except PIL.Image.DecompressionBombError as error:
        raise Refusal(f"it is above Pillow's limit for this format. {error}") from None


def _decode(picture: Any, path: Path) -> np.ndarray:
    """Pillow cuts deep colour to 8 bits and stretches a PGM's values, so it gets neither."""
    if picture.format == "JPEG2000":
        return imagecodecs.jpeg2k_decode(path.read_bytes())
    decoder, _, offset, arguments = picture.tile[0] if picture.tile else ("", (), 0, (0,))
    bands = len(picture.getbands())
    if white := _white_level(picture):
        shape, dtype = (*picture.size[::-1], bands), "u1" if white < 256 else "u2"
        if decoder == "ppm":
            return np.asarray(raw_array(path, offset, shape, f">{dtype}"), dtype)
        lines = (line.partition(b"#")[0] for line in io.BytesIO(path.read_bytes()[offset:]))
        return np.array(b" ".join(lines).split()).astype(dtype).reshape(shape)
    if picture.format == "SGI" and (decoder == "SGI16" or arguments[-1] == 2):
        raise Refusal("SGI files of 16 bits are not supported.")
    if picture.mode not in _PLAIN_MODES and not picture.mode.startswith("I;"):
        return np.asarray(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
    pixels = np.asarray(picture)
    if picture.format == "PPM" and picture.mode == "I":
        return pixels.astype(np.uint16)
    return pixels.view(np.uint8) > 0 if pixels.dtype == bool else pixels  # Pillow's True is 255
