"""The standard benchmark sets: a local copy, or a download that is checked by hash."""

import hashlib
import os
import warnings
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from skdiffusion.datasets._entry import Entry, spread
from skdiffusion.datasets._files import match_pairs, named_files
from skdiffusion.io._internal import list_images

_HOST = "https://raw.githubusercontent.com"
_FFDNET = "cszn/FFDNet/e787f46df2f374ff3591186706229cb9a0591fea/testsets"
_BERKELEY = "Berkeley Segmentation Dataset (Martin et al., 2001)"


class NamedSet(NamedTuple):
    location: str  # repository, commit and folder
    credit: str
    pair_endings: tuple[str, str] | None = None  # of the noisy files, and of the clean ones
    #: Where the host keeps the two sides in these folders, under names without the endings.
    pair_folders: tuple[str, str] | None = None

    def remote_path(self, file: Path) -> str:
        for ending, folder in zip(self.pair_endings or (), self.pair_folders or (), strict=False):
            if file.stem.endswith(ending):
                return f"{self.location}/{folder}/{file.stem.removesuffix(ending)}{file.suffix}"
        return f"{self.location}/{file.name}"


NAMED_SETS = {
    "set12": NamedSet(f"{_FFDNET}/Set12", "Set12, collected by Zhang et al., 2017"),
    "bsd68": NamedSet(f"{_FFDNET}/BSD68", _BERKELEY),
    "cbsd68": NamedSet(f"{_FFDNET}/CBSD68", _BERKELEY),
    "train400": NamedSet(
        "cszn/DnCNN/e93b27812d3ff523a3a79d19e5e50d233d7a8d0a"
        "/TrainingCodes/DnCNN_TrainingCodes_v1.0/data/Train400",
        f"{_BERKELEY}; crops by Chen and Pock",
    ),
    "cc15": NamedSet(
        "csjunxu/MCWNNM-ICCV2017/e6db69b01ff21e89461cc49893c89afb1a9a941c"
        "/Real_ccnoise_denoised_part",
        "Camera noise data set of Nam et al., 2016",
        ("_real", "_mean"),
    ),
    "fmd": NamedSet(
        "Danielement321/FM2S/afc05d8d80255817b17ad159d83ae850ba431a93/data/FMD_testset",
        "Fluorescence Microscopy Denoising data set, mixed test set (Zhang et al., 2019)",
        ("_noisy", "_ref"),
        ("raw", "gt"),
    ),
}


def named_entries(name: str, limit: int | None) -> list[Entry]:
    """Return the images of a set, downloading only those that are wanted and missing."""
    hashes = _registry(name)
    if local := _local_files(name):
        entries = _entries(name, local)
        chosen = spread(entries, limit)
        changed = any(hashes.get(path.name) != _sha256(path) for path in _paths(chosen))
        if changed or len(_paths(entries)) != len(hashes):
            warnings.warn(
                f"The files in {local[0].parent} are not exactly the published {name}, so "
                "scores may not be comparable with published ones.",
                stacklevel=3,
            )
        return chosen
    folder = _cache() / name
    chosen = spread(_entries(name, [folder / file for file in hashes]), limit)
    for path in _paths(chosen):
        if not path.is_file() or _sha256(path) != hashes[path.name]:
            _download(name, path, hashes[path.name])
    return chosen


def _registry(name: str) -> dict[str, str]:
    lines = (resources.files(__package__) / "registry.txt").read_text("ascii").splitlines()
    prefix = f"{name}/"
    return dict(line.removeprefix(prefix).split() for line in lines if line.startswith(prefix))


def _entries(name: str, files: list[Path]) -> list[Entry]:
    endings = NAMED_SETS[name].pair_endings
    if endings is None:
        return [Entry(key, path) for key, path in named_files(files).items()]
    noisy, clean = ([path for path in files if path.stem.endswith(end)] for end in endings)
    if not noisy or not clean:
        raise ValueError(
            f"{files[0].parent} is not {name}, whose files end in {' and '.join(endings)}."
        )
    return match_pairs(named_files(noisy), named_files(clean))


def _paths(entries: list[Entry]) -> list[Path]:
    return [path for entry in entries for path in (entry.clean, entry.noisy) if path]


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _local_files(name: str) -> list[Path]:
    setting = os.environ.get("SKDIFFUSION_DATA")
    if not setting:
        return []
    root = Path(setting).expanduser()
    if not root.is_dir():
        raise FileNotFoundError(
            f"SKDIFFUSION_DATA is {setting}, which is not a folder. Point it at the folder that "
            f"holds {name}/, or unset it to download the set."
        )
    for folder in chain(sorted(root.glob("*/")), sorted(root.glob("[!.]*/*/"))):
        if folder.name.lower() == name and folder.is_dir():
            return list_images(folder)
    return []


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("skdiffusion"))


def _download(name: str, path: Path, sha256: str) -> None:
    import pooch

    url = f"{_HOST}/{NAMED_SETS[name].remote_path(path)}"
    way_out = f"or put a copy in a folder {name}/ and set SKDIFFUSION_DATA to its parent"
    # Unlike pooch.retrieve, which logs each of several hundred files, this can be kept quiet.
    fetcher = pooch.create(path.parent, "", registry={path.name: sha256}, urls={path.name: url})
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        fetcher.fetch(path.name)
    except OSError as error:
        raise OSError(
            f"Cannot download {name} from {url} ({error}). Check the connection, {way_out}."
        ) from None
    except ValueError:
        raise OSError(
            f"{url} does not have the expected SHA-256 hash, and was discarded. "
            f"Try again, {way_out}."
        ) from None
    finally:
        logger.disabled = was_disabled
