"""Pair inputs with outputs, and refuse what would lose data."""

import os
from pathlib import Path
from typing import NamedTuple

from skdiffusion.io._internal import (
    KNOWN_SUFFIXES,
    check_replaceable,
    is_zarr,
    list_images,
    output_format,
    split_suffix,
)


class Job(NamedTuple):
    source: Path
    target: Path

    @property
    def is_streamed(self) -> bool:
        """Whether both ends are Zarr. From a Zarr store, a name with no suffix is one too."""
        return is_zarr(self.source) and split_suffix(self.target.name)[1] in ("", ".zarr")


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path) and path.suffix.lower() != ".zarr"


def list_jobs(input: str, output: str) -> list[Job]:
    if not input or not output:
        raise ValueError("INPUT and OUTPUT must not be empty. The current folder is '.'.")
    source, target = Path(input).expanduser(), Path(output).expanduser()
    if not source.exists():
        raise FileNotFoundError(f"There is no file or folder {source}.")
    if not is_folder(source):
        names_folder = output.endswith(("/", os.sep)) and not split_suffix(target.name)[1]
        inside = is_folder(target) or (names_folder and not is_zarr(target))
        return [Job(source, target / source.absolute().name if inside else target)]
    if not is_folder(target) and (target.exists() or split_suffix(target.name)[1]):
        raise ValueError(f"{source} is a folder, so OUTPUT must be one too, and {target} is not.")
    images = list_images(source)
    if not images:
        raise FileNotFoundError(f"There are no images ({KNOWN_SUFFIXES}) directly in {source}.")
    check_can_create(target / images[0].name)
    return [Job(image, target / image.name) for image in images]


def check_target(job: Job, overwrite: bool) -> None:
    source, target = job.source.resolve(), job.target.resolve()
    if target in source.parents or (source.is_dir() and source in target.parents):
        raise ValueError(f"Cannot write {job.target}: it and {job.source} lie inside one another.")
    if job.is_streamed or output_format(job.target) == "zarr":
        check_replaceable(job.target, "zarr")
    elif job.target.is_dir():
        raise IsADirectoryError(f"Cannot write {job.target}: it is a folder.")
    if os.path.lexists(job.target) and not overwrite:
        raise FileExistsError(f"{job.target} exists. Use --overwrite to replace it.")
    check_can_create(job.target)


def check_can_create(path: Path) -> None:
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise NotADirectoryError(f"Cannot write {path}: {folder} is not a folder.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write {path}: no permission to write in {folder}.")
