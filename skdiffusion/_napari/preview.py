"""Filter what is in view, and keep what the next request is likely to need again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from skdiffusion._base import Range, TiledWork
from skdiffusion._napari.declarations import declarations
from skdiffusion._napari.job import Box, Job


@dataclass(frozen=True)
class Request:
    job: Job
    box: Box
    #: None stands for the last step.
    n_steps: int | None = None


@dataclass(frozen=True)
class Preview:
    pixels: np.ndarray
    box: Box
    #: The steps of the whole run.
    n_steps: int
    #: What the automatic parameters came to.
    values: Mapping[str, Any]
    ranges: dict[str, Range]


class Previewer:
    """For one thread. Panning and scrubbing estimate nothing again, and sliders read nothing."""

    def __init__(self) -> None:
        self._loaded: tuple[Any, Any] = (None, None)
        self._settle = lru_cache(maxsize=16)(self._settle_anew)
        self._ranges = lru_cache(maxsize=16)(self._ranges_anew)

    def __call__(self, request: Request) -> Preview:
        job, stacks = request.job, []
        geometry, box = job.step.geometry, request.box
        box = tuple(
            job.source.box[axis] if axis == geometry.channel else part
            for axis, part in enumerate(box)
        )
        for sample in job.samples_in(box):
            work = self._settle(job, sample)
            n_steps = work.plan.n_steps if request.n_steps is None else request.n_steps
            stacks.append(job.filter(work, self._read(job, sample), box, n_steps))
        # A slider's range may depend on a choice such as the solver, but not on a slider.
        sliders = {each.name for each in declarations(job.filter_name) if each.is_quantity}
        choices = tuple(setting for setting in job.settings if setting[0] not in sliders)
        ranges = self._ranges(replace(job, settings=choices), sample)
        pixels = job.to_layer(np.concatenate(stacks), box)
        return Preview(pixels, box, work.plan.n_steps, work.values, ranges)

    def _read(self, job: Job, sample: Box) -> Any:
        if (key := (job.source, job.axes, sample)) != self._loaded[0]:
            self._loaded = key, job.read(sample)
        return self._loaded[1]

    def _settle_anew(self, job: Job, sample: Box) -> TiledWork:
        return job.settle(self._read(job, sample))

    def _ranges_anew(self, job: Job, sample: Box) -> dict[str, Range]:
        try:
            values = self._settle(job, sample).values
        except ValueError:  # these choices need a number that the user has given
            return {}
        pixels = self._read(job, sample)
        searched = job.with_channel_axis(0).search_space(pixels)
        middle = np.asarray(pixels[(slice(None), *(_middle(n) for n in pixels.shape[1:]))], float)
        finite = middle[np.isfinite(middle)]
        grey_levels = Range(finite.min(), finite.max()) if finite.size else Range(0.0, 1.0)
        return {
            each.name: searched.get(each.name)
            or each.usual_range(values.get(each.name, each.default), grey_levels)
            for each in declarations(job.filter_name)
            if each.is_quantity
        }


def _middle(length: int, most: int = 256) -> slice:
    return slice(max(length - most, 0) // 2, (length + most) // 2)
