"""The images of a search, and how a result for one of them is scored."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skdiffusion._gate import Batch, Layout, has_nan
from skdiffusion.metrics import default_data_range
from skdiffusion.metrics._internal import Reference
from skdiffusion.noise._internal import RiskEstimator
from skdiffusion.tuning._describe import digest

METRICS = ("psnr", "ssim")
_ERROR_FLOOR = 0.005


def like(X: Any, originals: Sequence[np.ndarray]) -> Any:
    """Put samples into the kind of container, and the shape, that X has."""
    is_sequence = isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(object)
    if is_sequence and np.shape(X[0]) == originals[0].shape:
        return list(originals)
    return np.stack(originals).reshape(np.shape(X))


def channels_first(original: np.ndarray, channel_axis: int | None) -> np.ndarray:
    return original[None] if channel_axis is None else np.moveaxis(original, channel_axis, 0)


class Task:
    """Noisy images, with their clean references or, lacking those, estimates of the error.

    An estimate needs a filter's result for a perturbed copy too. So a candidate is run on each of
    `inputs`, and `score` takes one result for each.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        layout: Layout,
        metrics: Sequence[str],
        data_range: float | None = None,
        clip: tuple[float, float] | None = None,
    ) -> None:
        self.X, self.y, self.layout, self.metrics, self.clip = X, y, layout, tuple(metrics), clip
        self.estimated = y is None
        if self.estimated and self.metrics != ("psnr",):
            raise ValueError(
                'SSIM cannot be estimated without clean images. Give them, or use "psnr".'
            )
        self.noisy = layout.read(X, allow_nan=True)
        self._has_gaps = any(map(has_nan, self.noisy.samples))
        self.clean = None if y is None else self._read_clean(y)
        if data_range is None:
            data_range = default_data_range((self.clean or self.noisy).originals)
        self.data_range = float(data_range)

    def __len__(self) -> int:
        return len(self.noisy.samples)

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
        return [self.X, like(self.X, perturbed)]

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        def summary(batch: Batch | None) -> str:
            return "none" if batch is None else f"{len(self)} with hash {digest(batch.samples)}"

        return {
            "noisy images": summary(self.noisy),
            "clean images": summary(self.clean),
            "metric": " and ".join(self.metrics),
            "data range": f"{self.data_range:.6g}" + (", clipped" if self.clip else ""),
        }

    def prepare(self) -> None:
        """Do what all trials share now, so that its errors are not taken for a candidate's."""
        if self.clean is not None and "ssim" in self.metrics:
            smallest = min(range(len(self)), key=lambda i: min(self.noisy.samples[i].shape[1:]))
            self.score(smallest, [self.clean.samples[smallest]], fast=True)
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
        expected = (self.clean or self.noisy).samples[image].shape
        if results[0].shape != expected:
            raise ValueError(
                f"The result for image {image} has (channels, *spatial) shape {results[0].shape}, "
                f"but is compared with one of shape {expected}."
            )
        judge = self._judges[image]
        if self.estimated:
            # Near zero an estimate is mostly its own error, and can be negative. This floor is
            # smooth, so that candidates keep their order.
            error, floor = judge.mse(*results), _ERROR_FLOOR * self._noise_variances[image]
            error = (error + math.hypot(error, 2 * floor)) / 2
            return [math.inf if error <= 0 else 10 * math.log10(self.data_range**2 / error)]
        return [
            judge.psnr(results[0], clip=self.clip)
            if metric == "psnr"
            else judge.ssim(results[0], clip=self.clip, fast=fast)
            for metric in self.metrics
        ]

    def input_scores(self) -> dict[str, list[float]]:
        """Score the images as they are, unclipped. Where shapes differ, there is no score."""
        plain = Task(self.X, self.y, self.layout, self.metrics, self.data_range)
        vars(plain).update(_judges=self._judges, inputs=self.inputs)
        targets = (self.clean or self.noisy).samples
        return self.by_metric(
            [
                plain.score(image, results)
                if results[0].shape == targets[image].shape
                else [math.nan] * len(self.metrics)
                for image, results in enumerate(self.read(self.inputs))
            ]
        )

    def by_metric(self, scores: Any) -> dict[str, list[float]]:
        return dict(zip(self.metrics, np.transpose(scores).tolist(), strict=True))

    @cached_property
    def _judges(self) -> list[Any]:
        if self.clean is None:
            return [RiskEstimator(sample) for sample in self.noisy.samples]
        pairs = zip(self.clean.samples, self.noisy.samples, strict=True)
        return [Reference(clean, self.data_range, noisy) for clean, noisy in pairs]

    @cached_property
    def _noise_variances(self) -> list[float]:
        pairs = zip(self._judges, self.noisy.samples, strict=True)
        return [judge.mse(sample, judge.perturbed) for judge, sample in pairs]

    def _read_clean(self, y: Any) -> Batch:
        try:
            clean = self.layout.read(y, allow_nan=True, name="y")
        except (ValueError, TypeError) as error:
            raise ValueError(f"y must hold the clean images, laid out as X is: {error}") from None
        if len(clean.samples) != len(self):
            raise ValueError(
                f"There are {len(self)} noisy images but {len(clean.samples)} clean ones. "
                "Give one clean image for each noisy one, or none."
            )
        return clean
