"""Pictures and per-image scores for the report of a single search."""

import math
import time
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from skdiffusion._gate import Layout
from skdiffusion.filters import ImageTransformer
from skdiffusion.metrics import default_data_range
from skdiffusion.metrics._internal import Reference
from skdiffusion.report._model import Example, ImageScores, Report
from skdiffusion.report._pictures import excerpt

_N_EXAMPLES = 3
_SSIM_WINDOW = 11


def add_images(report: Report, estimator: Any, noisy: Any, clean: Any) -> None:
    """Filter the user's images and show the first few. With references, score them all."""
    (condition,) = report.conditions
    (method,) = condition.methods
    layout, front = Layout.of(estimator), _image_steps(estimator)
    batch = layout.read(noisy, allow_nan=True, name="noisy")
    inputs = batch.samples
    references = None if clean is None else layout.read(clean, allow_nan=True, name="clean").samples
    if references is not None and len(references) != len(inputs):
        raise ValueError(
            f"There are {len(inputs)} noisy images but {len(references)} clean ones. "
            "Give one clean image for each noisy one, or none."
        )

    output, seconds = _timed_transform(front, noisy, noisy if batch.is_single else noisy[:1])
    results = _read_results(layout, output, inputs)
    names = [f"image {index}" for index in range(len(inputs))]
    if references is not None:
        report.scored_on = "given"
        report.data_range = report.data_range or default_data_range(references)
        condition.image_names = names
        method.seconds_per_image = seconds / len(inputs)
        method.image_scores = _scores(references, inputs, results, report.data_range)
        if all(a.shape == b.shape for a, b in zip(references, inputs, strict=True)):
            condition.noisy_scores = _scores(references, inputs, inputs, report.data_range)
        else:
            condition.noisy_scores = {}
        if report.estimated:
            report.estimated = False
            report.warnings.append(
                "The search had no clean images, so the scores under Sensitivity are estimates."
            )
    for index, name in enumerate(names[:_N_EXAMPLES]):
        reference = None if references is None else excerpt(references[index])
        condition.examples.append(Example(name=name, noisy=excerpt(inputs[index]), clean=reference))
        method.results.append(excerpt(results[index]))


def add_preview(
    report: Report, estimator: Any, noisy: np.ndarray, clean: np.ndarray | None
) -> None:
    """Show the piece of a training image that a DiffusionSearch keeps."""
    (condition,) = report.conditions
    layout = Layout.of(estimator)
    if layout.image_shape is not None:
        noisy, clean = noisy.reshape(1, -1), None if clean is None else clean.reshape(1, -1)
    # A filter that was fitted on rows insists on their length, and its unfitted clone does not.
    for candidate in (estimator, clone(estimator)):
        try:
            result = layout.read(candidate.transform(noisy)).samples[0]
        except ValueError:
            continue
        reference = None if clean is None else excerpt(layout.read(clean).samples[0])
        sample = excerpt(layout.read(noisy).samples[0])
        condition.examples.append(Example(name="a training image", noisy=sample, clean=reference))
        condition.methods[0].results.append(excerpt(result))
        return


def _image_steps(estimator: Any) -> Any:
    """Return the part of an estimator that turns images into images."""
    if isinstance(estimator, Pipeline) and hasattr(estimator, "predict"):
        leading = list(takewhile(lambda named: _is_image_step(named[1]), estimator.steps))
        if leading:
            return Pipeline(leading)
    if not hasattr(estimator, "transform"):
        raise TypeError(
            f"{type(estimator).__name__} does not filter images, so there are no pictures to "
            "show. Leave out noisy and clean."
        )
    return estimator


def _is_image_step(step: Any) -> bool:
    if isinstance(step, Pipeline):
        return all(_is_image_step(inner) for _, inner in step.steps)
    return step in (None, "passthrough") or isinstance(step, ImageTransformer)


def _timed_transform(estimator: Any, X: Any, warm_up: Any) -> tuple[Any, float]:
    try:
        estimator.transform(warm_up)  # so that compiling is not timed
    except NotFittedError:
        raise ValueError(
            "The best estimator needs a fit before it can filter images. "
            "Run the search with refit=True, or leave out noisy and clean."
        ) from None
    start = time.perf_counter()
    return estimator.transform(X), time.perf_counter() - start


def _read_results(layout: Layout, output: Any, inputs: list[np.ndarray]) -> list[np.ndarray]:
    try:
        results = layout.read(output, allow_nan=True, name="The result").samples
        if [each.shape[1:] for each in results] != [each.shape[1:] for each in inputs]:
            raise ValueError("Its results do not have the sizes of the noisy images.")
    except ValueError as error:
        raise ValueError(
            f"The best estimator does not return images that can be shown. {error} "
            "Leave out noisy and clean."
        ) from None
    return results


def _scores(
    references: Sequence[np.ndarray],
    inputs: Sequence[np.ndarray],
    samples: Sequence[np.ndarray],
    data_range: float,
) -> ImageScores:
    has_ssim = all(min(each.shape[1:]) >= _SSIM_WINDOW for each in references)
    scores: ImageScores = {"psnr": [], "ssim": []}
    for index, (clean, sample) in enumerate(zip(references, samples, strict=True)):
        if clean.shape != sample.shape:
            raise ValueError(
                f"Clean image {index} has (channels, *spatial) shape {clean.shape}, but the "
                f"filtered image has {sample.shape}. Give references of the result's shape."
            )
        reference = Reference(clean, data_range, inputs[index])
        scores["psnr"].append(reference.psnr(sample))
        scores["ssim"].append(reference.ssim(sample) if has_ssim else math.nan)
    return scores
