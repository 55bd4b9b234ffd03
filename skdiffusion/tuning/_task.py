"""The images of a search, and how a result for one of them is scored."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skdiffusion._gate import Batch, Layout, has_nan
from skdiffusion.metrics import default_data_range
from skdiffusion.metrics._internal import Reference, warn_if_scales_differ
from skdiffusion.noise._internal import RiskEstimator
from skdiffusion.tuning._describe import describe, digest
from skdiffusion.tuning._metrics import read_scoring

_ERROR_FLOOR = 0.005


def like(X: Any, originals: Sequence[np.ndarray], layout: Layout) -> Any:
    """Put samples, which may have other channels than X's, into X's kind of container."""
    batch = layout.read(X, allow_nan=True)
    if batch.container is not None:
        return list(originals)
    if batch.is_single:
        return originals[0]
    stack = np.stack(originals)
    return stack if layout.image_shape is None else stack.reshape(len(stack), -1)


def subset(X: Any, indices: Sequence[int] | np.ndarray) -> Any:
    """Return some of the samples of a list, an array or a pandas object."""
    if X is None:
        return None
    if isinstance(X, list | tuple):
        return [X[index] for index in indices]
    return getattr(X, "iloc", X)[np.asarray(indices)]


def channels_first(original: np.ndarray, channel_axis: int | None, ndim: int) -> np.ndarray:
    if original.ndim == ndim:
        return original[None]
    return np.moveaxis(original, -1 if channel_axis is None else channel_axis, 0)


class Task:
    """Noisy images, with their references or, lacking those, estimates of the error.

    An estimate needs a filter's result for a perturbed copy too. So a candidate is run on each of
    `inputs`, and `score` takes one result for each.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        layout: Layout,
        scoring: Any,
        data_range: float | None = None,
        clip: tuple[float, float] | None = None,
    ) -> None:
        self.X, self.layout, self.clip = X, layout, clip
        self.metrics = read_scoring(scoring)
        self.names = tuple(metric.name for metric in self.metrics)
        self.estimated = y is None and any(not each.needs_estimator for each in self.metrics)
        if self.estimated and self.names != ("psnr",):
            name = next(name for name in self.names if name != "psnr").replace("ssim", "SSIM")
            raise ValueError(
                f'{name} cannot be estimated without clean images. Give them, or use "psnr".'
            )
        self.noisy = layout.read(X, allow_nan=True)
        self._has_gaps = any(map(has_nan, self.noisy.samples))
        self._needs_range = any(metric.is_compiled for metric in self.metrics)
        self.y = y = y if self._needs_range else _as_masks(y, self.noisy)
        self.clean = None if y is None else self._read_clean(y)
        if data_range is None and self._needs_range:
            data_range = default_data_range((self.clean or self.noisy).originals)
        self.data_range = None if data_range is None else float(data_range)

    def __len__(self) -> int:
        return len(self.noisy.samples)

    def part(self, indices: Sequence[int] | np.ndarray) -> "Task":
        """The same task on some of the samples."""
        X, y = subset(self.X, indices), subset(self.y, indices)
        return Task(X, y, self.layout, self.metrics, self.data_range, self.clip)

    @property
    def first(self) -> np.ndarray:
        """The first image alone, as the estimator takes it."""
        original = self.noisy.originals[0]
        return original if self.layout.image_shape is None else original.reshape(1, -1)

    @cached_property
    def inputs(self) -> list[Any]:
        if not self.estimated:
            return [self.X]
        perturbed = [
            risk.perturbed[0] if axis is None else np.moveaxis(risk.perturbed, 0, axis)
            for risk, axis in zip(self._judges, self.noisy.channel_axes, strict=True)
        ]
        return [self.X, like(self.X, perturbed, self.layout)]

    @cached_property
    def references(self) -> list[Any]:
        """What each result is compared with: an image as it was given, or anything else."""
        return self.clean.originals if self.clean else list(self.y)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        def summary(arrays: Sequence[np.ndarray]) -> str:
            return f"{len(arrays)} with hash {digest(arrays)}"

        if self.clean is None and self.y is not None:
            clean = summary([np.array(describe(each)) for each in self.references])
        else:
            clean = summary(self.clean.samples) if self.clean else "none"
        texts = {
            "noisy images": summary(self.noisy.samples),
            "clean images": clean,
            "metric": " and ".join(map(str, self.metrics)),
        }
        if self._needs_range:
            texts["data range"] = f"{self.data_range:.6g}" + (", clipped" if self.clip else "")
        return texts

    def check_scales(self) -> None:
        if self.clean is not None and self._needs_range:
            warn_if_scales_differ(self.noisy.samples, self.clean.samples)

    def prepare(self) -> None:
        """Do what all trials share now, so that its errors are not taken for a candidate's."""
        if self.clean is not None and "ssim" in self.names:
            smallest = min(range(len(self)), key=lambda i: min(self.noisy.samples[i].shape[1:]))
            self._judges[smallest].ssim(self.clean.samples[smallest], fast=True)
        _ = self._judges, self.inputs

    def forget(self) -> None:
        """Free what `prepare` holds."""
        for name in ("_judges", "inputs"):
            vars(self).pop(name, None)

    def read(self, outputs: Sequence[Any]) -> list[tuple[np.ndarray, ...]]:
        """Split one output for each of `inputs` into the results for each image."""
        batches = [
            self.layout.read(each, allow_nan=self._has_gaps, name="The result").samples
            for each in outputs
        ]
        if len(batches[0]) != len(self):
            raise ValueError(f"It returned {len(batches[0])} images for {len(self)}.")
        return list(zip(*batches, strict=True))

    def score(self, image: int, results: Sequence[np.ndarray], fast: bool = False) -> list[float]:
        """Score one image's (channels, *spatial) results on each metric."""
        result = results[0]
        if self._needs_range and result.shape != self._shapes[image]:
            raise ValueError(
                f"The result for image {image} has (channels, *spatial) shape {result.shape}, "
                f"but is compared with one of shape {self._shapes[image]}."
            )
        if self.estimated:
            return [self._estimate_psnr(image, results)]
        return [
            compiled_score(self._judges[image], metric.name, result, self.clip, fast)
            if metric.is_compiled
            else metric.compare(self.references[image], self._as_given(image, result))
            for metric in self.metrics
        ]

    def input_scores(self) -> dict[str, list[float]]:
        """Return the PSNR and SSIM of the images as they are, unclipped, where their shapes fit.

        Other metrics may have no meaning for an image that has not been through the pipeline.
        """
        if not self._needs_range:
            return {}
        self.prepare()
        plain = copy.copy(self)
        plain.clip, plain.metrics = None, tuple(each for each in self.metrics if each.is_compiled)
        scores = [
            plain.score(image, results)
            if results[0].shape == self._shapes[image]
            else [math.nan] * len(plain.metrics)
            for image, results in enumerate(self.read(self.inputs))
        ]
        # An image that only lacks pixels is perfect where it has them, which says nothing.
        if self._has_gaps and np.isinf(scores).any():
            return {}
        return by_metric([metric.name for metric in plain.metrics], scores)

    def _estimate_psnr(self, image: int, results: Sequence[np.ndarray]) -> float:
        # Near zero an estimate is mostly its own error, and can be negative. This floor is
        # smooth, so that candidates keep their order.
        assert self.data_range is not None
        error = self._judges[image].mse(*results)
        error = (error + math.hypot(error, 2 * _ERROR_FLOOR * self._noise_variances[image])) / 2
        return math.inf if error <= 0 else 10 * math.log10(self.data_range**2 / error)

    def _as_given(self, image: int, result: np.ndarray) -> np.ndarray:
        """Give a result the order of axes that its reference has, or else its input."""
        axis = self._channel_axes[image]
        if axis is None and len(result) == 1:
            return result[0]
        return np.moveaxis(result, 0, -1 if axis is None else axis)

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [sample.shape for sample in (self.clean or self.noisy).samples]

    @cached_property
    def _channel_axes(self) -> list[int | None]:
        return (self.clean or self.noisy).channel_axes

    @cached_property
    def _judges(self) -> list[Any]:
        if self.estimated:
            return [RiskEstimator(sample) for sample in self.noisy.samples]
        if self.clean is None or self.data_range is None or not self._needs_range:
            return []
        pairs = zip(self.clean.samples, self.noisy.samples, strict=True)
        return [Reference(clean, self.data_range, noisy) for clean, noisy in pairs]

    @cached_property
    def _noise_variances(self) -> list[float]:
        pairs = zip(self._judges, self.noisy.samples, strict=True)
        return [judge.mse(sample, judge.perturbed) for judge, sample in pairs]

    def _read_clean(self, y: Any) -> Batch | None:
        """PSNR and SSIM need images. Other metrics take anything, such as labels or counts."""
        try:
            clean = self.layout.read(y, allow_nan=True, name="y")
        except (ValueError, TypeError) as error:
            if not self._needs_range and len(y) in (len(self), len(self.X)):
                return None
            raise ValueError(f"y must hold the clean images, laid out as X is: {error}") from None
        if len(clean.samples) == len(self):
            return clean
        if not self._needs_range and len(y) == len(self):
            return None
        raise ValueError(
            f"There are {len(self)} noisy images but {len(clean.samples)} clean ones. "
            "Give one clean image for each noisy one, or none."
        )


def _as_masks(y: Any, images: Batch) -> Any:
    """Give each image its own labels, if y is one row of them for all the pixels."""
    sizes = [sample[0].size for sample in images.samples]
    if getattr(y, "shape", None) != (sum(sizes),) or images.samples[0].ndim == 2:
        return y
    pieces = np.split(np.asarray(y), np.cumsum(sizes)[:-1])
    return [piece.reshape(x.shape[1:]) for piece, x in zip(pieces, images.samples, strict=True)]


def compiled_score(
    reference: Reference, name: str, result: np.ndarray, clip: Any, fast: bool
) -> float:
    if name == "psnr":
        return reference.psnr(result, clip=clip)
    return reference.ssim(result, clip=clip, fast=fast)


def by_metric(names: Sequence[str], scores: Any) -> dict[str, list[float]]:
    """Turn scores shaped (images, metrics) into a list for each metric."""
    return dict(zip(names, np.transpose(scores).tolist(), strict=True))
