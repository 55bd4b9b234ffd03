"""Small samples of a large task, on which a whole run costs little.

A scout runs through all the step counts. So it sees a late second peak, as impulse noise gives,
which no rule that stops at the first could.
"""

import copy
import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from skdiffusion._base import EvolvingFilter, has_one_plan, stage_views
from skdiffusion._gate import has_nan
from skdiffusion.metrics._internal import Reference
from skdiffusion.tuning._metrics import are_compiled
from skdiffusion.tuning._runner import Job, Runner, Runs, Stage
from skdiffusion.tuning._task import Task, compiled_score

#: A patch's side for each ndim: several times what a filter or SSIM's window reaches.
_PATCH_SIDES = {1: 512, 2: 48, 3: 24}
_FEWEST_PATCHES = 16
#: The patches are this share of a large task, and at most that share of a small one.
_SHARE, _LARGEST_SHARE = 1 / 24, 1 / 6
_FEWEST_IMAGES, _IMAGE_STRIDE = 12, 4
#: Below this, recording a second thread's program for each stage takes longer than it saves.
_SMALLEST_THREADED_STACK = 2**17


class Scouts:
    """The samples of one task. Scores from different ones cannot be compared."""

    def __init__(self, task: Task, stop: threading.Event) -> None:
        self._patches = Patches.of(task)
        self._images = None
        if len(task) >= _FEWEST_IMAGES:
            self._images = Runner(task.part(range(0, len(task), _IMAGE_STRIDE)), stop)

    def choose(self, job: Job) -> tuple[str, Runs] | None:
        """Return the cheapest scout for a job, and the name that its score is stored under."""
        if self._patches and all(map(_is_local, job.steps)) and job.steps:
            return "patches", self._patches
        return None if self._images is None else ("probe", self._images)


class Patches:
    """Patches from all over the images, filtered as one stack and scored image by image."""

    def __init__(
        self, task: Task, images: np.ndarray, noisy: np.ndarray, clean: np.ndarray
    ) -> None:
        assert task.data_range is not None
        self._task, self._noisy = task, noisy
        self._cuts = np.flatnonzero(np.diff(images)) + 1
        self._references = [Reference(each, task.data_range) for each in self._joined(clean)]

    @classmethod
    def of(cls, task: Task) -> "Patches | None":
        """Return None for a small task, or one whose scores a patch does not stand for."""
        if task.clean is None or not are_compiled(task.metrics):
            return None
        noisy, clean = task.noisy.samples, task.clean.samples
        are_alike = [each.shape for each in noisy] == [each.shape for each in clean]
        if not are_alike or len({len(each) for each in noisy}) > 1:
            return None
        shapes = np.array([each.shape[1:] for each in noisy])
        sides = np.minimum(shapes.min(axis=0), _PATCH_SIDES[task.layout.ndim])
        room = shapes.prod(axis=1).sum() / sides.prod()
        count = max(_FEWEST_PATCHES, math.ceil(room * _SHARE))
        if count > room * _LARGEST_SHARE or any(map(has_nan, noisy + clean)):
            return None
        places = qmc.Halton(len(sides), scramble=False).random(count + 1)[1:]
        # Each image counts alike in a mean score, whatever its size.
        images = np.arange(count) * len(noisy) // count
        corners = np.rint(places * (shapes[images] - sides)).astype(int)
        boxes = [(..., *map(slice, corner, corner + sides)) for corner in corners]
        stacks = (
            np.stack([samples[image][box] for image, box in zip(images, boxes, strict=True)])
            for samples in (noisy, clean)
        )
        return cls(task, images, *stacks)

    def run(self, job: Job, counts: Sequence[int], fast: bool) -> Iterator[Stage]:
        task, steps = self._task, [_for_stack(step, self._noisy.size) for step in job.steps]
        stack = _through(steps[: job.pivot], self._noisy)
        pivot, tail = steps[job.pivot], steps[job.pivot + 1 :]
        stages = stage_views(pivot, stack, counts) if job.is_counted else [pivot.transform(stack)]
        for stage in stages:
            pairs = zip(self._references, self._joined(_through(tail, stage)), strict=True)
            scores = [
                [compiled_score(reference, name, result, task.clip, fast) for name in task.names]
                for reference, result in pairs
            ]
            yield Stage(np.array(scores), math.nan)

    def _joined(self, stack: np.ndarray) -> list[np.ndarray]:
        """Lay each image's patches end to end, along their first spatial axis."""
        shape = stack.shape[1], -1, *stack.shape[3:]
        return [each.swapaxes(0, 1).reshape(shape) for each in np.split(stack, self._cuts)]


def _is_local(step: Any) -> bool:
    """Whether it does to a patch what it does to that place in the whole image."""
    if not (isinstance(step, EvolvingFilter) and has_one_plan(step)):
        return False
    values = vars(step).values()
    has_field = any(callable(each) or np.size(each) > step.ndim**2 for each in values)
    return not has_field and set(np.ravel(getattr(step, "boundary", "reflect"))) == {"reflect"}


def _for_stack(step: Any, size: int) -> Any:
    step = copy.copy(step)
    step.channel_axis, step.image_shape = 0, None
    if size < _SMALLEST_THREADED_STACK:
        step.n_threads = 1
    return step


def _through(steps: Sequence[Any], stack: np.ndarray) -> np.ndarray:
    for step in steps:
        stack = step.transform(stack)
    return stack
