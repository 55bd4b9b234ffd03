"""A TIFF series as a lazy array. tifffile finds the strips and tiles, and decodes them."""

import itertools
import math
import uuid
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from skdiffusion.io._lazy import LazyArray, Region, raw_array, region_shape, reshaped, stacked
from skdiffusion.io._limits import Refusal, check_dtype


@dataclass(frozen=True)
class _Keyframe:
    """The page that says how others are encoded."""

    path: Path
    offset: int
    opening: uuid.UUID  # a file that was replaced must not meet its old decoder


def series_array(series: Any) -> Any:
    """Return the pixels, once it is certain that the file holds all their bytes."""
    keyframe = series.keyframe
    _check_decodable(keyframe)
    if series.transform is None and keyframe.jpegheader is None:
        if not series.is_multifile and series.dataoffset is not None:
            stored = raw_array(_path(keyframe), series.dataoffset, series.shape, _dtype(keyframe))
            return LazyArray(stored.shape, keyframe.dtype, stored.read)
        opening = uuid.uuid4()
        pages = [_page_array(page, opening) for page in series]
        for split in range(series.ndim + 1):
            outer, inner = series.shape[:split], series.shape[split:]
            if math.prod(outer) == len(pages) and _long(inner) == _long(keyframe.shaped):
                return stacked([reshaped(page, inner) for page in pages], outer)
    return series.asarray()


def _check_decodable(page: Any) -> None:
    if page.dtype is None:
        raise Refusal(f"its samples of {page.bitspersample} bits are not supported.")
    check_dtype(page.dtype)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"its compression ({name}) is not supported.")


def _page_array(page: Any, opening: uuid.UUID) -> LazyArray:
    """The axes are separate samples, depth, rows, columns and interleaved samples."""
    if page is None:
        raise EOFError("a plane is missing")
    key, path = page.keyframe, _path(page)
    offsets, counts = np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64)
    if key.is_final and offsets.all() and (offsets[1:] == (offsets + counts)[:-1]).all():
        stored = raw_array(path, int(offsets[0]), key.shaped, _dtype(key))
        return LazyArray(key.shaped, key.dtype, stored.read)
    block = (1, key.rowsperstrip, key.imagewidth)
    if key.is_tiled:
        block = (key.tiledepth, key.tilelength, key.tilewidth)
    chunks = (1, *block, key.shaped[-1])
    grid = tuple(-(-n // size) for n, size in zip(key.shaped, chunks, strict=True))
    if min(len(offsets), len(counts)) < math.prod(grid):
        raise EOFError(f"a page needs {math.prod(grid):,} strips or tiles, and has {len(offsets)}")
    if (offsets + counts).max() > page.parent.filehandle.size:
        raise EOFError("it ends before its last pixel")
    segments = np.stack([offsets, counts], -1)[: math.prod(grid)].reshape(*grid, 2)
    keyframe = _Keyframe(_path(key), key.offset, opening)
    read = partial(_read_segments, path, keyframe, segments, chunks)
    return LazyArray(key.shaped, key.dtype, read, tuple(map(min, chunks, key.shaped)))


def _read_segments(
    path: Path, keyframe: _Keyframe, segments: np.ndarray, chunks: tuple[int, ...], region: Region
) -> np.ndarray:
    decode, dtype, fill = _decoder(keyframe)
    values = np.full(region_shape(region), fill, dtype)  # a sparse file leaves tiles out
    spans = [range(p.start // n, -(-p.stop // n)) for p, n in zip(region, chunks, strict=True)]
    with path.open("rb") as file:
        for index in itertools.product(*spans):
            offset, count = segments[index].tolist()
            if not offset or not count:
                continue
            file.seek(offset)
            number = int(np.ravel_multi_index(index, segments.shape[:-1]))
            segment = decode(file.read(count), number)[0][None]
            inside, into = [], []
            for i, size, part in zip(index, chunks, region, strict=True):
                start, stop = max(part.start, i * size), min(part.stop, (i + 1) * size)
                inside.append(slice(start - i * size, stop - i * size))
                into.append(slice(start - part.start, stop - part.start))
            values[tuple(into)] = segment[tuple(inside)]
    return values


@lru_cache(maxsize=8)
def _decoder(keyframe: _Keyframe) -> tuple[Any, Any, float]:
    with tifffile.TiffFile(keyframe.path, is_lsm=False, is_scanimage=False) as file:
        file.filehandle.seek(keyframe.offset)
        page = tifffile.TiffPage(file, 0)
        return partial(page.decode, jpegtables=page.jpegtables), page.dtype, page.nodata


def _path(page: Any) -> Path:
    return Path(page.parent.filehandle.path)


def _dtype(page: Any) -> np.dtype:
    return page.dtype.newbyteorder(page.parent.byteorder)


def _long(shape: tuple[int, ...]) -> list[int]:
    return [n for n in shape if n != 1]
