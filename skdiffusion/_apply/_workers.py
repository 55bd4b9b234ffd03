"""Run tasks with Dask, on local threads or on a cluster."""

import ctypes
import platform
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from skdiffusion.io._internal import missing_extra

Progress = Callable[[str, int, int], None]  # the activity, and its parts done and in all

_CONNECT_SECONDS = 10
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a dask.distributed client, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ModuleNotFoundError as error:
        raise missing_extra(error, "dask") from None
    if not address.strip():  # Client would start a cluster of its own
        raise ValueError("--scheduler needs an address, like tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(
            f"Cannot connect to a Dask scheduler at {address} ({error}). "
            "Check the address, or leave out --scheduler to work on this machine."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise OSError(
                f"The scheduler has no workers. Start one with `dask worker {address}`."
            ) from None
        yield client


def return_freed_memory() -> None:
    """glibc would keep freed tiles in a heap for each thread, which doubles what they take."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**21)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**23)


def map_locally(
    task: Callable[[Any], Any], items: Sequence[Any], n_threads: int, tick: Callable[[], None]
) -> list[Any]:
    import dask.threaded
    from dask.callbacks import Callback

    graph: Any = {("tile", i): (lambda item=item: task(item),) for i, item in enumerate(items)}
    # Leaving our own pool waits for running tasks, so none still writes while a failure is cleared.
    with ThreadPoolExecutor(n_threads) as pool, Callback(posttask=lambda *_: tick()):
        return list(dask.threaded.get(graph, list(graph), pool=pool))


def map_on_cluster(
    client: Any,
    task: Callable[[Any], Any],
    items: Sequence[Any],
    flag: Path,
    tick: Callable[[], None],
) -> list[Any]:
    """Tasks work only while the file `flag` exists: a cluster cannot stop a running one."""
    from distributed import KilledWorker, as_completed, wait

    flag.touch()
    shared = client.submit(_identity, _Sealed(task), pure=False)  # sent once, not with every item
    futures = client.map(_run_if_flagged, items, sealed=shared, flag=flag, pure=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            future.result()
            tick()
        return client.gather(futures)
    except KilledWorker:
        raise MemoryError("A tile killed several workers. Give each thread 500 MB.") from None
    finally:
        flag.unlink()
        with suppress(TimeoutError, CancelledError), client.as_current():
            wait(futures, timeout=60)


class _Sealed:
    """Keeps Dask from taking a callable for a task of its own."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self.task = task


def _identity(value: Any) -> Any:
    return value


def _run_if_flagged(item: Any, sealed: _Sealed, flag: Path) -> Any:
    if not flag.parent.exists():
        raise OSError(
            f"A worker cannot see {flag.parents[2]}. All workers need the input and the output "
            "under the same paths as this machine."
        )
    return sealed.task(item) if flag.exists() else None
