"""From images to the rows that classifiers take."""

import math
from typing import Any

import numpy as np

from skdiffusion._base import ImageTransformer, numbered, one_of, parameter, shared
from skdiffusion._gate import Array, Batch, working_dtype


class Flatten(ImageTransformer):
    """Turns images into rows, for a classifier or any other estimator of tables.

    Pixels come in the order of ``ravel``, image after image. So the labels of a pixel classifier
    are ``masks.ravel()``, and its predictions go back with ``reshape(masks.shape)``.

    Examples
    --------
    >>> Flatten().transform(np.zeros((5, 8, 8, 3))).shape
    (5, 192)
    >>> Flatten(rows="pixels").transform(np.zeros((5, 8, 8, 3))).shape
    (320, 3)
    """

    rows: str = parameter(
        default="images",
        rule=one_of("images", "pixels"),
        doc='"images" gives one row for each image, which must all have one shape. "pixels" gives '
        "one for each pixel, with a column for each channel.",
    )
    nan_policy: str = shared.nan_policy()

    def _transform(self, stacks: list[Array]) -> list[Array]:
        return [stack.astype(working_dtype(stack.dtype)) for stack in stacks]

    def _result(self, batch: Batch) -> Any:
        if self.rows == "pixels":
            return pixel_rows([part.stack for part in batch.parts])
        groups = [part.originals for part in batch.parts]
        _check_alike(
            [group.shape[1:] for group in groups],
            "shape",
            'Resize or crop them with ApplyFunction, or use rows="pixels".',
        )
        return _join([group.reshape(len(group), -1) for group in groups])

    def _gives_rows(self, batch: Batch) -> bool:
        return True

    def _names_out(self, names: list[str], shape: tuple[int, ...]) -> list[str]:
        if self.rows == "pixels":
            return names if len(names) == shape[0] else numbered(shape[0], "channel")
        count = math.prod(shape)
        stem = f"{names[0]}_" if len(names) == 1 else "x"
        return names if len(names) == count else numbered(count, stem)


def pixel_rows(stacks: list[Array]) -> Array:
    """One row for each pixel of stacks shaped (samples, channels, *spatial)."""
    _check_alike([s.shape[1] for s in stacks], "number of channels", "Use Grayscale first.")
    return _join([np.moveaxis(stack, 1, -1).reshape(-1, stack.shape[1]) for stack in stacks])


def _check_alike(values: list[Any], what: str, advice: str) -> None:
    for index, value in enumerate(values):
        if value != values[0]:
            raise ValueError(
                f"Rows need images of one {what}, but that of X[0] is {values[0]} and that of "
                f"X[{index}] is {value}. {advice}"
            )


def _join(tables: list[Array]) -> Array:
    joined = np.concatenate(tables)
    return joined.astype(working_dtype(joined.dtype), copy=False)
