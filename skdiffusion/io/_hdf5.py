"""A dataset in an HDF5 file, addressed as `file.h5/group/dataset`."""

import json
import math
import shutil
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import h5py
import numpy as np

from skdiffusion._atomic import checked_file
from skdiffusion.io._axes import SPACE, check_axes, guess_axes, metres, usable_sizes
from skdiffusion.io._image import Image, Metadata, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._layout import fitting_header, in_order, old_header, with_header
from skdiffusion.io._lazy import LazyArray, Region, pieces
from skdiffusion.io._limits import Refusal, check_dtype, check_size

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  (registers Blosc, LZ4, Zstandard and other filters)

CAN = Can.CHOOSE_SERIES | Can.STREAM | Can.KEEP_VOXEL_SIZE | Can.KEEP_NODATA

_DEFAULT_NAME = "data"
_SIZE = "element_size_um"  # of Fiji and ilastik, in the order Z, Y, X
_FILLS = ("_FillValue", "missing_value")  # of netCDF
_AXIS_NAMES = ("DIMENSION_LABELS", "axistags", "axes")
_LETTERS = {"time": "T", "channel": "C", "channels": "C", **{a.lower(): a for a in "XYZCT"}}
_MICROMETRE = 1e-6
# A dataset of this size with less than this share of it stored is taken for a false header.
_LARGE_BYTES, _SPARSEST = 2**30, 1e-4


class _Header(NamedTuple):
    file: Path
    name: str
    attributes: dict[str, tuple[Any, np.dtype]]
    options: dict[str, Any]  # of `create_dataset`
    has_company: bool


def read(path: Path, request: Request) -> Image:
    with h5py.File(path, "r") as file:
        name = _choose(file, request)
        dataset = file[name]
        dtype = np.dtype(dataset.dtype.str) if dataset.dtype.kind in "biufc" else dataset.dtype
        check_dtype(dtype)
        check_size(dataset.shape or (), request.max_pixels)
        _check_stored(path, dataset)
        attributes, unreadable = _attributes(dataset)
        sizes = np.ravel(dataset.attrs.get(_SIZE, ()))
        named = _named_axes(dataset) or (SPACE if len(sizes) == dataset.ndim == 3 else None)
        axes = named or guess_axes(dataset.shape, 2 if len(sizes) == 2 else 3)
        voxel_size = usable_sizes(dict(zip(SPACE[::-1], sizes[::-1], strict=False)), axes)
        read = partial(_read_region, path.absolute(), name)
        pixels: Any = LazyArray(dataset.shape, dtype, read, dataset.chunks)
        has_company = bool(file.attrs) or len(_datasets(file)) > 1
        header = _Header(path.resolve(), name, attributes, _options(dataset), has_company)
        nodata = _nodata(dataset)
    others = [key for key in attributes if key not in (_SIZE, *_FILLS, *_AXIS_NAMES)]
    metadata = Metadata(
        "hdf5",
        native_names=(f"the HDF5 attributes {', '.join(others)}",) * bool(others),
        dropped=tuple(f"the attribute {key}" for key in unreadable),
        axes_guessed=not named,
    )
    unit = "µm" if voxel_size else None
    image = Image(pixels, axes, None, voxel_size, unit, nodata=nodata, _metadata=metadata)
    return with_header(image, header)


def _read_region(path: Path, name: str, region: Region) -> np.ndarray:
    with h5py.File(path, "r", rdcc_nbytes=0) as file:
        return file[name][region]


def _datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    found: dict[str, Any] = {}
    group.visititems(found.__setitem__)
    return {
        str(PurePosixPath(group.name, name)).lstrip("/"): each
        for name, each in found.items()
        if isinstance(each, h5py.Dataset)
    }


def _choose(file: h5py.File, request: Request) -> str:
    """A path names any dataset. Otherwise the choice is among those that could be images."""
    named = file.get(request.series) if isinstance(request.series, str) else None
    if isinstance(named, h5py.Dataset):
        return str(request.series).strip("/")
    if named is not None:
        request = Request()
    found = _datasets(file if named is None else named)
    arrays = {
        name: each for name, each in found.items() if each.dtype.kind in "biufc" and each.ndim
    }
    images = {name: each for name, each in arrays.items() if each.ndim > 1} or arrays
    if not images:
        raise Refusal("it holds no array of numbers.")
    return list(images)[request.choose(list(images), [str(d.shape) for d in images.values()])]


