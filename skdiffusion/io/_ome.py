"""The XML of an OME-TIFF: its voxel size, and a copy that describes a new file."""

import math
from xml.dom import minidom

import numpy as np

from skdiffusion.io._axes import common_unit, usable_sizes

PIXEL_TYPES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    "float32": "float",
    "float64": "double",
    "bool": "bit",
}


def voxel_size(xml: str, axes: str) -> tuple[dict[str, float], str | None]:
    pixels = _elements(minidom.parseString(xml), "Pixels")[0]
    sizes = {axis: pixels.getAttribute(f"PhysicalSize{axis}") for axis in "XYZ"}
    units = {axis: pixels.getAttribute(f"PhysicalSize{axis}Unit") or "µm" for axis in "XYZ"}
    return common_unit(usable_sizes(sizes, axes), units)


def rewritten(xml: str, dtype: np.dtype, planes: int, *, interleaved: bool) -> bytes:
    """Keep every annotation, but point the planes at the pages of one file, in their order."""
    document = minidom.parseString(xml)
    images = _elements(document, "Pixels")
    planes_each = math.ceil(planes / len(images))
    for index, pixels in enumerate(images):
        if pixels.getAttribute("Type") != PIXEL_TYPES[dtype.name]:
            pixels.setAttribute("Type", PIXEL_TYPES[dtype.name])
            if pixels.hasAttribute("SignificantBits"):
                pixels.removeAttribute("SignificantBits")
        pixels.setAttribute("BigEndian", "false")
        pixels.setAttribute("Interleaved", str(interleaved).lower())
        # The old entries name the old file, from which readers would fetch the unfiltered planes.
        for entry in _elements(pixels, "TiffData"):
            pixels.removeChild(entry)
        entry = document.createElement(pixels.tagName.replace("Pixels", "TiffData"))
        entry.setAttribute("IFD", str(index * planes_each))
        entry.setAttribute("PlaneCount", str(planes_each))
        pixels.insertBefore(entry, next(iter(_elements(pixels, "Plane")), None))
    for root in _elements(document, "OME"):
        if root.hasAttribute("UUID"):
            root.removeAttribute("UUID")
    return document.toxml("UTF-8")


def _elements(parent: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(parent.getElementsByTagNameNS("*", name))
