"""Turn the description of a data set into arrays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

import numpy as np

from skdiffusion.datasets import _builtin
from skdiffusion.datasets._entry import Entry, spread
from skdiffusion.datasets._files import find_files, is_one_image, locate, match_pairs, named_files
from skdiffusion.datasets._named import NAMED_SETS, named_entries
from skdiffusion.io import read_image
from skdiffusion.io._internal import missing_pixels

Location = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Images in their files' own dtype, with channels last and without alpha.

    An image in which the file declares pixels as missing is a masked array.

    Attributes
    ----------
    name : str
        The name of the set, or where it was read from.
    names : list of str
        A distinct name for each image.
    clean, noisy : list of ndarray, or None
        The references and the noisy images, in the order of `names`. A set has one or both.
    credit : str
        Whom to credit for a public set. Empty for your own files.
    """

    name: str
    names: list[str]
    clean: list[np.ndarray] | None = field(default=None, repr=False)
    noisy: list[np.ndarray] | None = field(default=None, repr=False)
    credit: str = ""

    def __len__(self) -> int:
        return len(self.names)


def load(
    source: Location | Mapping[str, Location],
    *,
    base: Location | None = None,
    limit: int | None = None,
) -> Dataset:
    """Load a set of images.

    Parameters
    ----------
    source : str, path or dict
        ``"builtin"``, ``"builtin-all"`` or ``"builtin-color"``, which need no network; ``"set12"``,
        ``"bsd68"``, ``"cbsd68"``, ``"train400"`` or ``"cc15"``, from ``SKDIFFUSION_DATA`` or
        else downloaded; a folder, a glob or a file of clean images; ``{"noisy": ...}`` for
        images with no reference; or ``{"noisy": ..., "clean": ...}`` for pairs, which are
        matched by name.
    base : str or path, optional
        The folder that relative paths start from. By default the working directory.
    limit : int, optional
        Read at most this many images, evenly spread and the same every time.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> load("builtin", limit=2).names
    ['astronaut', 'coffee']
    """
    if limit is not None and (
        isinstance(limit, bool) or not isinstance(limit, Integral) or limit < 1
    ):
        raise ValueError(f"limit must be a whole number of at least 1, or None; got {limit!r}.")
    folder = Path(base or "")
    if isinstance(source, Mapping):
        entries = _labelled_entries(source, folder)
        name = os.fspath(source["noisy" if "noisy" in source else "clean"])
        return _read(name, spread(entries, limit))
    _check_location(source)
    key = source.lower() if isinstance(source, str) else ""
    if key in _builtin.BUILTIN_SETS:
        data = _read(key, spread(_builtin.builtin_entries(key), limit), _builtin.CREDIT)
        if key != "builtin-color" and data.clean:
            data.clean[:] = map(_builtin.to_grey, data.clean)
        return data
    if key in NAMED_SETS:
        return _read(key, named_entries(key, limit), NAMED_SETS[key].credit)
    files = named_files(find_files(source, folder, [*_builtin.BUILTIN_SETS, *NAMED_SETS]))
    return _read(os.fspath(source), spread([Entry(*item) for item in files.items()], limit))


def _check_location(source: object) -> None:
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            'A data set is a name, a folder, a glob, a file or {"noisy": ..., "clean": ...}; '
            f"got {source!r}."
        )
    if not os.fspath(source).strip():
        raise ValueError('The name of a data set is empty. Give a folder, a glob or "builtin".')


def _labelled_entries(source: Mapping[str, Location], base: Path) -> list[Entry]:
    if not source or source.keys() - {"noisy", "clean"}:
        raise ValueError(f'A data set takes the keys "noisy" and "clean"; got {list(source)}.')
    for location in source.values():
        _check_location(location)
    files = {side: named_files(find_files(location, base)) for side, location in source.items()}
    if "clean" not in files:
        return [Entry(name, noisy=path) for name, path in files["noisy"].items()]
    if "noisy" not in files:
        return [Entry(name, clean=path) for name, path in files["clean"].items()]
    noisy, clean = files["noisy"], files["clean"]
    if both := set(noisy.values()) & set(clean.values()):
        raise ValueError(
            f"{min(both)} is among both the noisy and the clean images. "
            'Use two folders, or two globs like "*_noisy.png" and "*_clean.png".'
        )
    if all(is_one_image(locate(location, base)) for location in source.values()):
        (name, noisy_path), clean_path = noisy.popitem(), clean.popitem()[1]
        return [Entry(name, clean_path, noisy_path)]
    return match_pairs(noisy, clean)


def _read(name: str, entries: list[Entry], credit: str = "") -> Dataset:
    clean = [_pixels(entry.clean) for entry in entries if entry.clean]
    noisy = [_pixels(entry.noisy) for entry in entries if entry.noisy]
    for entry, reference, image in zip(entries, clean, noisy, strict=False):
        if reference.shape != image.shape:
            raise ValueError(
                f"{entry.noisy} has shape {image.shape}, but its reference {entry.clean} has "
                f"{reference.shape}. Both images of a pair must have the same size and channels."
            )
        if {reference.dtype.name, image.dtype.name} == {"uint8", "uint16"}:
            raise ValueError(
                f"{entry.noisy} is {image.dtype}, but its reference {entry.clean} is "
                f"{reference.dtype}. Values are never rescaled, so save both at the same depth."
            )
    return Dataset(name, [entry.name for entry in entries], clean or None, noisy or None, credit)


def _pixels(path: Path) -> np.ndarray:
    image = read_image(path)
    pixels = image.pixels
    if (missing := missing_pixels(image, pixels)).any():
        pixels = np.ma.MaskedArray(pixels, missing)
    return np.moveaxis(pixels, image.axes.index("C"), -1) if "C" in image.axes else pixels
