"""One transformer, set up for one file."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._recipe import Recipe, Request
from skdiffusion._base import drops_channels, has_one_plan, validate

Values = dict[str, Any]


@dataclass(frozen=True)
class Step:
    """Arrays keep the file's axes from step to step: channels that are merged leave length 1."""

    estimator: Any
    geometry: Geometry

    @classmethod
    def prepare(cls, request: Request, geometry: Geometry) -> Self:
        """Give the transformer the file's layout, and check its parameters against that."""
        geometry = geometry.for_filter(request.fixed_for(geometry))
        step = cls(_configured(request, geometry), geometry)
        try:
            validate(step.estimator)
        except ValueError as error:
            raise ValueError(f"{error}{_slicewise_hint(request, geometry)}") from None
        return step

    @property
    def drops_channels(self) -> bool:
        return drops_channels(self.estimator) and self.geometry.channel is not None

    def omitting(self) -> Self:
        """The same step, for an image whose missing pixels are NaN."""
        if "nan_policy" not in self.estimator.get_params(deep=False):
            raise ValueError(
                f"The image has missing pixels, which {type(self.estimator).__name__} cannot leave "
                "out. Use a filter that has nan_policy, as every denoiser does. To filter all "
                "pixels as data, give --nodata none and no --mask."
            )
        return replace(self, estimator=with_params(self.estimator, nan_policy="omit"))

    def run(self, pixels: np.ndarray) -> tuple[np.ndarray, list[Values]]:
        """Filter whole samples. Also return the automatic values, which are estimated once."""
        stack = np.moveaxis(self.to_stack(pixels), 1, -1)
        has_channels = stack.shape[-1] > 1
        estimator = with_params(self.estimator, channel_axis=-1 if has_channels else None)
        X = stack if has_channels else stack[..., 0]
        chosen = estimator.estimate_params(X) if hasattr(estimator, "estimate_params") else [{}]
        if len(chosen) == 1 or has_one_plan(estimator):
            result = np.asarray(with_params(estimator, **chosen[0]).transform(X))
        else:
            result = np.concatenate(
                [with_params(estimator, **v).transform(X[i : i + 1]) for i, v in enumerate(chosen)]
            )
        if result.shape == stack.shape[:-1]:
            result = result[..., None]
        if result.shape[:-1] != stack.shape[:-1] or result.shape[-1] not in (1, stack.shape[-1]):
            raise ValueError(
                f"{type(estimator).__name__} turned shape {X.shape} into {result.shape}, "
                "which cannot be written as the same image."
            )
        return self.from_stack(np.moveaxis(result, -1, 1), pixels.shape), chosen

    def to_stack(self, pixels: Any) -> Any:
        """View the file's axes as (samples, channels, *spatial)."""
        channel = self.geometry.channel
        n_channels = 1 if channel is None else pixels.shape[channel]
        spatial = [pixels.shape[i] for i in self.geometry.space]
        return pixels.transpose(self._order).reshape(-1, n_channels, *spatial)

    def from_stack(self, stack: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        geometry = self.geometry
        channels = [] if geometry.channel is None else [stack.shape[1]]
        unfolded = [*(shape[i] for i in geometry.separate), *channels, *stack.shape[2:]]
        return stack.reshape(unfolded).transpose(np.argsort(self._order))

    @property
    def _order(self) -> list[int]:
        geometry = self.geometry
        channel = [] if geometry.channel is None else [geometry.channel]
        return [*geometry.separate, *channel, *geometry.space]


def prepare_steps(recipe: Recipe, geometry: Geometry) -> list[Step]:
    if recipe.voxel_size is not None:
        # The values are for the axes that get filtered, which a user's ndim may change.
        first = recipe.requests[0].fixed_for(geometry)
        geometry = geometry.for_filter(first) if "ndim" in first else geometry
        geometry = geometry.with_voxel_size(recipe.voxel_size)
    return [Step.prepare(request, geometry) for request in recipe.requests]


def result_shape(steps: list[Step]) -> tuple[int, ...]:
    merged = {step.geometry.channel for step in steps if step.drops_channels}
    return tuple(1 if axis in merged else n for axis, n in enumerate(steps[0].geometry.shape))


def with_params(estimator: Any, **values: Any) -> Any:
    """Return a copy with those of these parameters that the estimator has."""
    known = estimator.get_params(deep=False)
    return copy.copy(estimator).set_params(**{k: v for k, v in values.items() if k in known})


def _configured(request: Request, geometry: Geometry) -> Any:
    spacing = request.fixed.get("spacing", geometry.spacing)
    return with_params(
        request.estimator,
        ndim=len(geometry.space),
        spacing=spacing,
        channel_axis="auto",
        image_shape=None,
    )


def _slicewise_hint(request: Request, geometry: Geometry) -> str:
    if len(geometry.space) != 3 or "ndim" in request.fixed:
        return ""
    slices = geometry.with_axes(geometry.axes.replace("Z", "N"))
    try:
        validate(_configured(request, slices))
    except ValueError:
        return ""
    return f" This is a volume; --axes {slices.axes} filters it slice by slice."
