"""From an image to one file, or to a folder of files."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset, dcmwrite

from skdiffusion._atomic import checked_file
from skdiffusion.io._dicom._capture import secondary_capture
from skdiffusion.io._dicom._derived import like_source
from skdiffusion.io._dicom._files import lenient
from skdiffusion.io._dicom._reading import Source
from skdiffusion.io._dicom._values import Stored, in_new_scale, in_own_scale
from skdiffusion.io._image import Image, channel_count, missing_pixels
from skdiffusion.io._layout import fitting_header, in_order, old_header
from skdiffusion.io._limits import Refusal
from skdiffusion.io._placement import to_affine
from skdiffusion.io._table import BY_NAME, split_suffix

_LONGEST_SIDE = 2**16 - 1
_MOST_BYTES = 2**32 - 2  # of a file's pixels
# These refer to the stored values, and would be false beside a new slope and intercept.
_OTHER_SCALES = ("DoseGridScaling", "RealWorldValueMappingSequence")
_RIGHT_ANGLE = 1e-3  # as a cosine


def check(image: Image) -> Iterator[str]:
    lengths = dict(zip(image.axes, image.pixels.shape, strict=True))
    is_colour = channel_count(image) > 1
    if image.alpha is not None:
        raise Refusal("DICOM cannot hold alpha. Write a .tif.")
    if not set("XY") <= set(image.axes) or sum(axis in "TN" for axis in image.axes) > 1:
        raise Refusal(f"DICOM cannot hold the axes {image.axes}. Write a .tif or .nrrd.")
    if is_colour and (lengths["C"] != 3 or image.pixels.dtype.kind != "u"):
        raise Refusal("DICOM holds channels only as RGB in unsigned integers. Write a .nrrd.")
    if max(lengths["X"], lengths["Y"]) > _LONGEST_SIDE:
        raise Refusal(f"DICOM holds at most {_LONGEST_SIDE:,} rows and columns. Write a .tif.")
    across, down = (step / np.linalg.norm(step) for step in to_affine(image)[:3, :2].T)
    if abs(across @ down) > _RIGHT_ANGLE and not fitting_header(image, "dicom"):
        raise Refusal("DICOM needs rows and columns at right angles. Write a .nrrd or .nii.")
    if image.valid is not None and not old_header(image, "dicom"):
        yield "the mask of valid pixels"
    if image.nodata is not None and is_colour:
        yield f"the no-data value {image.nodata}"


def write(path: Path, image: Image) -> None:
    as_one_file = split_suffix(path.name)[1] in BY_NAME["dicom"].suffixes
    source = fitting_header(image, "dicom")
    with lenient():
        if source and (stored := _store_like(source, image, as_one_file)):
            datasets = like_source(source.stack.frames, stored)
            names = [Path(dataset.filename).name for dataset in source.stack.datasets]
        else:
            stored, datasets = _capture(image, as_one_file)
            names = [f"{i + 1:05}.dcm" for i in range(len(datasets))]
        if not as_one_file:
            path.mkdir()
        for name, dataset in zip(names, datasets, strict=True):
            with checked_file(path if as_one_file else path / name) as file:
                dcmwrite(file, dataset, enforce_file_format=True)
    if stored.step:
        warnings.warn(
            f"DICOM stores integers, so the values in {path.name} are rounded to steps of "
            f"{stored.step:.3g}. A .nrrd or .nii keeps them exactly.",
            stacklevel=4,
        )


def _planes(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels as (time, slice, row, column) and perhaps RGB, and which are padding."""
    axes = image.axes.replace("N", "T")
    if not old_header(image, "dicom"):  # padding would replace the values under a mask
        image = replace(image, valid=None)
    pixels, missing = image.pixels, missing_pixels(image, image.pixels)
    pixels, missing = (in_order(each, axes, "TZYXC", "TZC")[0] for each in (pixels, missing))
    return pixels if pixels.shape[-1] > 1 else pixels[..., 0], missing[..., 0]


def _flat(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(-1, *planes.shape[2:])


def _store_like(source: Source, image: Image, as_one_file: bool) -> Stored | None:
    """Return None if the source's headers cannot describe the result."""
    datasets = source.stack.datasets
    if (as_one_file and len(datasets) > 1) or datasets[0].get("Modality") == "SEG":
        return None
    values, missing = map(_flat, _planes(image))
    is_finer = values.dtype.kind == "f" and values.dtype != source.dtype
    may_keep = values.ndim == 3 and not is_finer and image.nodata == source.nodata
    if may_keep and (stored := in_own_scale(values, source.stack.frames)):
        return stored
    if values.ndim == 3 and any(each.keyword in _OTHER_SCALES for each in datasets[0].iterall()):
        return None
    return in_new_scale(values, missing)


def _capture(image: Image, as_one_file: bool) -> tuple[Stored, list[Dataset]]:
    planes, missing = _planes(image)
    affine, slices = to_affine(image), planes.shape[1]
    if np.linalg.det(affine) < 0:  # readers stack slices along the normal of their plane
        planes, missing = planes[:, ::-1], missing[:, ::-1]
        affine[:, 3] += affine[:, 2] * (slices - 1)
        affine[:, 2] *= -1
    stored = in_new_scale(_flat(planes), _flat(missing))
    if as_one_file and stored.codes.nbytes > _MOST_BYTES:
        raise ValueError("A DICOM file holds at most 4 GiB of pixels. Write a folder or a .nrrd.")
    lengths = dict(zip("XYZ", np.linalg.norm(affine[:3, :3], axis=0), strict=True))
    is_placed = "Z" in image.axes or image.origin is not None or bool(image.direction)
    source = old_header(image, "dicom")
    if source:
        warnings.warn(
            "The DICOM output is a secondary capture, which keeps the patient, study and geometry "
            "but not the rest of the header.",
            stacklevel=5,
        )
    datasets = secondary_capture(
        stored,
        slices,
        affine if is_placed else None,
        {axis: lengths[axis] for axis in image.voxel_size},
        source.stack.datasets if source else [],
        as_one_file,
    )
    return stored, datasets
