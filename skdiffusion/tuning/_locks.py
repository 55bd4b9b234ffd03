"""Named locks that end with their holder.

A worker holds a trial's lock for as long as it runs the trial. So a running trial whose lock is
free has lost its worker, and that is known at once, with no heartbeat and no timeout.
"""

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

_POLL_SECONDS = 0.005


def _digest(name: str) -> bytes:
    return hashlib.sha256(name.encode()).digest()[:8]


def lock_folder(storage_file: Path) -> Path:
    return storage_file.with_name(f".{storage_file.name}.locks")


class Locks:
    """Locks between the threads of one process. Subclasses extend them to other processes."""

    def __init__(self) -> None:
        self._held: set[str] = set()
        self._guard = threading.Lock()

    def take(self, name: str) -> bool:
        """Take a lock if it is free."""
        with self._guard:
            if name in self._held or not self._take_shared(name):
                return False
            self._held.add(name)
            return True

    def release(self, name: str) -> None:
        with self._guard:
            if name in self._held:
                self._held.remove(name)
                self._release_shared(name)

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        while not self.take(name):
            time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            self.release(name)

    def discard(self, name: str) -> None:
        """Release a lock that nobody will need again."""
        self.release(name)

    def close(self) -> None:
        """Release everything. The locks can be used again afterwards."""
        for name in list(self._held):
            self.release(name)

    def _take_shared(self, name: str) -> bool:
        return True

    def _release_shared(self, name: str) -> None:
        pass


class FileLocks(Locks):
    """The operating system's locks, on files in a hidden folder beside the storage."""

    def __init__(self, storage_file: Path) -> None:
        super().__init__()
        self._folder = lock_folder(storage_file)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._files: dict[str, BaseFileLock] = {}

    def discard(self, name: str) -> None:
        self.release(name)
        with suppress(OSError):
            self._path(name).unlink()

    def _path(self, name: str) -> Path:
        return self._folder / _digest(name).hex()

    def _take_shared(self, name: str) -> bool:
        lock = FileLock(self._path(name), thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            return False
        self._files[name] = lock
        return True

    def _release_shared(self, name: str) -> None:
        self._files.pop(name).release()


class PostgresLocks(Locks):
    """PostgreSQL's advisory locks, which last as long as the connection that took them."""

    def __init__(self, engine: Any) -> None:
        super().__init__()
        self._engine = engine
        self._connection: Any = None

    def close(self) -> None:
        with self._guard:
            self._held.clear()
            if self._connection is not None:
                self._connection.invalidate()
                self._connection = None

    def _take_shared(self, name: str) -> bool:
        return self._call("pg_try_advisory_lock", name)

    def _release_shared(self, name: str) -> None:
        self._call("pg_advisory_unlock", name)

    def _call(self, function: str, name: str) -> bool:
        if self._connection is None:
            self._connection = self._engine.connect()
            self._connection.execution_options(isolation_level="AUTOCOMMIT")
            # Otherwise the server takes two hours to notice a machine that has lost power.
            for setting in ("idle = 30", "interval = 10", "count = 3"):
                self._connection.exec_driver_sql(f"SET tcp_keepalives_{setting}")
        key = int.from_bytes(_digest(name)[:7])
        return bool(self._connection.exec_driver_sql(f"SELECT {function}({key})").scalar())
