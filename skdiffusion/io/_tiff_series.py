"""Find the image in a TIFF among its thumbnails, masks and other images."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tifffile

from skdiffusion.io import _ome, _tiff_tags
from skdiffusion.io._interface import Request
from skdiffusion.io._logs import captured_log

WHOLE_SET = "all"  # the series that is every file of a multi-file OME-TIFF
PLAIN_KINDS = ("generic", "uniform")
_SIDE_IMAGES = ("thumbnail", "label", "label image", "macro", "macro image", "overview", "preview")
_THUMBNAIL_SHRINKS = 4  # at least, along each side, if nothing else marks it as one
_SIGNS_OF_DAMAGE = ("missing", "out of range", "failed to read", "TiffTag 270 ")


@dataclass(frozen=True)
class Selection:
    """The series that are read as one image."""

    parts: list[Any]
    mask: Any
    xml: str | None  # OME's, for just these series
    dropped: list[str]


@contextmanager
def select(path: Path, request: Request) -> Iterator[Selection]:
    with captured_log("tifffile") as log:
        xml, dropped, flags = _dialect(path, request.series == WHOLE_SET)
        with tifffile.TiffFile(path, omexml=xml, **flags) as file:
            # tifffile logs a broken chain of pages or a missing plane, and goes on with the rest.
            if not len(file.pages) or not file.series:
                raise EOFError("it has no pages")
            _raise_if_incomplete(log)
            if any("TiffTag" in record.getMessage() for record in log):
                dropped.append("tags that are damaged or cut off")
            yield _choose(file, request, xml, dropped)
        _raise_if_incomplete(log)


def _dialect(path: Path, whole_set: bool) -> tuple[str | None, list[str], dict[str, Any]]:
    """Return the OME-XML to read the file by, what that leaves out, and tifffile's flags."""
    with tifffile.TiffFile(path) as file:
        xml = file.ome_metadata if file.pages else None
    if xml is None:
        return None, [], {}
    # Micro-Manager's own index has another order of planes than the XML that is written back.
    flags = {"is_mmstack": False, "is_shaped": False}
    xml, dropped = _ome.for_file(xml, path, whole_set)
    return xml, dropped, flags if xml else {**flags, "is_ome": False, "is_imagej": False}


def _raise_if_incomplete(log: list[logging.LogRecord]) -> None:
    for record in log:
        message = record.getMessage()
        is_grave = record.levelno >= logging.ERROR and "TiffTag" not in message
        if is_grave or any(sign in message for sign in _SIGNS_OF_DAMAGE):
            raise EOFError(message.rpartition("> ")[2].removesuffix("')"))


def _choose(file: Any, request: Request, xml: str | None, dropped: list[str]) -> Selection:
    masks = [each for each in file.series if each.keyframe.is_mask]
    images = [each for each in file.series if each not in masks] or masks
    images = [part for each in images for part in _by_geometry(each, dropped)]
    xml = xml if images[0].kind == "ome" else None
    sizes = _ome.voxel_sizes(xml) if xml else None
    if sizes and len(sizes) != len(images):
        raise NotImplementedError("its OME-XML describes planes that are not whole pages")

    def kind(i: int) -> Any:
        place = sizes[i] if sizes else _tiff_tags.fingerprint(images[i].keyframe)[0]
        return images[i].shape, images[i].axes, images[i].dtype, place

    chosen = [i for i, each in enumerate(images) if not _is_side_image(each, images)]
    chosen = chosen or [*range(len(images))]
    if request.series not in (None, WHOLE_SET) or any(kind(i) != kind(chosen[0]) for i in chosen):
        names, details = [s.name for s in images], [f"{s.shape} {s.dtype}" for s in images]
        chosen = [request.choose(names, details, "images of different kinds or geometries")]
        dropped += ["the file's other images"] * (len(images) > 1)
    elif len(chosen) < len(images):
        dropped.append("the thumbnails and labels")
    parts = [images[i] for i in chosen]
    if any(part.is_pyramidal or part.keyframe.subifds for part in parts):
        dropped.append("the pyramid's smaller levels")
    shape = tuple(n for n, axis in zip(parts[0].shape, parts[0].axes, strict=True) if axis != "S")
    fitting = [mask for mask in masks if mask.shape == shape and mask not in parts]
    mask = fitting[0] if len(fitting) == len(parts) == 1 else None
    if mask is None and any(each not in parts for each in masks):
        dropped.append("a mask that fits no single image")
    return Selection(parts, mask, xml and _ome.with_images(xml, chosen), dropped)


def _by_geometry(series: Any, dropped: list[str]) -> list[Any]:
    """tifffile stacks plain pages of one size, even if they lie in different places."""
    if series.kind not in PLAIN_KINDS or len(series) == 1:
        return [series]
    pages = [page.aspage() for page in series]
    places, notes = zip(*map(_tiff_tags.fingerprint, pages), strict=True)
    if len({places[0], *filter(None, places)}) > 1:
        return [tifffile.TiffPageSeries([page], kind="generic") for page in pages]
    if len({notes[0], *filter(None, notes)}) > 1:
        dropped.append("the tags of pages after the first")
    return [series]


def _is_side_image(series: Any, images: list[Any]) -> bool:
    page = series.keyframe
    if page.is_reduced or series.name.lower() in _SIDE_IMAGES:
        return True
    is_picture = page.bitspersample == 8 and series.shape == page.shape
    return is_picture and any(
        page.imagewidth * _THUMBNAIL_SHRINKS <= other.keyframe.imagewidth
        and page.imagelength * _THUMBNAIL_SHRINKS <= other.keyframe.imagelength
        for other in images[:2]  # a thumbnail comes just before its image, or after it
    )
