"""MRC and its kin (.rec, .map, .mrcs, .st): volumes and stacks from electron microscopy.

mrcfile supplies the header. Pixels go through plain reads and writes: the pages of its memory map
would count as this process's memory, and writing to one on a full disk is a crash.
"""

import gzip
import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import mrcfile
import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from skdiffusion._atomic import checked_file
from skdiffusion.io._axes import usable_sizes
from skdiffusion.io._image import Image, Metadata
from skdiffusion.io._interface import Can, Request
from skdiffusion.io._layout import fitting_header, in_order, outdated_names, with_header
from skdiffusion.io._lazy import PIECE_BYTES, pieces, raw_array
from skdiffusion.io._limits import Refusal, check_dtype, check_size
from skdiffusion.io._placement import to_affine
from skdiffusion.io._table import split_suffix

CAN = Can.STREAM | Can.KEEP_VOXEL_SIZE | Can.KEEP_PLACEMENT

_STACK_SUFFIXES = (".mrcs", ".st")
_VOLUME_SUFFIXES = (".rec", ".map", ".map.gz")
_STACK, _VOLUME, _VOLUME_STACK = 0, 1, 401  # space groups
_OTHER_MODES = {3: "complex integers", 16: "RGB colours", 101: "4-bit values"}
_MODES = (0, 1, 2, 4, 6, 12, *_OTHER_MODES)
_DTYPES = ("bool", "int8", "uint8", "int16", "uint16", "float16", "float32")
# IMOD's stamp, and its flags, of which the lowest says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_ROUNDING = 1e-6


def read(path: Path, request: Request) -> Image:
    suffix = split_suffix(path.name)[1]
    is_gzip = suffix.endswith(".gz")
    file: Any
    with gzip.open(path) if is_gzip else path.open("rb") as file:
        header = _parse(_read_exactly(file, HEADER_DTYPE.itemsize))
        dtype, (shape, axes) = _dtype(header), _shape_and_axes(header, suffix)
        check_dtype(dtype)
        check_size(shape, request.max_pixels)
        extended = _read_exactly(file, int(header.nsymbt))
        pixels: Any
        if is_gzip:
            data = _read_exactly(file, math.prod(shape) * dtype.itemsize)
            pixels = np.frombuffer(data, dtype).reshape(shape)
            file.read(1)  # reaches the checksum
        else:
            pixels = raw_array(path, file.tell(), shape, dtype)
    names = ("the MRC extended header",) * bool(extended)
    metadata = Metadata("mrc", native_names=names)
    image = Image(pixels, axes, **_geometry(header, axes), _metadata=metadata)
    return with_header(image, (header.tobytes(), extended))


def _read_exactly(file: BinaryIO, count: int) -> bytearray:
    """Read in pieces, so that a false count costs no memory."""
    data = bytearray()
    while len(data) < count:
        if not (piece := file.read(min(count - len(data), PIECE_BYTES))):
            raise EOFError(f"it ends {count - len(data):,} bytes early")
        data += piece
    return data


def _parse(data: bytes | bytearray) -> Any:
    """Go by which byte order makes sense, since old files have no machine stamp or a wrong one."""
    both = [np.frombuffer(bytearray(data), HEADER_DTYPE.newbyteorder(order)) for order in "<>"]
    headers: list[Any] = [each.reshape(()).view(np.recarray) for each in both]
    sound = [h for h in headers if h.mode in _MODES and 0 <= h.mapc <= 3 and h.nsymbt >= 0]
    if not sound:
        raise Refusal("it does not start with an MRC header.")
    return min(sound, key=lambda header: abs(int(header.nx)))


def _dtype(header: Any) -> np.dtype:
    if kind := _OTHER_MODES.get(int(header.mode)):
        raise Refusal(f"it holds {kind} (MRC mode {header.mode}), which are not supported.")
    if header.mode == 0 and _has_unsigned_bytes(header):
        return np.dtype(np.uint8)
    return utils.data_dtype_from_header(header)


def _imod_fields(header: Any) -> np.ndarray:
    return header.reshape(1).view(np.uint8, np.ndarray)[_IMOD_OFFSET:][:8].view(header.mode.dtype)


def _has_unsigned_bytes(header: Any) -> bool:
    stamp, flags = _imod_fields(header)
    return stamp == _IMOD_STAMP and not flags & 1


def _letters(header: Any) -> str:
    """Name the sections, rows and columns."""
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    return "".join("XYZ"[i - 1] for i in order) if sorted(order) == [1, 2, 3] else "ZYX"


