"""Pair inputs with outputs, and refuse what would lose data."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from skdiffusion.io._internal import (
    KNOWN_SUFFIXES,
    SLICES,
    check_replaceable,
    folder_format,
    input_format,
    is_image,
    is_taken,
    is_zarr,
    natural_order,
    output_format,
    split_address,
    split_suffix,
)


@dataclass(frozen=True)
class Job:
    source: Path
    target: Path
    # Only where the content, or the name, does not tell: for an image that is a folder.
    source_format: str | None = None
    target_format: str | None = None

    def reads(self) -> str:
        return self.source_format or input_format(self.source)

    def writes(self) -> str:
        return self.target_format or output_format(self.target)

    def absolute(self) -> Self:
        return replace(self, source=self.source.absolute(), target=self.target.absolute())


@dataclass
class Listing:
    jobs: list[Job] = field(default_factory=list)
    is_batch: bool = True
    passed_files: list[Path] = field(default_factory=list)
    passed_folders: list[Path] = field(default_factory=list)


def list_jobs(input: str, output: str, *, stack: bool = False, recursive: bool = False) -> Listing:
    if not input or not output:
        raise ValueError("INPUT and OUTPUT must not be empty. The current folder is '.'.")
    source, target = Path(input).expanduser(), Path(output).expanduser()
    if not split_address(source)[0].exists():
        raise FileNotFoundError(f"There is no file or folder {split_address(source)[0]}.")
    is_tree = recursive and _is_plain_folder(source) and any(map(Path.is_dir, source.iterdir()))
    if not is_tree and (stack or not _is_plain_folder(source) or folder_format(source)):
        names_folder = output.endswith(("/", os.sep))
        return Listing([_one_job(source, target, stack, names_folder)], is_batch=False)
    if not _is_plain_folder(target) and (target.exists() or _names_format(target)):
        raise ValueError(
            f"{source} is a folder, so OUTPUT must be one too, and {target} is not. "
            "If it holds the slices of one volume, use --stack."
        )
    listing = Listing()
    _walk(listing, source, target, {source.resolve(), target.resolve()}, stack, recursive)
    if not listing.jobs:
        hint = " --recursive goes into its subfolders." if listing.passed_folders else ""
        raise FileNotFoundError(f"There are no images ({KNOWN_SUFFIXES}) in {source}.{hint}")
    check_can_create(listing.jobs[0].target)
    return listing


def _one_job(source: Path, target: Path, stack: bool, names_folder: bool) -> Job:
    """A name with no suffix is an image of the same kind, if the input is a folder too."""
    format = folder_format(source, stack) if source.is_dir() else None
    is_folder = _is_plain_folder(target)
    if _names_format(target) and not is_folder:
        return Job(source, target, format)
    if format and _is_plain_folder(source):
        return Job(source, target, format, format)
    if stack:
        return Job(source, target, format, SLICES)
    if is_folder or (names_folder and not target.is_dir()):
        file, inside = split_address(source)
        target = target / file.absolute().name / (inside or "")
    return Job(source, target, format, format)


def _walk(
    listing: Listing, folder: Path, target: Path, seen: set[Path], stack: bool, recursive: bool
) -> None:
    """`seen` keeps the walk out of loops of links, and out of its own output."""
    entries = sorted(folder.iterdir(), key=natural_order)
    has_slices = stack and any(path.is_file() and is_image(path) for path in entries)
    format = folder_format(folder, has_slices)
    if format:
        listing.jobs.append(Job(folder, target, format, format))
    for path in entries:
        is_open = path.is_dir() and not path.name.startswith(".") and path.resolve() not in seen
        if recursive and is_open and _is_plain_folder(path) and os.access(path, os.R_OK | os.X_OK):
            seen.add(path.resolve())
            _walk(listing, path, target / path.name, seen, stack, recursive)
        elif is_open and is_image(path):
            kind = folder_format(path)
            listing.jobs.append(Job(path, target / path.name, kind, kind))
        elif path.is_dir():
            listing.passed_folders.append(path)
        elif not format and is_image(path):
            listing.jobs.append(Job(path, target / path.name))
        elif not format:
            listing.passed_files.append(path)


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path) and path.suffix.lower() != ".zarr"


def _names_format(path: Path) -> bool:
    return bool(split_suffix(split_address(path)[0].name)[1])


def check_target(job: Job, overwrite: bool) -> None:
    source, target = job.source.resolve(), job.target.resolve()
    # A series is only the files directly in its folder, and a store is all that is below it.
    if target in source.parents or (is_zarr(source) and source in target.parents):
        raise ValueError(f"Cannot write {job.target}: it and {job.source} lie inside one another.")
    check_replaceable(job.target, job.writes())
    if not overwrite and is_taken(job.target):
        raise FileExistsError(f"{job.target} exists. Use --overwrite to replace it.")
    check_can_create(split_address(job.target)[0])


def check_can_create(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise NotADirectoryError(f"Cannot write {path}: {folder} is not a folder.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write {path}: no permission to write in {folder}.")
