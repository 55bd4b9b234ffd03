"""Find a function or a class by its import path."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any


def resolve(path: str) -> Any:
    """Return what ``package.module:name`` or ``package.module.name`` names.

    This imports the module, which may lie in the working folder, and so runs its code. It is for
    paths that the user wrote, and not for those in a file that is taken to be plain data.
    """
    module_name, name = split(path)
    try:
        _look_in_working_folder(module_name.partition(".")[0])
        return reduce(getattr, name.split("."), importlib.import_module(module_name))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"Cannot import {path!r}: {error}.") from error


@contextmanager
def looking_in(folder: Path) -> Iterator[None]:
    """Let import paths name the modules in a folder, unless one of that name is installed."""
    sys.path.append(entry := str(folder.absolute()))
    try:
        yield
    finally:
        sys.path.remove(entry)


def split(path: str) -> tuple[str, str]:
    """The module of an import path, and the name within it."""
    module_name, _, name = path.rpartition(":" if ":" in path else ".")
    if not all(part.isidentifier() for part in f"{module_name}.{name}".split(".")):
        raise ValueError(
            f'Cannot import {path!r}: an import path is written as "package.module:name" or '
            '"package.module.name".'
        )
    return module_name, name


def _look_in_working_folder(package: str) -> None:
    """Unlike `python`, an installed command does not search the folder that it is run in."""
    folder = Path.cwd()
    is_here = (folder / f"{package}.py").is_file() or (folder / package).is_dir()
    if is_here and package not in sys.modules and importlib.util.find_spec(package) is None:
        sys.path.append(str(folder))
