"""Open a Zarr array or an OME-Zarr image."""

import base64
import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from skdiffusion.io._axes import SPACE, common_unit, guess_axes, usable_sizes
from skdiffusion.io._image import Image, Metadata
from skdiffusion.io._interface import Request
from skdiffusion.io._lazy import LazyArray
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._table import is_zarr

NODATA_KEYS = ("nodata", "_FillValue", "missing_value")
_GEOMETRY_KEYS = {"voxel_size", "unit", "origin", "direction", "_ARRAY_DIMENSIONS", *NODATA_KEYS}
_SMALLEST_SENTINEL = 9999  # below it, a positive fill value is a background, such as white
_NAMES = {
    "X": ("x", "lon", "longitude", "col", "column"),
    "Y": ("y", "lat", "latitude", "row"),
    "Z": ("z", "depth"),
    "T": ("t", "time", "frame"),
    "C": ("c", "channel", "band"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}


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
    notes: tuple[str, ...] = ()  # what an OME group holds beside the image


def read(path: Path, request: Request) -> Image:
    store = _open(path.absolute(), request)
    array = store.levels[0]
    attributes = array.attrs.asdict()
    notes = store.notes + ("the Zarr attributes",) * bool(set(attributes) - _GEOMETRY_KEYS)
    dropped = ("the rest of the group",) * (store.path != path.absolute())
    pixels: Any = LazyArray(array.shape, array.dtype, array.__getitem__, array.chunks)
    return Image(
        pixels,
        store.axes,
        voxel_size=store.voxel_size,
        unit=store.unit,
        nodata=declared_nodata(array),
        **_placement(attributes),
        _metadata=Metadata("zarr", store, notes, dropped, axes_guessed=store.axes_guessed),
    )


def declared_nodata(array: Any) -> float | None:
    """Every array has a fill value, so only one that no measurement would have counts."""
    for value in map(array.attrs.get, NODATA_KEYS):
        if isinstance(value, str) and value.endswith("="):  # as xarray writes a float
            return struct.unpack("<d", base64.b64decode(value))[0]
        if isinstance(value, int | float):
            return value
    fill = np.asarray(array.fill_value or 0).item()
    is_from_xarray = "_ARRAY_DIMENSIONS" in array.attrs
    return fill if fill and (is_from_xarray or not 0 < fill < _SMALLEST_SENTINEL) else None


def _placement(attributes: dict[str, Any]) -> dict[str, Any]:
    """Other programs use these names too, for other things."""
    try:
        vectors = {"origin": attributes["origin"], **attributes["direction"]}
        found = {key: (float(x), float(y), float(z)) for key, (x, y, z) in vectors.items()}
    except (KeyError, TypeError, ValueError):
        return {}
    return {"origin": found.pop("origin"), "direction": found}


def _open(path: Path, request: Request) -> Store:
    if not (path / ".zarray").is_file():
        try:
            group = zarr.open_group(path, mode="r", use_consolidated=False)
        except zarr.errors.ContainsArrayError:
            pass
        else:
            return _open_group(path, group, request)
    request.choose([path.name])
    array: Any = zarr.open_array(path, mode="r")
    _check_array(array)
    attributes = array.attrs.asdict()
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    named = _letters(names, array.ndim)
    axes = named or _partly_named(names, array.ndim) or guess_axes(array.shape, 3)
    space = [axis for axis in axes if axis in SPACE]
    sizes = attributes.get("voxel_size")
    fits = isinstance(sizes, list) and len(sizes) == len(space)
    voxel_size = usable_sizes(dict(zip(space, sizes, strict=True)), axes) if fits else {}
    unit = attributes.get("unit") if isinstance(attributes.get("unit"), str) else None
    return Store(path, [array], axes, not named, voxel_size, unit, is_ome=False)


def _open_group(path: Path, group: Any, request: Request) -> Store:
    attributes = group.attrs.asdict()
    if multiscales := attributes.get("ome", attributes).get("multiscales"):
        names = [str(each.get("name", "")) for each in multiscales]
        return _open_ome(path, group, multiscales[request.choose(names)])
    names = sorted(each.name for each in path.iterdir() if is_zarr(each) and each.name != "OME")
    if request.series is None or not names:
        inside = ", ".join(str(path / name) for name in names[:3]) or "it is empty"
        raise Refusal(
            f"it is a Zarr group, not one image. Give an image inside it ({inside}), "
            "or choose one with --series."
        )
    return _open(path / names[request.choose(names)], Request(request.max_pixels))


def _check_array(array: Any) -> None:
    check_dtype(array.dtype)
    check_size(array.shape, math.inf)


def _letters(names: Any, ndim: int) -> str | None:
    if not isinstance(names, list | tuple) or len(names) != ndim:
        return None
    letters = "".join(_LETTERS.get(str(name).lower(), "N") for name in names)
    distinct = all(letters.count(letter) <= 1 for letter in "XYZTC")
    return letters if distinct and set(letters) & set(SPACE) else None


def _partly_named(names: Any, ndim: int) -> str | None:
    """Beside time or channels, the last axes with unknown names are taken for space."""
    if not isinstance(names, list | tuple) or not any(str(n).lower() in _LETTERS for n in names):
        return None
    space = iter("xyz")
    names = [n if str(n).lower() in _LETTERS else next(space, n) for n in reversed(names)]
    return _letters(names[::-1], ndim)


def _open_ome(path: Path, group: Any, image: dict[str, Any]) -> Store:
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
    attributes, steps = (
        group.attrs.asdict(),
        image["datasets"][0].get("coordinateTransformations", []),
    )
    notes = {
        "the pyramid's smaller levels": len(levels) > 1,
        "the labels": (path / "labels").is_dir(),
        "the channels' names and colours": "omero" in attributes.get("ome", attributes),
        "the translation": any(any(step.get("translation", ())) for step in steps)
        and "origin" not in levels[0].attrs,
    }
    return Store(path, levels, axes, False, sizes, unit, True, tuple(filter(notes.get, notes)))
