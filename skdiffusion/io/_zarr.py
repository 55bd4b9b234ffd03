"""Zarr arrays and OME-Zarr images, in format 2 or 3."""

import math
import os
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from skdiffusion.io._axes import SPACE, common_unit, guess_axes, usable_sizes
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, Metadata, pixels_with_alpha
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._pyramid import bin_edges, bin_means
from skdiffusion.io._table import is_zarr

CAN = Can.KEEP_VOXEL_SIZE

# A shard is put together in memory, so a larger one would defeat streaming.
_LARGEST_SHARD_BYTES = 2**27
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T", "c": "C", "channel": "C"}


@dataclass(frozen=True)
class Store:
    """A Zarr image that has been opened, but not read."""

    path: Path
    levels: list[Any]  # the full resolution first; a plain array has only that
    axes: str
    axes_guessed: bool
    voxel_size: dict[str, float]
    unit: str | None
    is_ome: bool


def open_store(path: Path) -> Store:
    path = path.absolute()
    if not (path / ".zarray").is_file():
        try:
            return _open_ome(path, zarr.open_group(path, mode="r", use_consolidated=False))
        except zarr.errors.ContainsArrayError:
            pass
    array: Any = zarr.open_array(path, mode="r")
    _check_array(array)
    attributes = array.attrs.asdict()
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    named = _letters(names, array.ndim)
    axes = named or guess_axes(array.shape, 3)
    space = [axis for axis in axes if axis in SPACE]
    sizes = attributes.get("voxel_size")
    fits = isinstance(sizes, list) and len(sizes) == len(space)
    voxel_size = usable_sizes(dict(zip(space, sizes, strict=True)), axes) if fits else {}
    unit = attributes.get("unit") if isinstance(attributes.get("unit"), str) else None
    return Store(path, [array], axes, not named, voxel_size, unit, is_ome=False)


def read(path: Path, request: Request) -> Image:
    store = open_store(path)
    check_size(store.levels[0].shape, request.max_pixels)
    metadata = Metadata("zarr", store, axes_guessed=store.axes_guessed)
    pixels = store.levels[0][...]
    return Image(pixels, store.axes, None, store.voxel_size, store.unit, _metadata=metadata)


def check(image: Image) -> None:
    """Any array fits."""


def write(path: Path, image: Image) -> None:
    pixels, axes = pixels_with_alpha(image)
    store = image._metadata.native_to("zarr")
    if store and store.path.exists() and pixels.shape == store.levels[0].shape:
        levels = create_like(store, path, pixels.dtype)
        levels[0][...] = pixels
        for level in levels[1:]:
            edges = list(map(bin_edges, pixels.shape, level.shape))
            level[...] = pixels = cast(bin_means(pixels, edges), pixels.dtype)
        return
    space = [axis for axis in axes if axis in SPACE]
    attributes: dict[str, Any] = {}
    if image.voxel_size:
        finest = min(image.voxel_size.values())
        sizes = [image.voxel_size.get(axis, finest) for axis in space]
        attributes = {"voxel_size": sizes, "unit": image.unit}
    names = [f"n{i}" if axis == "N" else axis.lower() for i, axis in enumerate(axes)]
    zarr.create_array(
        path,
        data=pixels,
        attributes=attributes,
        dimension_names=None if image._metadata.axes_guessed else names,
    )


def create_like(
    store: Store, path: Path, dtype: np.dtype, grey_axis: int | None = None
) -> list[Any]:
    """Create empty levels with the store's attributes, chunks and codecs, and copy the rest.

    `grey_axis` is a channel axis that has shrunk to one channel. OME-Zarr keeps it, at length 1.
    """
    if not store.is_ome:
        return [_array_like(store.levels[0], path, dtype, grey_axis, keeps_axis=False)]
    _copy_except(store.path, path, {store.path / level.path for level in store.levels})
    levels = [
        _array_like(level, path / level.path, dtype, grey_axis, keeps_axis=True)
        for level in store.levels
    ]
    if grey_axis is not None:
        group = zarr.open_group(path, mode="r+", use_consolidated=False)
        attributes: Any = group.attrs.asdict()
        attributes.get("ome", attributes).pop("omero", None)  # the old channels' names and colours
        group.attrs.put(attributes)
    if zarr.open_group(store.path, mode="r").metadata.consolidated_metadata:
        with warnings.catch_warnings(action="ignore"):
            zarr.consolidate_metadata(path)
    return levels


def owns(folder: Path) -> bool:
    return is_zarr(folder)


def _check_array(array: Any) -> None:
    check_dtype(array.dtype)
    check_size(array.shape, math.inf)


