"""A pydicom decoding plugin over imagecodecs, which reads the whole JPEG family.

pydicom's own plugins need three more packages to cover the same, one of them under the GPL.
"""

from functools import cache
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder
from pydicom.pixels.decoders.base import Decoder, DecodeRunner

from skdiffusion.io._limits import Refusal

_SYNTAXES = {*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes}
_END_OF_IMAGE = b"\xff\xd9"
_MOST_PADDING = 16  # bytes after that marker; the standard allows one


@cache
def decoder_for(syntax: uid.UID) -> Decoder:
    """Return a decoder of our own where we plug in, so that pydicom's stay as they are."""
    if syntax in _SYNTAXES:
        decoder = Decoder(syntax)
        decoder.add_plugin("imagecodecs", (__name__, "decode_frame"))
        return decoder
    try:
        return get_decoder(syntax)
    except NotImplementedError:
        raise Refusal(f"its compression, {syntax.name}, is not supported.") from None


def is_available(syntax: str) -> bool:
    return syntax in _SYNTAXES


def decode_frame(source: bytes, runner: DecodeRunner) -> bytes:
    if _END_OF_IMAGE not in source.rstrip(b"\0")[-_MOST_PADDING:]:
        raise EOFError("a compressed frame is cut short")  # libjpeg would fill it with grey
    count = int(runner.frame_length(unit="pixels"))
    # A stream that claims more than the header does is refused for want of room.
    room: Any = np.empty(count * runner.pixel_dtype.itemsize, np.uint8).data
    if runner.transfer_syntax in uid.JPEG2000TransferSyntaxes:
        frame = imagecodecs.jpeg2k_decode(source, planar=False, out=room)
        if runner.photometric_interpretation in ("YBR_RCT", "YBR_ICT"):
            runner.set_option("photometric_interpretation", "RGB")
    elif runner.transfer_syntax in uid.JPEGLSTransferSyntaxes:
        frame = imagecodecs.jpegls_decode(source, out=room)
    else:
        # The same space on both sides leaves the colours to pydicom, which knows the header.
        space = "RGB" if runner.samples_per_pixel == 3 else None
        frame = imagecodecs.jpeg8_decode(source, colorspace=space, outcolorspace=space, out=room)
    if frame.shape[:2] != (runner.rows, runner.columns) or frame.size != count:
        raise ValueError(f"a compressed frame has shape {frame.shape}, unlike the header")
    runner.set_option("planar_configuration", 0)
    return frame.astype(runner.pixel_dtype, copy=False).tobytes()
