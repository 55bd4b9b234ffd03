"""Scratch memory that is used again: a fresh page costs a fault, more than several steps do."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64
_LARGEST_KEPT_BYTES = 32 * 2**20


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    block = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, block, -block.ctypes.data % _CACHE_LINE)


class Workspace:
    """One thread's blocks of memory. They hold whatever their last user left."""

    def __init__(self) -> None:
        self.blocks: list[NDArray[np.uint8]] = []

    def block(self, index: int, n_bytes: int) -> NDArray[np.uint8]:
        """The block with this number, counted in the order of use, and at least this size."""
        if index == len(self.blocks) or self.blocks[index].size < n_bytes:
            self.blocks[index : index + 1] = [aligned_zeros((n_bytes,), np.dtype(np.uint8))]
        return self.blocks[index]


idle_workspaces: deque[Workspace] = deque(maxlen=64)


@contextmanager
def borrow_workspaces(count: int) -> Iterator[list[Workspace]]:
    """Lend workspaces, and keep the small ones afterwards for the next borrower."""
    workspaces = []
    for _ in range(count):
        try:
            workspaces.append(idle_workspaces.pop())
        except IndexError:
            workspaces.append(Workspace())
    yield workspaces
    # Not after an error: an interrupted run may have left a thread at work in one.
    for workspace in reversed(workspaces):
        if sum(block.size for block in workspace.blocks) <= _LARGEST_KEPT_BYTES:
            idle_workspaces.append(workspace)
