"""Writes that either finish or leave the destination as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, and move what was written there into place."""
    destination = Path(destination)
    destination.parent.mkdir(parents=True, exist_ok=True)
    draft = destination.with_name(f".{uuid.uuid4().hex[:8]}.{destination.name}")
    try:
        yield draft
        with explaining_refusal(destination):
            draft.replace(destination)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink(missing_ok=True)


@contextmanager
def explaining_refusal(destination: Path) -> Iterator[None]:
    """Windows refuses to replace or rename what another program holds open."""
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{destination} cannot be replaced ({error.strerror}), and is left as it was. "
            "If another program has it open, close it there. Otherwise check its permissions."
        ) from None
