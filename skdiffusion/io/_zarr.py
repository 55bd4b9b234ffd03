"""Zarr arrays and OME-Zarr images, in format 2 or 3."""

import math
import os
import shutil
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from skdiffusion.io._axes import SPACE, UNITS, metres
from skdiffusion.io._cast import cast
from skdiffusion.io._image import Image, pixels_with_alpha
from skdiffusion.io._interface import Can
from skdiffusion.io._lazy import LazyArray, Region, arranged, pieces, reshaped
from skdiffusion.io._limits import Refusal
from skdiffusion.io._pyramid import bin_edges, bin_means
from skdiffusion.io._table import is_zarr, split_suffix
from skdiffusion.io._zarr_reading import NODATA_KEYS, Store, declared_nodata, read

CAN = Can.CHOOSE_SERIES | Can.STREAM | Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT | Can.KEEP_NODATA

__all__ = ["CAN", "check", "check_suffix", "owns", "read", "write"]

# A shard is put together in memory, so a larger one would defeat streaming.
_LARGEST_SHARD_BYTES = 2**27
_CHUNK_EDGES = {1: 2**20, 2: 1024, 3: 96}  # by the number of spatial axes: about a million values
_MOST_AVERAGED = 2**23  # values at once
_OME_SUFFIX = ".ome.zarr"
_OME_TYPES = {"T": "time", "C": "channel", **dict.fromkeys(SPACE, "space")}


def owns(folder: Path) -> bool:
    return is_zarr(folder)


def check(image: Image) -> list[str]:
    return ["alpha, which becomes the last channel"] * (image.alpha is not None)


def check_suffix(suffix: str, image: Image) -> list[str]:
    if _model(suffix, image):
        return []
    if suffix == _OME_SUFFIX:
        _ome_order(pixels_with_alpha(image)[1])
    return list(image._metadata.native_names)


def write(path: Path, image: Image) -> None:
    pixels, axes = pixels_with_alpha(image)
    suffix = split_suffix(path.name)[1]
    if model := _model(suffix, image):
        store, grey_axis = model
        levels = _create_like(store, path, pixels.dtype, grey_axis, image.nodata)
        pixels = reshaped(pixels, levels[0].shape)
    elif suffix == _OME_SUFFIX:
        order = _ome_order(axes)
        pixels, axes = arranged(pixels, order), "".join(axes[i] for i in order)
        zarr.create_group(path, attributes={"ome": _ome_attributes(image, axes)})
        levels = [_create(path / "0", image, pixels, axes, is_named=True)]
    else:
        levels = [_create(path, image, pixels, axes, is_named=not image._metadata.axes_guessed)]
    for level in levels:
        if level is not levels[0]:
            edges = list(map(bin_edges, pixels.shape, level.shape))
            pixels = LazyArray(
                level.shape, level.dtype, partial(_shrink, pixels, edges, image.nodata)
            )
        for region, piece in pieces(pixels, level.shards or level.chunks):
            level[region] = piece
        pixels = level


def _model(suffix: str, image: Image) -> tuple[Store, int | None] | None:
    """Return the store that was read, if the output can be its like, and any merged channels."""
    store = image._metadata.native_to("zarr")
    if not store or not store.path.exists() or (suffix == _OME_SUFFIX and not store.is_ome):
        return None
    before, after = store.levels[0].shape, pixels_with_alpha(image)[0].shape
    if before == after:
        return store, None
    axes = sorted(range(len(before)), key=lambda i: store.axes[i] != "C")
    return next(((store, i) for i in axes if before[:i] + before[i + 1 :] == after), None)


def _shrink(fine: Any, edges: list[np.ndarray], nodata: float | None, region: Region) -> np.ndarray:
    """Average, a few planes at a time, the pixels that are not missing."""
    cuts = [each[part.start : part.stop + 1] for each, part in zip(edges, region, strict=True)]
    shape = tuple(len(each) - 1 for each in cuts)
    if max(shape) > 1 and math.prod(int(c[-1] - c[0]) for c in cuts) > _MOST_AVERAGED:
        axis = shape.index(max(shape))
        start, stop = region[axis].start, region[axis].stop
        halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
        regions = [(*region[:axis], half, *region[axis + 1 :]) for half in halves]
        return np.concatenate([_shrink(fine, edges, nodata, each) for each in regions], axis)
    values = fine[tuple(slice(int(each[0]), int(each[-1])) for each in cuts)]
    if nodata is None:
        return cast(bin_means(values, cuts), values.dtype)
    valid = (values != nodata) & ~np.isnan(values)
    sums, shares = bin_means(np.where(valid, values, 0), cuts), bin_means(valid * 1.0, cuts)
    return cast(
        np.divide(sums, shares, np.full(shape, float(nodata)), where=shares > 0), values.dtype
    )