def _check_stored(path: Path, dataset: h5py.Dataset) -> None:
    """HDF5 returns fill values for whatever it cannot find."""
    # Older versions of the library do not hold a contiguous dataset's shape against its file.
    if (offset := dataset.id.get_offset()) and offset + dataset.nbytes > path.stat().st_size:
        raise ValueError("the dataset reaches beyond the end of the file")
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise Refusal(
                f"it is compressed by filter {code} ({name.decode(errors='replace')[:20]}), "
                "which h5py lacks. Try: pip install hdf5plugin"
            )
    if dataset.is_virtual:
        for name in {source.file_name for source in dataset.virtual_sources()} - {"."}:
            if "%" not in name and not (path.parent / name).exists() and not Path(name).exists():
                raise Refusal(f"its source file {name} is missing.")
    elif not dataset.external and not dataset.id.get_storage_size():
        raise Refusal(f"it declares the shape {dataset.shape}, but no values were ever written.")
    elif dataset.chunks and dataset.nbytes > _LARGE_BYTES:
        stored = dataset.id.get_num_chunks()
        if stored * math.prod(dataset.chunks) < _SPARSEST * dataset.size:
            raise Refusal(
                f"it declares the shape {dataset.shape}, but holds only {stored:,} chunks of "
                f"{dataset.chunks}. It is damaged, or was never filled."
            )


def _attributes(dataset: h5py.Dataset) -> tuple[dict[str, tuple[Any, np.dtype]], list[str]]:
    """Return those that mean the same in another file, and the names of the others."""
    found = {}
    for key in dataset.attrs:
        with suppress(OSError, TypeError):  # a type that NumPy lacks
            attribute = dataset.attrs.get_id(key)
            value = dataset.attrs[key]
            refers = attribute.get_type().detect_class(h5py.h5t.REFERENCE)
            if not refers:
                found[key] = value, attribute.dtype
    return found, [key for key in dataset.attrs if key not in found]


def _named_axes(dataset: h5py.Dataset) -> str | None:
    """Read HDF5's dimension labels, ilastik's axis tags, or a string like "zyx"."""
    for key in _AXIS_NAMES:
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            names = dataset.attrs[key]
            names = names.decode() if isinstance(names, bytes) else names
            if key == "axistags":
                names = [axis["key"] for axis in json.loads(names)["axes"]]
            words = [name.decode() if isinstance(name, bytes) else name for name in names]
            axes = "".join(_LETTERS.get(word.lower(), "N") for word in words)
            check_axes(axes, dataset.shape)
            return axes
    return None


def _nodata(dataset: h5py.Dataset) -> float | None:
    """A fill value of zero is HDF5's default, and declares nothing."""
    for key in _FILLS:
        value = np.ravel(dataset.attrs.get(key, ()))
        if len(value) == 1 and value.dtype.kind in "iuf":
            return value.item()
    return dataset.fillvalue.item() or None


def _options(dataset: h5py.Dataset) -> dict[str, Any]:
    """Keep the lossless filters. Any that not every reader has becomes gzip."""
    options = {key: getattr(dataset, key) for key in ("chunks", "shuffle", "fletcher32")}
    filters = dataset.id.get_create_plist().get_nfilters() - dataset.shuffle - dataset.fletcher32
    if dataset.compression in ("gzip", "lzf"):
        options |= {
            "compression": dataset.compression,
            "compression_opts": dataset.compression_opts,
        }
    elif filters:
        options["compression"] = "gzip"
    return options


def holds(path: Path, inside: str) -> bool:
    """Tell whether writing to this path within a file would replace something."""
    if not h5py.is_hdf5(path):
        return path.exists()
    with h5py.File(path, "r") as file:
        return inside in file


def check(image: Image) -> Iterator[str]:
    if image.alpha is not None:
        yield "the meaning of alpha, which becomes the last channel"
    if image.voxel_size and not metres(image.unit):
        yield "the voxel size, which has no known unit"
    if image.nodata is not None and _fill(image) is None:
        yield f"the no-data value {image.nodata}"


