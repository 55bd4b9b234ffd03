"""Read napari's layers and view, and show results where their source lies."""

import math
from typing import Any

import numpy as np

from skdiffusion._napari.job import Box, Job, Source

# A larger view is previewed around its centre. It is 2048² pixels, or 161³ voxels.
_MOST_PREVIEWED_PIXELS = 2**22
_PLACEMENT = ("scale", "rotate", "shear", "affine", "units", "axis_labels")
_APPEARANCE = ("colormap", "gamma", "interpolation2d", "rendering")
_USUAL_AXES = {2: ["YX"], 3: ["ZYX", "TYX", "CYX"], 4: ["TZYX", "ZCYX", "CZYX", "TCYX"]}


def source_of(layer: Any) -> Source:
    import dask.array as da

    pixels = layer.data[0] if layer.multiscale else layer.data
    pixels = pixels.data if hasattr(pixels, "dims") else pixels  # of xarray
    if not isinstance(pixels, np.ndarray | da.Array):
        pixels = da.from_array(pixels, chunks=getattr(pixels, "chunks", None) or "auto", name=False)
    return Source(pixels, tuple(map(float, layer.scale)), layer.rgb)


def likely_axes(layer: Any) -> list[str]:
    """What the axes may mean: first by their labels, if those tell."""
    usual = _USUAL_AXES.get(layer.ndim) or [
        axes.rjust(layer.ndim, "N") for axes in ("TZCYX", "TCZYX")
    ]
    labelled = "".join(label[:1] for label in layer.axis_labels).upper()
    is_telling = len(set(labelled) & set("TZCYX")) == layer.ndim
    candidates = [labelled, *usual] if is_telling else usual
    if layer.rgb:
        candidates = [axes.replace("C", "N") for axes in candidates]
    return list(dict.fromkeys(candidates))


def box_in_view(viewer: Any, layer: Any) -> tuple[Box, bool]:
    """The indices in view at full resolution, and whether they had to be cut down."""
    dims, shape = viewer.dims, layer.level_shapes[0][: layer.ndim]
    world = np.array(dims.point, float)
    world[list(dims.displayed)] = viewer.scene.camera.center[-len(dims.displayed) :]
    centre = np.rint(layer.world_to_data(world)).astype(int).tolist()
    shown = [i for axis in dims.displayed if (i := axis - dims.ndim + layer.ndim) >= 0]
    box = [range(max(i, 0), min(i + 1, n)) for i, n in zip(centre, shape, strict=True)]
    first, last = (layer.corner_pixels + np.array([[0], [1]])) * _factors(layer)[layer.data_level]
    for i in shown:
        whole = range(shape[i])
        box[i] = whole if dims.ndisplay == 3 else whole[int(first[i]) : math.ceil(last[i])]
    n_in_view, budget = math.prod(map(len, box)), _MOST_PREVIEWED_PIXELS
    if n_in_view > budget:
        for done, i in enumerate(sorted(shown, key=lambda i: len(box[i]))):
            side = min(len(box[i]), int(budget ** (1 / (len(shown) - done))))
            start = min(max(centre[i] - side // 2, box[i].start), box[i].stop - side)
            box[i], budget = range(start, start + side), budget // side
    return tuple(box), n_in_view > _MOST_PREVIEWED_PIXELS


def properties(layer: Any, job: Job, pixels: np.ndarray, box: Box) -> dict[str, Any]:
    """What makes a result for this box lie on its source, and look like it."""
    corner = layer.data_to_world([part.start for part in box])
    copied = {name: getattr(layer, name) for name in _PLACEMENT + _APPEARANCE}
    limits = layer.contrast_limits
    if not job.keeps_grey_levels:
        limits = (0.0, float(np.fmax.reduce(pixels, axis=None, initial=0)) or 1.0)
    return copied | {"translate": layer.affine.inverse(corner), "contrast_limits": limits}


def pyramid_like(layer: Any, pixels: np.ndarray) -> list[np.ndarray]:
    """Views of a result at about the resolutions that its source has."""
    strides = dict.fromkeys(tuple(max(round(f), 1) for f in level) for level in _factors(layer))
    return [pixels[tuple(slice(None, None, n) for n in level)] for level in strides]


def _factors(layer: Any) -> np.ndarray:
    return np.asarray(layer.downsample_factors)[:, : layer.ndim]


class PreviewLayer:
    """One layer directly above its source, which it covers where it has pixels."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None
        self._shown: Any = None
        self._look: list[Any] | None = None

    @property
    def was_deleted(self) -> bool:
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, source: Any, job: Job, pixels: np.ndarray, box: Box) -> None:
        from napari.layers import Image

        layers, self._shown, self._look = self._viewer.layers, (job, pixels, box), None
        if self.layer is not None and self.layer.rgb == job.gives_rgb:
            self.layer.data = pixels
            self.follow(source)
            return
        self.remove()
        wanted = properties(source, job, pixels, box)
        self.layer = Image(
            pixels, name="Preview", rgb=job.gives_rgb, blending="translucent_no_depth", **wanted
        )
        selected = list(layers.selection)
        layers.insert(layers.index(source) + 1, self.layer)
        layers.selection = selected

    def follow(self, source: Any) -> None:
        """Take over the source's contrast, colours and position if they have changed."""
        look = [source.colormap.name, source.gamma, *source.contrast_limits]
        look += source.extent.world.tolist()
        if self.layer is None or look == self._look:
            return
        self._look = look
        for name, value in properties(source, *self._shown).items():
            if not np.array_equal(getattr(self.layer, name), value):
                setattr(self.layer, name, value)

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
