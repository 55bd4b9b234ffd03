"""The formats, and how a path's name or content chooses one."""

import importlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_SIGNATURE_BYTES = 512
# Old scanners write no preamble, and start with an element of group 8 or with that group's length.
_DICOM_SIGNATURE = rb".{128}DICM|\x08\0[\x05\x08\x16]\0|\x08\0\0\0(UL\x04\0|\x04\0\0\0).{4}\x08\0"
_MRC_SUFFIXES = (".mrc", ".mrcs", ".rec", ".map", ".st", ".mrc.gz", ".map.gz")


@dataclass(frozen=True)
class Format:
    name: str  # its module is skdiffusion.io._<name>, a `Codec`
    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None  # a regular expression for the start of the file
    extra: str | None = None
    always_signed: bool = True  # if not, the suffix is enough


FORMATS = (
    # First, because the 128 bytes before its signature may be a TIFF header.
    Format("dicom", "DICOM", (".dcm", ".dicom", ".ima"), _DICOM_SIGNATURE, "formats", False),
    Format("png", "PNG", (".png",), rb"\x89PNG"),
    Format("jpeg", "JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff"),
    Format("tiff", "TIFF", (".ome.tif", ".ome.tiff", ".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]"),
    Format("nifti", "NIfTI", (".nii", ".nii.gz"), None, "medical", False),
    Format("npy", ".npy", (".npy",), rb"\x93NUMPY"),
    Format("zarr", "Zarr", (".ome.zarr", ".zarr"), None, "dask"),
    Format("nrrd", "NRRD", (".nrrd", ".nhdr"), rb"NRRD000", "formats"),
    Format("metaimage", "MetaImage", (".mha", ".mhd"), None, "formats", False),
    Format("hdf5", "HDF5", (".h5", ".hdf5", ".hdf"), rb"\x89HDF\r\n|MATLAB 7\.", "formats", False),
    Format("mrc", "MRC", _MRC_SUFFIXES, rb".{208}MAP ", "formats", False),
    Format("bmp", "BMP", (".bmp",), rb"BM"),
    Format(
        "pillow",
        "WebP, PGM or another that Pillow reads",
        (".webp", ".pbm", ".pgm", ".ppm", ".pnm", ".pfm", ".jp2", ".j2k", ".tga"),
        always_signed=False,
    ),
    Format("slices", "folder of slices", ()),  # only ever asked for by name
)
BY_NAME = {format.name: format for format in FORMATS}
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
KNOWN_SUFFIXES = ", ".join(_BY_SUFFIX)


def split_suffix(name: str) -> tuple[str, str]:
    """Split a name into its stem and its image suffix in lower case, which may be empty."""
    suffix = max(filter(name.lower().endswith, _BY_SUFFIX), key=len, default="")
    return name.removesuffix(name[len(name) - len(suffix) :]), suffix


def split_address(path: Path) -> tuple[Path, str | None]:
    """Split `file.h5/group/data` into the file and the path inside it. Others have none."""
    for parent in path.parents:
        format = signed_format(parent) if parent.is_file() else None
        if (format or _named_format(parent)) is BY_NAME["hdf5"] and not parent.is_dir():
            return parent, path.relative_to(parent).as_posix()
    return path, None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def signed_format(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    signed = [f for f in FORMATS if f.signature and re.match(f.signature, start, re.DOTALL)]
    named = _named_format(path)
    return named if named in signed else next(iter(signed), None)


def input_format(path: Path) -> str:
    """Go by content where possible, since many a .png is really a JPEG."""
    path = split_address(path)[0]
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if is_zarr(path):
        return "zarr"
    if path.is_dir() and any(map(is_dicom, path.iterdir())):
        return "dicom"
    if not path.is_file():
        raise ValueError(f"Cannot read {path}: it is not a file, a Zarr store or a DICOM series.")
    if not path.stat().st_size:
        raise ValueError(f"Cannot read {path}: it is empty.")
    if format := signed_format(path):
        return format.name
    if (format := _named_format(path)) and not format.always_signed:
        return format.name
    if load_codec("pillow").recognises(path):
        return "pillow"
    titles = ", ".join(format.title for format in FORMATS if format.suffixes)
    raise ValueError(f"Cannot read {path}: it is not an image in a known format ({titles}).")


def output_format(path: Path) -> str:
    format = _named_format(split_address(path)[0])
    if not format:
        raise ValueError(f"Cannot write {path}: its name must end in one of {KNOWN_SUFFIXES}.")
    return format.name


def load_codec(format: str) -> Any:
    try:
        return importlib.import_module(f"skdiffusion.io._{format}")
    except ModuleNotFoundError as error:
        if (extra := BY_NAME[format].extra) is None:
            raise
        raise missing_extra(error, extra) from None


def missing_extra(error: ImportError, extra: str) -> ImportError:
    return ImportError(
        f"This needs {error.name}, which comes with the '{extra}' extra: "
        f"pip install 'skdiffusion[{extra}]'"
    )


def _named_format(path: Path) -> Format | None:
    return _BY_SUFFIX.get(split_suffix(path.name)[1])


def is_dicom(path: Path) -> bool:
    return path.is_file() and (signed_format(path) or _named_format(path)) is BY_NAME["dicom"]