def _shape_and_axes(header: Any, suffix: str) -> tuple[tuple[int, ...], str]:
    nz, ny, nx, mz = (int(header[name]) for name in ("nz", "ny", "nx", "mz"))
    if utils.spacegroup_is_volume_stack(header.ispg):
        if mz < 1 or nz % mz:
            raise ValueError(f"its {nz} sections are no whole number of volumes of {mz}")
        return (nz // mz, mz, ny, nx), "N" + _letters(header)
    # Programs from before MRC2014 give volumes the space group of a stack.
    is_old_volume = mz == nz > 1 and (suffix in _VOLUME_SUFFIXES or nx == ny == nz)
    if suffix not in _STACK_SUFFIXES and (header.ispg != _STACK or is_old_volume):
        return (nz, ny, nx), _letters(header)
    return ((ny, nx), "YX") if nz == 1 else ((nz, ny, nx), "NYX")


def _geometry(header: Any, axes: str) -> dict[str, Any]:
    counts = np.array([header.mx, header.my, header.mz])
    steps = np.array(header.cella.item()) / np.where(counts > 0, counts, np.inf)
    sizes = usable_sizes(dict(zip("XYZ", map(np.float32, steps), strict=True)), axes)
    fields: dict[str, Any] = {"voxel_size": sizes, "unit": "Å" if sizes else None}
    edges = _cell_edges(np.array(header.cellb.item()))
    if not np.allclose(edges, np.eye(3)):
        fields["direction"] = dict(zip("XYZ", map(tuple, edges.tolist()), strict=True))
    origin = np.array(header.origin.item())
    if not origin.any():  # crystallography counts voxels from the origin instead
        starts = (header.nzstart, header.nystart, header.nxstart)
        by_axis = dict(zip(_letters(header), starts, strict=True))
        origin = (steps * [int(by_axis[axis]) for axis in "XYZ"]) @ edges
    if origin.any() and np.isfinite(origin).all():
        fields |= {"origin": tuple(origin.tolist()), "unit": "Å"}
    return fields


def _cell_edges(angles: np.ndarray) -> np.ndarray:
    """Return the unit vectors of a crystal's cell: the first along X, the second within XY."""
    alpha, beta, gamma = np.cos(np.radians(angles)).round(12)
    products = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    is_cell = np.isfinite(angles).all() and np.linalg.det(products) > _ROUNDING
    return np.linalg.cholesky(products) if is_cell else np.eye(3)


def check(image: Image) -> Iterator[str]:
    separate = [axis for axis in image.axes if axis in "TNC"]
    if image.pixels.dtype.name not in _DTYPES:
        raise Refusal(f"MRC cannot hold {image.pixels.dtype}. Choose float32 or int16 (--dtype).")
    if image.alpha is not None:
        raise Refusal("MRC cannot hold alpha. Write a .tif.")
    if not set("XY") <= set(image.axes) or len(separate) > 1:
        raise Refusal(f"MRC cannot hold the axes {image.axes}. Write a .tif or .h5.")
    if separate and separate != ["N"]:
        yield f"the meaning of axis {separate[0]}, which becomes a stack"
    is_turned = any(
        not np.allclose(vector, np.eye(3)["XYZ".index(axis)], atol=_ROUNDING)
        for axis, vector in image.direction.items()
    )
    if is_turned and not fitting_header(image, "mrc"):
        yield "the direction"
    yield from outdated_names(image, "mrc")


def write(path: Path, image: Image) -> None:
    suffix, pixels = split_suffix(path.name)[1], image.pixels
    if kept := fitting_header(image, "mrc"):
        header, extended = _parse(kept[0]), kept[1]
    else:
        pixels, axes = in_order(pixels, image.axes, "NTCZYX")
        header, extended = _new_header(path, image, pixels.shape, axes), b""
    dtype = np.dtype(np.int8) if pixels.dtype == bool else pixels.dtype
    if not (dtype == np.uint8 and header.mode == 0 and _has_unsigned_bytes(header)):
        header.mode = utils.mode_from_dtype(dtype)  # which widens uint8
        if header.mode == 0 and _has_unsigned_bytes(header):
            _imod_fields(header)[1] |= 1
    # Once the suffix is gone or another, only the space group tells a stack from a volume.
    if "Z" not in image.axes or (suffix in _STACK_SUFFIXES and pixels.ndim == 3):
        header.cella.z /= max(header.mz, 1)
        header.ispg, header.mz = _STACK, 1
    elif header.ispg == _STACK:
        header.ispg = _VOLUME
    header.map = b"MAP "
    header.machst = utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
    plain = path.with_suffix("") if suffix.endswith(".gz") else path
    with checked_file(plain) as file:
        file.write(header.tobytes() + extended)
        _write_pixels(file, pixels, header)
        file.seek(0)
        file.write(header.tobytes())
        if plain != path:
            file.seek(0)
            with gzip.open(path, "wb", compresslevel=6) as packed:
                shutil.copyfileobj(file, packed)
    if plain != path:
        plain.unlink()


def _new_header(path: Path, image: Image, shape: tuple[int, ...], axes: str) -> Any:
    with mrcfile.new(path) as file:
        header = file.header.copy()
    depth = shape[-3] if "Z" in axes else 1
    header.nz, header.ny, header.nx = math.prod(shape[:-2]), *shape[-2:]
    header.mz, header.my, header.mx = depth, *shape[-2:]
    header.ispg = _VOLUME_STACK if len(shape) == 4 else _VOLUME
    affine = to_affine(image, "Å")
    if image.voxel_size:
        steps = np.linalg.norm(affine[:3, :3], axis=0)
        header.cella = tuple(steps * [header.mx, header.my, header.mz])
    header.origin = tuple(affine[:3, 3])
    return header


def _write_pixels(file: BinaryIO, pixels: Any, header: Any) -> None:
    """Write piece by piece, and gather the header's statistics on the way."""
    dtype, rows = _dtype(header), []
    for _, piece in pieces(pixels):
        file.write(piece.astype(dtype, copy=False).reshape(-1).view(np.uint8).data)
        finite = piece[np.isfinite(piece)] if piece.dtype.kind == "f" else piece
        if finite.size:
            moments = finite.mean(dtype=float), finite.var(dtype=float)
            rows.append((finite.size, finite.min(), finite.max(), *moments))
    counts, lows, highs, means, variances = np.array(rows or [(1, 0, 0, 0, 0)], float).T
    mean = np.average(means, weights=counts)
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
    header.rms = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
