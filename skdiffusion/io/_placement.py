"""Where an image lies in the world, as a matrix from (X, Y, Z) indices to LPS coordinates."""

from typing import Any

import numpy as np

from skdiffusion.io._axes import metres, usable_sizes
from skdiffusion.io._image import Image

#: Multiplied from the left, it turns a matrix to LPS into one to RAS, and back.
FLIP_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def to_affine(image: Image, unit: str = "mm") -> np.ndarray:
    """Return the 4 × 4 matrix. An image with no unit is taken to have this one."""
    length, wanted = metres(image.unit), metres(unit)
    factor = length / wanted if length and wanted else 1
    affine = np.eye(4)
    for column, axis in enumerate("XYZ"):
        affine[:3, column] = image.direction.get(axis, affine[:3, column])
    if "Z" not in image.direction:
        affine[:3, 2] = np.cross(affine[:3, 0], affine[:3, 1])
    affine[:3, :3] *= [image.voxel_size.get(axis, 1 / factor) * factor for axis in "XYZ"]
    affine[:3, 3] = np.multiply(image.origin or 0, factor)
    return affine


def from_affine(affine: np.ndarray, axes: str) -> dict[str, Any]:
    """Return the `voxel_size`, `origin` and `direction` of an `Image` with these axes."""
    steps = dict(zip("XYZ", np.asarray(affine, float)[:3, :3].T, strict=True))
    sizes = usable_sizes({axis: np.linalg.norm(step) for axis, step in steps.items()}, "XYZ")
    return {
        "voxel_size": usable_sizes(sizes, axes),
        "origin": tuple(float(value) for value in affine[:3, 3]),
        "direction": {axis: tuple((steps[axis] / size).tolist()) for axis, size in sizes.items()},
    }
