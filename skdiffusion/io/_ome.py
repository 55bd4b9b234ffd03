"""The XML of an OME-TIFF: the part that describes one file, and a copy for a new file.

It is edited and not rebuilt, so that every annotation survives, whatever its schema version.
"""

import math
from collections.abc import Callable
from itertools import filterfalse
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

import numpy as np
import tifffile

from skdiffusion.io._axes import common_unit, usable_sizes
from skdiffusion.io._limits import Refusal

PIXEL_TYPES = {
    **{name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")},
    "float32": "float",
    "float64": "double",
    "bool": "bit",
}
_MOST_PLANES = 10**7
_ANNOTATIONS = ("Plane", "Instrument", "StructuredAnnotations", "ROI", "Plate", "Description")

Position = tuple[int, ...]  # of a plane, along the axes in the order of `_plane_axes`


def for_file(xml: str, path: Path, whole_set: bool) -> tuple[str | None, list[str]]:
    """Return XML for the planes that this file holds, or None, and what that leaves out."""
    try:
        document = minidom.parseString(xml)
    except ExpatError:
        return None, ["the OME-XML, which is malformed"]
    uuid, is_master = _elements(document, "OME")[0].getAttribute("UUID"), True
    for link in _elements(document, "BinaryOnly"):
        master = path.with_name(Path(link.getAttribute("MetadataFile")).name or path.name)
        if not master.is_file() or not (text := _master_xml(master)):
            return None, [f"the OME-XML, since {master.name} is not beside the file"]
        document, is_master = minidom.parseString(text), False
        _elements(document, "OME")[0].setAttribute("UUID", uuid)
    is_own = _own_test(document, uuid, path.name, is_master)
    if whole_set:
        for entry in filterfalse(is_own, _elements(document, "TiffData")):
            if not (path.parent / (name := _link(entry)[1])).is_file():
                raise Refusal(f"its set lacks the file {name}.")
        return document.toxml(), []
    dropped = []
    for pixels in _elements(document, "Pixels"):
        entries = _elements(pixels, "TiffData")
        mine = [entry for entry in entries if is_own(entry)]
        if len(mine) < len(entries):
            dropped = ["the links to the other files of the set (--series all reads them as one)"]
        if not mine:
            _remove(pixels.parentNode)
        elif not _narrow(pixels, mine, is_part=len(mine) < len(entries)):
            return None, ["the OME-XML, since the file holds an irregular part of its planes"]
    if not _elements(document, "Pixels"):
        return None, ["the OME-XML, which does not describe this file"]
    return document.toxml(), dropped


def dependants(path: Path) -> list[str]:
    """Name some files beside this one that have no XML but what this one holds."""
    xml = _master_xml(path) or "<OME/>"
    names = {_link(entry)[1] for entry in _elements(minidom.parseString(xml), "TiffData")}
    others = [path.parent / name for name in sorted(names - {path.name})]
    for other in filter(Path.is_file, others):
        links = _elements(minidom.parseString(_master_xml(other) or "<OME/>"), "BinaryOnly")
        return [other.name for link in links if link.getAttribute("MetadataFile") == path.name]
    return []


def with_images(xml: str, chosen: list[int]) -> str:
    document = minidom.parseString(xml)
    for index, pixels in enumerate(_stored_images(document)):
        if index not in chosen:
            _remove(pixels.parentNode)
    return document.toxml()


def voxel_sizes(xml: str) -> list[tuple[dict[str, float], str | None]]:
    """Return each image's voxel size and unit."""
    found = []
    for pixels in _stored_images(minidom.parseString(xml)):
        sizes = {axis: pixels.getAttribute(f"PhysicalSize{axis}") for axis in "XYZ"}
        units = {axis: pixels.getAttribute(f"PhysicalSize{axis}Unit") or "µm" for axis in "XYZ"}
        found.append(common_unit(usable_sizes(sizes, "ZYX"), units))
    return found


def is_annotated(xml: str) -> bool:
    """Whether it says more than the axes and the voxel size."""
    document = minidom.parseString(xml)
    return (
        any(_elements(document, name) for name in _ANNOTATIONS)
        or any(each.hasAttribute("Name") for each in _elements(document, "Channel"))
        or any(each.hasAttribute("TimeIncrement") for each in _elements(document, "Pixels"))
    )


def rewritten(
    xml: str, dtype: np.dtype, planes: int, byteorder: str, *, interleaved: bool
) -> bytes:
    """Keep every annotation, but point the planes at the pages of one file, in their order."""
    document = minidom.parseString(xml)
    images = _stored_images(document)
    planes_each = planes // len(images)
    for index, pixels in enumerate(images):
        if pixels.getAttribute("Type") != PIXEL_TYPES[dtype.name]:
            pixels.setAttribute("Type", PIXEL_TYPES[dtype.name])
            if pixels.hasAttribute("SignificantBits"):
                pixels.removeAttribute("SignificantBits")
        pixels.setAttribute("BigEndian", str(byteorder == ">").lower())
        pixels.setAttribute("Interleaved", str(interleaved).lower())
        # The old entries name the old file, from which readers would fetch the unfiltered planes.
        _point_at(pixels, [{"IFD": index * planes_each, "PlaneCount": planes_each}])
    for root in _elements(document, "OME"):
        if root.hasAttribute("UUID"):
            root.removeAttribute("UUID")
    return document.toxml("UTF-8")


def _master_xml(path: Path) -> str | bytes | None:
    if not path.name.lower().endswith((".tif", ".tiff", ".tf2", ".tf8", ".btf")):
        return path.read_bytes()
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata


def _link(entry: Any) -> tuple[str, str]:
    """Return the UUID and the name of the file that an entry points at, if it gives them."""
    for link in _elements(entry, "UUID"):
        return "".join(n.data for n in link.childNodes).strip(), link.getAttribute("FileName")
    return "", ""


def _own_test(document: Any, uuid: str, name: str, is_master: bool) -> Callable[[Any], bool]:
    """A file may have been renamed, so its UUID counts first."""
    links = {_link(entry) for entry in _elements(document, "TiffData")}
    own = {link for link in links if uuid and link[0] == uuid}
    own = own or {link for link in links if link[1] == name}
    if is_master:
        own |= {("", "")} if own or len(links) > 1 else links
    return lambda entry: _link(entry) in own


def _plane_axes(pixels: Any) -> dict[str, int]:
    """Return the lengths along Z, C and T, slowest first. An RGB channel counts once."""
    lengths = {
        a: int(pixels.getAttribute(f"Size{a}")) for a in pixels.getAttribute("DimensionOrder")
    }
    for channel in _elements(pixels, "Channel")[:1]:
        lengths["C"] //= int(channel.getAttribute("SamplesPerPixel") or 1)
    return {axis: lengths[axis] for axis in reversed(lengths) if axis not in "XY"}


def _pages(entries: list[Any], axes: dict[str, int]) -> dict[Position, int]:
    """Return the page of each plane. The defaults are those of the OME-TIFF specification."""
    pages, shape = {}, tuple(axes.values())
    for entry in entries:
        given = entry.getAttribute
        first = [int(given(f"First{axis}") or 0) for axis in axes]
        if all(i < n for i, n in zip(first, shape, strict=True)):
            start = int(np.ravel_multi_index(first, shape))
            rest = math.prod(shape) - start
            count = int(given("PlaneCount") or given("NumPlanes") or (1 if given("IFD") else rest))
            for i in range(min(count, rest)):
                position = tuple(map(int, np.unravel_index(start + i, shape)))
                pages[position] = int(given("IFD") or 0) + i
    return pages


def _narrow(pixels: Any, entries: list[Any], *, is_part: bool) -> bool:
    """Shrink an image to the planes of these entries, if they form a grid."""
    axes = _plane_axes(pixels)
    if math.prod(axes.values()) > _MOST_PLANES:
        raise Refusal(f"its OME-XML claims {math.prod(axes.values()):,} planes.")
    if not is_part and len(entries) == 1 and not _elements(entries[0], "UUID"):
        return True
    pages = _pages(entries, axes)
    kept = {axis: sorted({position[i] for position in pages}) for i, axis in enumerate(axes)}
    if not pages or math.prod(map(len, kept.values())) != len(pages):
        return False
    renumbered = {axis: {old: new for new, old in enumerate(kept[axis])} for axis in axes}
    for axis, length in axes.items():
        size = int(pixels.getAttribute(f"Size{axis}")) // length * len(kept[axis])
        pixels.setAttribute(f"Size{axis}", str(size))
    for index, channel in enumerate(_elements(pixels, "Channel")):
        if index not in kept["C"]:
            _remove(channel)
    for plane in _elements(pixels, "Plane"):
        position = tuple(int(plane.getAttribute(f"The{axis}") or 0) for axis in axes)
        if position not in pages:
            _remove(plane)
            continue
        for axis, old in zip(axes, position, strict=True):
            plane.setAttribute(f"The{axis}", str(renumbered[axis][old]))
    _point_at(
        pixels,
        [
            {"IFD": page, "PlaneCount": 1}
            | {f"First{a}": renumbered[a][old] for a, old in zip(axes, position, strict=True)}
            for position, page in pages.items()
        ],
    )
    return True


def _point_at(pixels: Any, entries: list[dict[str, int]]) -> None:
    old = _elements(pixels, "TiffData")
    for attributes in entries:
        entry = pixels.ownerDocument.createElement(old[0].tagName)
        for name, value in attributes.items():
            entry.setAttribute(name, str(value))
        pixels.insertBefore(entry, old[0])
    for entry in old:
        _remove(entry)


def _stored_images(document: Any) -> list[Any]:
    return [pixels for pixels in _elements(document, "Pixels") if _elements(pixels, "TiffData")]


def _remove(element: Any) -> None:
    element.parentNode.removeChild(element)


def _elements(parent: Any, name: str) -> list[Any]:
    return list(parent.getElementsByTagNameNS("*", name))
