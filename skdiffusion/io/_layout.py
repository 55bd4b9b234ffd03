"""Fit an image to a format's order of axes, and tell whether its old header still fits it."""

from dataclasses import replace
from typing import Any

import numpy as np

from skdiffusion.io._image import Image
from skdiffusion.io._lazy import arranged
from skdiffusion.io._placement import to_affine


def in_order(pixels: Any, axes: str, order: str, needed: str = "") -> tuple[Any, str]:
    """Sort the axes as in `order`. Those of `needed` that are absent are added, 1 long."""
    letters = axes + "".join(letter for letter in needed if letter not in axes)
    ranks = sorted(range(len(letters)), key=lambda i: order.index(letters[i]))
    picks = [i if i < len(axes) else None for i in ranks]
    return arranged(pixels, picks), "".join(letters[i] for i in ranks)


def needs_three_axes(image: Image) -> bool:
    """Tell a volume, or a slice that lies somewhere in one, from a flat picture."""
    affine = to_affine(image)
    return bool("Z" in image.axes or "Z" in image.direction or np.any(affine[2, [0, 1, 3]]))


def split_alpha(pixels: np.ndarray, axes: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the colours, and the last channel."""
    colours, alpha = np.split(np.asarray(pixels), [-1], axes.index("C"))
    return colours, alpha.squeeze(axes.index("C"))


def with_header(image: Image, header: Any) -> Image:
    """Attach a header that describes the image's present shape, axes and geometry."""
    return replace(image, _metadata=replace(image._metadata, native=(header, _layout(image))))


def old_header(image: Image, format: str) -> Any:
    """Return what `with_header` attached in this format, or None."""
    return (image._metadata.native_to(format) or [None])[0]


def fitting_header(image: Image, format: str) -> Any:
    """Return the old header, unless the image has been reshaped or moved since."""
    header, layout = image._metadata.native_to(format) or (None, None)
    return header if layout == _layout(image) else None


def outdated_names(image: Image, format: str) -> list[str]:
    """Name what is lost with a header that no longer fits."""
    is_outdated = image._metadata.format == format and fitting_header(image, format) is None
    return list(image._metadata.native_names) if is_outdated else []


def _layout(image: Image) -> tuple:
    geometry = dict(image.voxel_size), image.unit, image.origin, dict(image.direction)
    return image.pixels.shape, image.axes, image.alpha is None, geometry
