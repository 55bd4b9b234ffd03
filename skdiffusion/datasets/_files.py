"""Find a user's images, name them, and pair noisy with clean ones."""

import difflib
import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from skdiffusion.datasets._entry import Entry
from skdiffusion.io._internal import (
    KNOWN_SUFFIXES,
    is_image,
    list_images,
    natural_order,
    split_address,
    split_suffix,
)

_WORD = re.compile(r"([^\W\d_]+|\d+)")


def locate(source: str | os.PathLike[str], base: Path) -> Path:
    """Return the path that `source` means, also where it was written on Windows."""
    path = base / Path(source).expanduser()
    return path if path.exists() else base / Path(os.fspath(source).replace("\\", "/")).expanduser()


def is_one_image(path: Path) -> bool:
    return split_address(path)[0].is_file() or is_image(path)


def find_files(source: str | os.PathLike[str], base: Path, known: Iterable[str] = ()) -> list[Path]:
    """Return the images of a folder, a glob or a file; `known` are names to suggest for a typo."""
    path = locate(source, base)
    if is_one_image(path):
        return [path]
    if path.is_dir():
        if files := list_images(path):
            return files
        raise FileNotFoundError(
            f"There are no images ({KNOWN_SUFFIXES}) directly in {path}. "
            f"For those in its subfolders, use {path / '**' / '*'}."
        )
    # Only what the user wrote is a pattern: the base folder may have brackets in its name.
    pattern = str(Path(os.fspath(source).replace("\\", "/")).expanduser())
    if any(character in pattern for character in "*?["):
        if files := _matches(pattern, base):
            return files
        raise FileNotFoundError(f"No image ({KNOWN_SUFFIXES}) matches {path}.")
    siblings = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
    candidates = {name.lower(): name for name in [*known, *siblings]}
    nearest = difflib.get_close_matches(path.name.lower(), candidates, n=1)
    raise FileNotFoundError(
        f"There is no file or folder {path}."
        + (f" Did you mean {candidates[nearest[0]]!r}?" if nearest else "")
        + (f" The named data sets are {', '.join(known)}." if known else "")
    )


def _matches(pattern: str, base: Path) -> list[Path]:
    """`*.h5/raw` is that data set of each file. The parts of an image that matches are left out."""
    files, inside = split_address(Path(pattern))
    names = glob.glob(str(files), root_dir=base, recursive=True)  # noqa: PTH207
    images = {base / name for name in names if is_image(base / name)}
    whole = (path / (inside or "") for path in images if images.isdisjoint(path.parents))
    return sorted(whole, key=natural_order)


def named_files(files: list[Path]) -> dict[str, Path]:
    """Name files by their path below the common folder, with a suffix only where two clash."""
    # A source names the same data set in each HDF5 file, so the file alone tells them apart.
    outer = [split_address(path)[0].absolute() for path in files]
    root = os.path.commonpath([path.parent for path in outer])
    names = [unicodedata.normalize("NFC", path.relative_to(root).as_posix()) for path in outer]
    stems = [split_suffix(name)[0] for name in names]
    uses = Counter(stems)
    return {
        stem if uses[stem] == 1 else name: path
        for stem, name, path in zip(stems, names, files, strict=True)
    }


def match_pairs(noisy: dict[str, Path], clean: dict[str, Path]) -> list[Entry]:
    """Pair files whose names agree but for a word that marks one side, as in a_real and a_mean."""
    noisy_by_key, clean_by_key = _by_key(noisy, clean), _by_key(clean, noisy)
    alone = [
        f"no {missing} image for {_some([own[key][1].name for key in own if key not in other])}"
        for missing, own, other in [
            ("clean", noisy_by_key, clean_by_key),
            ("noisy", clean_by_key, noisy_by_key),
        ]
        if own.keys() - other.keys()
    ]
    if alone:
        raise ValueError(
            f"{len(noisy)} noisy and {len(clean)} clean images do not pair up by name: there is "
            f"{', and '.join(alone)}. Give both files of a pair the same name, or names that "
            "differ in one fixed word, like a_noisy.png and a_clean.png."
        )
    return [Entry(name, clean_by_key[key][1], path) for key, (name, path) in noisy_by_key.items()]


def _by_key(files: dict[str, Path], others: dict[str, Path]) -> dict[str, tuple[str, Path]]:
    markers = set.intersection(*map(_words, files)) - set.union(*map(_words, others))
    found: dict[str, tuple[str, Path]] = {}
    for full_name, path in files.items():
        parts = [part for part in _WORD.split(full_name) if part.casefold() not in markers]
        name = "".join(parts).strip("_-. ") or full_name
        key = " ".join(_WORD.findall(name.casefold()))
        if key in found:
            raise ValueError(
                f"{found[key][1]} and {path} have the same name but for letter case or "
                "punctuation, so their partners are ambiguous. Rename one."
            )
        found[key] = name, path
    return found


def _words(name: str) -> set[str]:
    return {word for word in _WORD.findall(name.casefold()) if not word.isdigit()}


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
