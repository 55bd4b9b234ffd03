"""Read and check a weights file, whose format is in docs/reaction-diffusion.md."""

import os
import zipfile
from functools import lru_cache
from pathlib import Path

import numpy as np

from skdiffusion.numerics._engine.grid import Array
from skdiffusion.numerics._operators.learned.filter_bank import ROWS, SIDE
from skdiffusion.numerics._operators.learned.operator import Stage

SHIPPED = Path(__file__).with_name("reaction_diffusion.npz")
#: The same steps, trained further on the noise of simulated instruments.
FOR_INSTRUMENTS = SHIPPED.with_name("instruments.npz")
_FORMAT_VERSION = 1


def load_stages(
    path: str | os.PathLike[str] | None, dtype: np.dtype
) -> tuple[list[Stage], list[Stage]]:
    """The luminance steps and the chroma steps of a file, by default the shipped one."""
    path = SHIPPED if path is None else Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"The weights file {path} does not exist.")
    return _load(path.absolute(), path.stat().st_mtime_ns, dtype)


@lru_cache(maxsize=8)
def _load(path: Path, modified: int, dtype: np.dtype) -> tuple[list[Stage], list[Stage]]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays["format_version"])
        if version <= _FORMAT_VERSION:
            return _stages(arrays, "luminance", dtype), _stages(arrays, "chroma", dtype)
    except (ValueError, TypeError, KeyError, IndexError, zipfile.BadZipFile) as error:
        cause = f"it has no array {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a weights file of ReactionDiffusion: {cause}.") from error
    raise ValueError(
        f"{path} has format_version {version}, but this skdiffusion reads up to "
        f"{_FORMAT_VERSION}. Upgrade skdiffusion."
    )


def _stages(arrays: dict[str, Array], part: str, dtype: np.dtype) -> list[Stage]:
    # The kernels check no bounds, so every shape is checked here.
    n_steps, n_gates, n_filters = arrays[f"{part}_coupling"].shape
    if n_filters % (4 * ROWS) or n_gates not in range(ROWS, n_filters + 1, ROWS):
        raise ValueError(f"{part} cannot have {n_filters} filters and {n_gates} gates")
    shapes = {
        "filters": (n_filters, SIDE, SIDE),
        "coupling": (n_gates, n_filters),
        "gains": (n_filters, n_gates),
        "offsets": (n_filters,),
        "reaction": (),
        "momentum": (),
        "dilation": (),
    } | ({"guidance": (n_gates, n_filters)} if part == "chroma" else {})
    weights = {name: arrays[f"{part}_{name}"] for name in shapes}
    for name, array in weights.items():
        if array.shape != (n_steps, *shapes[name]) or not np.isfinite(array).all():
            raise ValueError(f"{part}_{name} must be finite, of shape {(n_steps, *shapes[name])}")
    if not np.isin(weights["dilation"], range(1, 9)).all():
        raise ValueError(f"{part}_dilation must be from 1 to 8")
    filters = weights["filters"]
    parity = np.repeat([1, -1], n_filters // 2)[:, None, None]
    mismatch = np.abs(filters - parity * filters[..., ::-1, ::-1]).max()
    if max(mismatch, np.abs(filters.sum(axis=(2, 3))).max()) > 1e-4:
        raise ValueError(f"{part}_filters must sum to zero, the first half even and the rest odd")
    if np.abs(filters[:, 1::2] - filters[:, ::2, :, ::-1]).max() > 1e-4:
        raise ValueError(f"every second of {part}_filters must mirror the one before it")
    return [
        Stage.from_weights({name: array[step] for name, array in weights.items()}, dtype)
        for step in range(n_steps)
    ]
