"""Small pictures of what the settings of a search do."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import ndimage
from sklearn.base import clone

from skdiffusion._gate import Layout
from skdiffusion.report._grid import Grid, Setting
from skdiffusion.report._model import Condition, Crop, Example, Picture
from skdiffusion.report._pictures import Windows, excerpt, to_unit
from skdiffusion.report._steps import image_steps

_SIDE, _SIGNAL_LENGTH = 80, 200
# Filtered along with a crop, so that the boundary does not show in it.
_MARGIN = 32
_SLICES = 17
# For a whole report. Lossless crops of this many pixel values take at most 3.3 MB of the page.
_VALUES, _MOST_CROPS, _SECONDS = 2_400_000, 600, 8.0

Builder = Callable[[int], Any]
"""Returns the unfitted estimator of a method's candidate, given its position."""


def add_crops(
    condition: Condition,
    builders: Sequence[Builder | None],
    metric: str,
    scene: "Scene",
    share: float = 1.0,
) -> None:
    """Show as many settings as a `share` of the budget allows, the methods taking turns."""
    grids = [Grid(method, metric) for method in condition.methods]
    queues = [
        [(index, setting) for setting in grid.by_interest()] if build else []
        for index, (grid, build) in enumerate(zip(grids, builders, strict=True))
    ]
    turns = [turn for turns in zip_longest(*queues) for turn in turns if turn]
    most = int(share * min(_MOST_CROPS, _VALUES / scene.size))
    deadline = time.monotonic() + share * _SECONDS
    found: list[tuple[int, Setting, Picture, Picture]] = []
    for turn, (index, setting) in enumerate(turns[:most]):
        build, steps = builders[index], grids[index].steps
        if build is None or (turn >= len(grids) and time.monotonic() > deadline):
            break
        estimator = build(setting.candidate)
        if steps and setting.n_iter is not None:
            estimator = clone(estimator).set_params(**{steps: setting.n_iter})
        if pictures := scene.filtered(estimator):
            found.append((index, setting, *pictures))
    if not found:
        return

    example = Example(name=scene.name, noisy=found[0][2], clean=scene.clean)
    windows = Windows(example, [result for *_, result in found], None)
    condition.crop = Example(
        name=scene.name,
        noisy=_to_bytes(example.noisy, windows.noisy),
        clean=None if scene.clean is None else _to_bytes(scene.clean, windows.clean),
    )
    for index, setting, _, result in found:
        picture = _to_bytes(result, windows.of(result))
        crop = Crop(candidate=setting.candidate, n_iter=setting.n_iter, picture=picture)
        condition.methods[index].crops.append(crop)


def _to_bytes(picture: Picture, window: tuple[float, float]) -> Picture:
    return np.rint(255 * to_unit(picture, window).clip(0, 1)).astype(np.uint8)


class Scene:
    """The most detailed spot in the middle of the first image of X, ready to be filtered."""

    def __init__(self, name: str, layout: Layout, X: Any, y: Any = None) -> None:
        self.name, self._layout = name, layout
        batch = layout.read(X, allow_nan=True)
        sample, axis = batch.samples[0], batch.channel_axes[0]
        clean = None if y is None else layout.read(y, allow_nan=True).samples[0]
        if clean is not None and clean.shape[1:] != sample.shape[1:]:
            clean = None

        spot = _busiest(sample if clean is None else clean)
        # Rows of a table keep their length, so such an image is filtered whole.
        margin = _MARGIN if layout.image_shape is None else max(sample.shape)
        piece = [slice(max(each.start - margin, 0), each.stop + margin) for each in spot]
        if len(spot) == 3 and layout.image_shape is None:
            piece[0] = slice(max(spot[0].start - _SLICES // 2, 0), spot[0].stop + _SLICES // 2)
        self._within = [
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(spot, piece, strict=True)
        ]
        cut = sample[:, *piece]
        self._shape = cut.shape[1:]
        original = cut[0] if axis is None else np.moveaxis(cut, 0, axis)
        self._X = original[None] if layout.image_shape is None else original.reshape(1, -1)
        self.clean = None if clean is None else excerpt(clean[:, *spot])
        self.size = excerpt(sample[:, *spot]).size

    def filtered(self, estimator: Any) -> tuple[Picture, Picture] | None:
        """Return the spot before and after filtering, if the estimator can do that unfitted."""
        try:
            with warnings.catch_warnings(action="ignore"):
                corrupt, restore = image_steps(estimator)
                noisy = corrupt.transform(self._X.copy())
                return self._spot(noisy), self._spot(restore.transform(noisy))
        except Exception:
            # Any step may insist on a fit or on whole images. That costs a crop, not the report.
            return None

    def _spot(self, output: Any) -> Picture:
        (sample,) = self._layout.read(output, allow_nan=True).samples
        if sample.shape[1:] != self._shape:
            raise ValueError("The result is not an image of the input's size.")
        return excerpt(sample[:, *self._within])


def _busiest(sample: np.ndarray) -> list[slice]:
    """Find the window with the most edges; of a volume, in its middle slice."""
    plane = np.nan_to_num(excerpt(sample)[0].astype(float))
    side = _SIDE if plane.ndim == 2 else _SIGNAL_LENGTH
    sides = [min(side, length) for length in plane.shape]
    # The root favours many edges over one strong one.
    detail = ndimage.uniform_filter(np.sqrt(ndimage.gaussian_gradient_magnitude(plane, 1.5)), sides)
    whole = detail[
        *(slice(s // 2, n - math.ceil(s / 2) + 1) for s, n in zip(sides, plane.shape, strict=True))
    ]
    corner = np.unravel_index(whole.argmax(), whole.shape)
    offsets = np.subtract(sample.shape[-plane.ndim :], plane.shape) // 2
    middle = [slice(n // 2, n // 2 + 1) for n in sample.shape[1 : -plane.ndim]]
    starts = (offsets + corner).tolist()
    return middle + [slice(start, start + s) for start, s in zip(starts, sides, strict=True)]
