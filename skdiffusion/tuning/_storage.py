"""Where trials are kept: memory, a journal file or a database, each with its locks."""

import json
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from filelock import FileLock
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from skdiffusion._passwords import PASSWORDS, without_password
from skdiffusion.tuning._locks import FileLocks, Locks, PostgresLocks, lock_folder

StorageLike = str | os.PathLike[str] | BaseStorage | None


class _SecretUrl(str):
    """A URL that works as it is, but prints without its password."""

    def __repr__(self) -> str:
        return repr(without_password(str(self)))


def to_show(storage: StorageLike) -> StorageLike:
    has_password = type(storage) is str and without_password(storage) != storage
    return _SecretUrl(storage) if has_password else storage


def to_pickle(storage: StorageLike) -> StorageLike:
    """Return what names a database without connecting to it, and without its password."""
    url = storage.url if isinstance(storage, RDBStorage) else storage
    if not isinstance(url, str):
        return storage
    return re.sub(r":\*\*\*(?=@)|(?<==)\*\*\*", "", without_password(str(url)))


@dataclass
class Storage:
    """An Optuna storage, and the locks through which workers share it."""

    backend: BaseStorage
    locks: Locks
    url: str | None = None

    @classmethod
    def open(cls, storage: StorageLike) -> "Storage":
        """Open nothing (memory), a journal file's path, a database URL or an Optuna storage."""
        if storage is None:
            return cls(InMemoryStorage(), Locks())
        if isinstance(storage, RDBStorage):
            return cls(storage, _database_locks(storage.engine), storage.url)
        if isinstance(storage, BaseStorage):
            return cls(storage, Locks())
        if not isinstance(storage, str | os.PathLike):
            raise TypeError(
                f"storage must be a file's path, a database URL or an Optuna storage, "
                f"not {type(storage).__name__}."
            )
        if isinstance(storage, str) and re.match(r"[\w+]{2,}(:/|//.*@)", storage):
            with _database_errors(storage):
                return _open_database(storage)
        return _open_journal(Path(storage).expanduser().absolute())

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Explain the database's failures within this block, and leave no lock held after it."""
        with _database_errors(self.url):
            try:
                yield
            finally:
                self.locks.close()


@contextmanager
def _database_errors(url: str | None) -> Iterator[None]:
    """Turn a database's failure into one message that holds no password."""
    if url is None:
        yield
        return
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (SQLAlchemyError, StorageInternalError) as error:
        source = error.__cause__ or error
        cause = str(source).strip().partition("\n")[0]
        for found in filter(None, (pattern.search(url) for pattern in PASSWORDS)):
            # An @ in a password makes the rest of it look like a host name.
            for piece in filter(None, [unquote(found["secret"]), *found["secret"].split("@")]):
                cause = re.sub(rf"(?<!\w){re.escape(piece)}(?!\w)", "***", cause)
        raise OSError(
            f"Cannot use the storage {without_password(url)}: {cause}. Check the URL and the "
            "server, then run again; finished trials are kept."
        ) from None


def _open_database(url: str) -> Storage:
    # Only databases need SQLAlchemy, which is slow to import.
    import sqlalchemy

    try:
        address = sqlalchemy.make_url(url)
    except ValueError:
        raise sqlalchemy.exc.ArgumentError("its port is not a number") from None
    if address.drivername in ("postgres", "postgresql"):
        address = address.set(drivername="postgresql+psycopg")
    is_sqlite = address.get_backend_name() == "sqlite"
    options: dict[str, Any] = {"connect_args": {"timeout": 60}} if is_sqlite else {}
    if address.get_backend_name() == "postgresql" and "connect_timeout" not in address.query:
        options = {"connect_args": {"connect_timeout": 10}}
    try:
        engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool, **options)
    except ImportError as error:
        raise ImportError(
            f"The storage {without_password(url)} needs a driver: {error}. "
            "For PostgreSQL, install skdiffusion's postgres extra."
        ) from None
    locks = _database_locks(engine)
    try:
        # Workers that start together would all try to create the tables.
        with locks.holding("schema"):
            backend = RDBStorage(address.render_as_string(hide_password=False), options)
    finally:
        locks.close()
    return Storage(backend, locks, url)


def _database_locks(engine: Any) -> Locks:
    if engine.name == "postgresql":
        return PostgresLocks(engine)
    if engine.name == "sqlite" and engine.url.database not in (None, "", ":memory:"):
        return FileLocks(Path(engine.url.database).absolute())
    return Locks()


def _open_journal(path: Path) -> Storage:
    if path.exists():
        with path.open("rb") as file:
            start = file.read(10)
        if not b'{"op_code"'.startswith(start):
            raise ValueError(
                f"{path} is not an Optuna journal file. Give another path, or for a SQLite "
                f"database the URL sqlite:///{path}."
            )
    locks = FileLocks(path)
    write_lock: Any = _JournalLock(path)
    try:
        return Storage(JournalStorage(JournalFileBackend(str(path), write_lock)), locks)
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError):
        raise ValueError(f"{path} is damaged. Move it away to start again.") from None


class _JournalLock:
    """Optuna's own lock outlives a killed writer, and stalls the next run for half a minute."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def acquire(self) -> bool:
        lock = FileLock(lock_folder(self._path) / "journal")
        lock.acquire(poll_interval=0.002)
        self._lock = lock
        _drop_unfinished_line(self._path)
        return True

    def release(self) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return type(self), (self._path,)


def _drop_unfinished_line(path: Path) -> None:
    """Remove what a crash or a full disk left of a record, or the next would be joined to it."""
    with path.open("r+b") as file:
        if not file.seek(0, os.SEEK_END):
            return
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            start = text.rfind(b"\n", 0, len(text) - 1) + 1
            line = text[start:]
        if not _is_record(line):
            file.truncate(start)


def _is_record(line: bytes) -> bool:
    """An editor may have put a newline after a torn line, so that alone proves nothing."""
    try:
        return line.endswith(b"\n") and isinstance(json.loads(line), dict)
    except ValueError:
        return False