def _letters(names: Any, ndim: int) -> str | None:
    if not isinstance(names, list | tuple) or len(names) != ndim:
        return None
    letters = "".join(_LETTERS.get(str(name).lower(), "N") for name in names)
    distinct = all(letters.count(letter) <= 1 for letter in "XYZTC")
    return letters if distinct and set(letters) & set(SPACE) else None


def _open_ome(path: Path, group: Any) -> Store:
    attributes = group.attrs.asdict()
    multiscales = attributes.get("ome", attributes).get("multiscales")
    if not multiscales or len(multiscales) > 1:
        inside = ", ".join(str(path / name) for name in sorted(group.keys())[:3]) or "it is empty"
        raise Refusal(f"it is a Zarr group, not one image. Give an image inside it ({inside}).")
    image = multiscales[0]
    levels = [group[dataset["path"]] for dataset in image["datasets"]]
    _check_array(levels[0])
    ndim = levels[0].ndim
    # Before version 0.4 an axis is a bare name, and before 0.3 the order is fixed.
    described = [a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx")]
    described = described[-ndim:]
    space = iter(SPACE[-sum(axis.get("type") == "space" for axis in described) :])
    by_type = [next(space) if a.get("type") == "space" else a.get("type") for a in described]
    axes = _letters([axis["name"] for axis in described], ndim)
    if not axes or "N" in axes:
        axes = _letters(by_type, ndim) or axes
    if not axes:
        raise Refusal("its OME metadata names no spatial axis.")
    scale = np.ones(ndim)
    for owner in (image, image["datasets"][0]):
        for transformation in owner.get("coordinateTransformations", []):
            scale *= transformation.get("scale", 1)
    units = {letter: axis.get("unit") for letter, axis in zip(axes, described, strict=True)}
    sizes, unit = common_unit(usable_sizes(dict(zip(axes, scale, strict=True)), axes), units)
    return Store(path, levels, axes, False, sizes, unit, is_ome=True)


def _array_like(
    array: Any, path: Path, dtype: np.dtype, grey_axis: int | None, *, keeps_axis: bool
) -> Any:
    def per_axis(values: Any, grey: Any = 1) -> Any:
        if values is None or grey_axis is None:
            return values
        return (*values[:grey_axis], *[grey] * keeps_axis, *values[grey_axis + 1 :])

    attributes = array.attrs.asdict()
    options: dict[str, Any] = {}
    if array.metadata.zarr_format == 2:
        separator = array.metadata.dimension_separator
        options["chunk_key_encoding"] = {"name": "v2", "separator": separator}
        options["order"] = array.order
    else:
        names = array.metadata.dimension_names
        options["chunk_key_encoding"] = array.metadata.chunk_key_encoding
        options["dimension_names"] = names if keeps_axis else per_axis(names)
    if "_ARRAY_DIMENSIONS" in attributes and not keeps_axis:
        attributes["_ARRAY_DIMENSIONS"] = per_axis(attributes["_ARRAY_DIMENSIONS"])
    if dtype == array.dtype and grey_axis is None:  # these depend on the dtype and the axes
        options |= {"filters": array.filters, "fill_value": array.fill_value}
        options["serializer"] = array.serializer or "auto"
    return zarr.create_array(
        path.absolute(),
        shape=per_axis(array.shape),
        dtype=dtype,
        chunks=per_axis(array.chunks),
        shards=per_axis(_shards(array, dtype)),
        compressors=array.compressors,
        attributes=attributes,
        zarr_format=array.metadata.zarr_format,
        **options,
    )


def _shards(array: Any, dtype: np.dtype) -> tuple[int, ...] | None:
    if array.shards is None:
        return None
    counts = [shard // chunk for shard, chunk in zip(array.shards, array.chunks, strict=True)]
    chunk_bytes = math.prod(array.chunks) * dtype.itemsize
    while math.prod(counts) * chunk_bytes > _LARGEST_SHARD_BYTES and max(counts) > 1:
        counts[counts.index(max(counts))] //= 2
    shards = tuple(count * chunk for count, chunk in zip(counts, array.chunks, strict=True))
    if shards != array.shards:
        warnings.warn(
            f"Shards of {array.shards} are too large to stream, so the output's are {shards}.",
            stacklevel=2,
        )
    return shards


def _copy_except(source: Path, target: Path, skipped: set[Path]) -> None:
    """Copy contents only, since `copytree` would also copy a read-only input's permissions."""
    for folder, subfolders, files in os.walk(source, followlinks=True):
        subfolders[:] = [name for name in subfolders if Path(folder, name) not in skipped]
        copy = target / Path(folder).relative_to(source)
        copy.mkdir(exist_ok=True)
        for name in files:
            shutil.copyfile(Path(folder, name), copy / name)
