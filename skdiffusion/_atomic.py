"""Writes that either finish, on the disk, or leave the destination as it was."""

import errno
import io
import os
import re
import shutil
import stat
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_HIDDEN = re.compile(r"\.skdiffusion-[0-9a-f]{12}")
_SECONDS_TO_LOCK = 60  # a hidden folder that is still empty after this long has lost its owner
_SWEEP_SHARE = 0.02  # of the time, at most, so that filling a large folder is not quadratic
_next_sweep: dict[Path, float] = {}


@contextmanager
def atomic_path(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path of the same name in a hidden folder, and move what is written there into place.

    That is a file or a folder, and any companions written beside it, such as the .raw of an .mhd.
    What it replaces hands on its permissions and owner. A symbolic link is written through.
    """
    named = Path(destination)
    target = Path(os.path.realpath(named))
    with scratch_folder(target) as folder:
        # Writers go by the suffix, and companions by the stem.
        draft = folder / (target.name if target.suffixes == named.suffixes else named.name)
        try:
            yield draft
            companions = [path for path in sorted(folder.iterdir()) if path != draft]
            moves = [(path, target.with_name(path.name)) for path in companions]
            _commit([*moves, (draft, target)], folder.with_name("old"))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                raise OSError(error.errno, error.strerror, str(named)) from None
            raise


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """Yield an empty hidden folder beside a path. If this process is killed, the next clears it."""
    parent = beside.absolute().parent
    parent.mkdir(parents=True, exist_ok=True)
    _sweep(parent)
    hidden = parent / f".skdiffusion-{uuid.uuid4().hex[:12]}"
    # On Windows, files would take the folder's restrictions with them.
    hidden.mkdir(0o700 if os.name == "posix" else 0o777)
    try:
        with ExitStack() as stack:
            with suppress(NotImplementedError, OSError):  # some network file systems have no locks
                stack.enter_context(FileLock(hidden / "lock"))
            (hidden / "new").mkdir()
            yield hidden / "new"
    finally:
        _clear(hidden)


class _CheckedFile(io.BufferedRandom):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def checked_file(path: Path) -> io.BufferedRandom:
    """Create a file that hides its descriptor: given one, NumPy and Pillow miss a short write."""
    return _CheckedFile(io.FileIO(path, "w+"))


def _commit(moves: list[tuple[Path, Path]], old: Path) -> None:
    """One file replaces another in one move. Anything more sets the old aside first."""
    for draft, target in moves:
        _sync_tree(draft)
        _inherit(draft, target)
    draft, target = moves[-1]
    try:
        if len(moves) == 1 and not draft.is_dir():
            draft.replace(target)
        else:
            _swap(moves, old)
    except PermissionError as error:
        # Windows refuses to replace or rename what another program holds open.
        raise PermissionError(
            f"{target} cannot be replaced ({error.strerror}), and is left as it was. "
            "If another program has it open, close it there. Otherwise check its permissions."
        ) from None
    _sync(target.parent)


def _swap(moves: list[tuple[Path, Path]], old: Path) -> None:
    """The main file leaves first and arrives last, so it never meets the wrong companions."""
    old.mkdir()
    for _, target in reversed(moves):
        if os.path.lexists(target):
            target.rename(old / target.name)
    try:
        for draft, target in moves:
            draft.replace(target)
    except BaseException:
        for draft, target in moves:
            if not draft.exists():
                target.rename(draft)
        raise


def _inherit(draft: Path, target: Path) -> None:
    if not target.exists():
        return
    before = target.stat()
    if target.is_dir() and not draft.is_dir():
        raise IsADirectoryError(f"Cannot write {target}: it is a folder.")
    if not target.is_dir() and not target.is_file():
        raise OSError(f"Cannot write {target}: it is a device or a pipe, not a file.")
    if target.is_dir() != draft.is_dir():
        return
    if target.is_file() and before.st_nlink > 1:
        warnings.warn(f"Other hard links to {target} keep its old content.", stacklevel=2)
    if hasattr(os, "chown"):
        for owner in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):  # only root may give a file away
                os.chown(draft, *owner)
    with suppress(OSError):  # FAT has no permissions
        shutil.copystat(target, draft)  # with access control lists
        os.utime(draft)
        if draft.is_dir():  # a folder must be writable to be moved
            draft.chmod(before.st_mode | stat.S_IWUSR)


def _sync_tree(path: Path) -> None:
    for each in (*path.rglob("*"), path):
        _sync(each)


def _sync(path: Path) -> None:
    """A full disk or a network may report a failed write only now."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _sweep(parent: Path) -> None:
    """Clear the hidden folders whose lock nobody holds."""
    start = time.monotonic()
    if start < _next_sweep.get(parent, start):
        return
    cost = time.thread_time()
    found = [path for path in parent.glob(".skdiffusion-*") if _HIDDEN.fullmatch(path.name)]
    _next_sweep[parent] = start + (time.thread_time() - cost) / _SWEEP_SHARE
    for hidden in found:
        with suppress(NotImplementedError, OSError):  # which includes a lock that is held
            age = time.time() - hidden.stat().st_mtime
            if not hidden.is_symlink() and ((hidden / "new").exists() or age > _SECONDS_TO_LOCK):
                with FileLock(hidden / "lock", timeout=0):
                    pass
                _clear(hidden)


def _clear(hidden: Path) -> None:
    """Remove a hidden folder, but first put back what an unfinished swap had set aside."""
    if any(hidden.glob("new/*")):
        for path in hidden.glob("old/*"):
            path.replace(hidden.with_name(path.name))
    shutil.rmtree(hidden, ignore_errors=True)