def write(path: Path, image: Image, inside: str | None, original: Path) -> None:
    """Write to a copy of the original file, so that nothing can happen to the rest of it."""
    source = old_header(image, "hdf5")
    name = inside or (source.name if source else _DEFAULT_NAME)
    is_same_file = bool(source) and source.file == original.resolve()
    state, extends = _state(original), h5py.is_hdf5(original)
    if inside and state and not extends:
        raise FileExistsError(f"Cannot write {inside} into {original}: it is not an HDF5 file.")
    with checked_file(path) as stream:  # through Python, a failed write is an ordinary OSError
        if extends:
            # Opening it fails while another program writes to it, and keeps one from starting.
            with h5py.File(original, "r") as before, original.open("rb") as content:
                _check_place(before, name, original)
                shutil.copyfileobj(content, stream)
        with h5py.File(stream, "r+" if extends else "w", rdcc_nbytes=0) as file:
            _write_dataset(file, name, image, is_same_file and name == source.name)
    if _state(original) != state:
        raise OSError(f"{original} was changed by another program meanwhile, and is left so.")
    if source and source.has_company and not is_same_file:
        warnings.warn(
            f"Only {source.name} is carried over to {original.name}, not the other datasets "
            f"and attributes of {source.file.name}.",
            stacklevel=4,
        )


def _state(path: Path) -> tuple[int, ...] | None:
    status = path.stat() if path.exists() else None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns)


def _check_place(file: h5py.File, name: str, path: Path) -> None:
    for parent in map(str, reversed(PurePosixPath(name).parents[:-1])):
        found = file.get(parent)
        if parent in file and not (isinstance(found, h5py.Group) and found.file == file):
            raise ValueError(f"Cannot write {path / name}: {parent} is not a group of that file.")
    if isinstance(file.get(name), h5py.Group):
        raise ValueError(f"Cannot write {path / name}: it is a group, and is never replaced.")


def _write_dataset(file: h5py.File, name: str, image: Image, is_source: bool) -> None:
    pixels, axes = pixels_with_alpha(image)
    source, fits = old_header(image, "hdf5"), fitting_header(image, "hdf5") is not None
    if not source:
        pixels, axes = in_order(pixels, axes, "NTZYXC" if axes.endswith("C") else "NTCZYX")
    fill = _fill(image)
    if is_source and fits and _can_refill(file, name, pixels):
        dataset = file[name]  # so that dimension scales and references still point to it
    else:
        if name in file:
            del file[name]
        options = dict(source.options) if source else {}
        if chunks := options.get("chunks"):
            is_alike = len(chunks) == pixels.ndim
            options["chunks"] = tuple(map(min, chunks, pixels.shape)) if is_alike else True
        # Tracking the order also lifts the limit of 64 kB on an attribute.
        dataset = file.create_dataset(
            name, pixels.shape, pixels.dtype, fillvalue=fill, track_order=True, **options
        )
        for key, (value, dtype) in source.attributes.items() if source else ():
            if key not in _FILLS and (fits or key not in (_SIZE, *_AXIS_NAMES)):
                dataset.attrs.create(key, value, dtype=dtype)
    if fill is not None:
        for key in [key for key in _FILLS if source and key in source.attributes] or _FILLS[:1]:
            dataset.attrs[key] = fill
    if not fits:
        _describe(dataset, image, axes)
    for region, piece in pieces(pixels, dataset.chunks):
        dataset[region] = piece


def _can_refill(file: h5py.File, name: str, pixels: Any) -> bool:
    """Its values must be its own, under no other name, and stored without loss."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    old = file[name]
    is_shared = old.is_virtual or old.external or h5py.h5o.get_info(old.id).rc > 1
    is_lossless = _options(old).get("compression") == old.compression and old.scaleoffset is None
    return not is_shared and is_lossless and (old.shape, old.dtype) == (pixels.shape, pixels.dtype)


def _fill(image: Image) -> np.generic | None:
    """Return the no-data value in the pixels' dtype, if that holds it."""
    if image.nodata is None:
        return None
    with np.errstate(all="ignore"):
        fill: Any = np.array(image.nodata).astype(image.pixels.dtype)[()]
    return fill if fill.dtype.kind == "f" or fill == image.nodata else None


def _describe(dataset: h5py.Dataset, image: Image, axes: str) -> None:
    if not image._metadata.axes_guessed:
        for dimension, letter in zip(dataset.dims, axes, strict=True):
            dimension.label = letter.lower()
    if image.voxel_size and (length := metres(image.unit)):
        sizes = [image.voxel_size.get(axis, 0) for axis in (SPACE if "Z" in axes else "YX")]
        dataset.attrs[_SIZE] = np.multiply(sizes, length / _MICROMETRE)