def _create(path: Path, image: Image, pixels: Any, axes: str, *, is_named: bool) -> Any:
    space = [axis for axis in axes if axis in SPACE]
    attributes: dict[str, Any] = {}
    if image.voxel_size:
        attributes = {"voxel_size": _scale(image, "".join(space)), "unit": image.unit}
    if image.origin or image.direction:
        attributes |= {"origin": image.origin or (0, 0, 0), "direction": image.direction}
    edge = _CHUNK_EDGES[len(space)]
    chunks = [min(n, edge) if a in SPACE else 1 for n, a in zip(pixels.shape, axes, strict=True)]
    if axes.endswith("C"):
        chunks[-1] = min(pixels.shape[-1], 4)
    return zarr.create_array(
        path,
        shape=pixels.shape,
        dtype=pixels.dtype,
        chunks=tuple(chunks),
        dimension_names=_names(axes) if is_named else None,
        **_declaring(image.nodata, pixels.dtype, attributes),
    )


def _declaring(nodata: float | None, dtype: np.dtype, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the options that declare a no-data value. JSON has no NaN, but a fill value has."""
    attributes = {key: value for key, value in attributes.items() if key not in NODATA_KEYS}
    if nodata is None:
        return {"attributes": attributes, "fill_value": 0}
    if not math.isfinite(nodata):
        return {"attributes": attributes, "fill_value": nodata if dtype.kind == "f" else 0}
    fill = cast(np.array([nodata]), dtype)[0]
    return {"attributes": {**attributes, "nodata": float(nodata)}, "fill_value": fill}


def _names(axes: str) -> list[str]:
    return [f"n{i}" if axis == "N" else axis.lower() for i, axis in enumerate(axes)]


def _scale(image: Image, axes: str) -> list[float]:
    finest = min(image.voxel_size.values(), default=1)
    return [float(image.voxel_size.get(axis, finest) if axis in SPACE else 1) for axis in axes]


def _ome_order(axes: str) -> list[int]:
    """OME-Zarr has time, then channels or one other axis, then space."""
    if axes.count("N") + axes.count("C") > 1 or len(set(axes) & set(SPACE)) < 2:
        raise Refusal(f"OME-Zarr cannot hold the axes {axes}. Write a plain .zarr.")
    return sorted(range(len(axes)), key=lambda i: "TNCZYX".index(axes[i]))


def _ome_attributes(image: Image, axes: str) -> dict[str, Any]:
    length = metres(image.unit)
    unit = {"unit": UNITS[length][-1]} if length else {}
    described = [
        {"name": name, "type": _OME_TYPES.get(axis, "other"), **(unit if axis in SPACE else {})}
        for name, axis in zip(_names(axes), axes, strict=True)
    ]
    steps = [{"type": "scale", "scale": _scale(image, axes)}]
    if image.origin:
        origin = dict(zip("XYZ", image.origin, strict=True))
        steps.append({"type": "translation", "translation": [origin.get(a, 0.0) for a in axes]})
    datasets = [{"path": "0", "coordinateTransformations": steps}]
    return {"version": "0.5", "multiscales": [{"axes": described, "datasets": datasets}]}


def _create_like(
    store: Store, path: Path, dtype: np.dtype, grey_axis: int | None, nodata: float | None
) -> list[Any]:
    """Create empty levels with the store's attributes, chunks and codecs, and copy the rest.

    `grey_axis` is a channel axis that has shrunk to one channel. OME-Zarr keeps it, at length 1.
    """
    if not store.is_ome:
        return [_array_like(store.levels[0], path, dtype, grey_axis, nodata, keeps_axis=False)]
    _copy_except(store.path, path, {store.path / level.path for level in store.levels})
    levels = [
        _array_like(level, path / level.path, dtype, grey_axis, nodata, keeps_axis=True)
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


def _array_like(
    array: Any,
    path: Path,
    dtype: np.dtype,
    grey_axis: int | None,
    nodata: float | None,
    *,
    keeps_axis: bool,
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
        options |= {"filters": array.filters, "serializer": array.serializer or "auto"}
    if dtype == array.dtype and _is_same(nodata, declared_nodata(array)):
        options |= {"attributes": attributes, "fill_value": array.fill_value}
    else:
        options |= _declaring(nodata, dtype, attributes)
    return zarr.create_array(
        path.absolute(),
        shape=per_axis(array.shape),
        dtype=dtype,
        chunks=per_axis(array.chunks),
        shards=per_axis(_shards(array, dtype)),
        compressors=array.compressors,
        zarr_format=array.metadata.zarr_format,
        **options,
    )


def _is_same(first: float | None, second: float | None) -> bool:
    return first == second or (first != first and second != second)  # NaN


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
