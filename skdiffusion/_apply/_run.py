"""Do each job, and say how it went. One file's failure does not stop the others."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from skdiffusion._apply._filtering import filter_image, open_source, wants_streaming
from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._jobs import Job, check_target
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._step import prepare_steps
from skdiffusion._apply._workers import Progress, connect
from skdiffusion.io._internal import split_suffix

_WORDED_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp")


@dataclass(frozen=True)
class Outcome:
    job: Job
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def run_jobs(
    jobs: list[Job], recipe: Recipe, scheduler: str | None, progress: Progress
) -> Iterator[Outcome]:
    """On a cluster, an image that is streamed is shared out by tile, and the others by file."""
    if recipe.axes is None and all(split_suffix(j.source.name)[1] in _PICTURES for j in jobs):
        # A fault in the parameters would otherwise be reported once for every picture.
        prepare_steps(recipe, Geometry((2, 2, 3), "YXC", False, (None,) * 3, None))
    with connect(scheduler) as client:
        left = set(jobs)
        for outcome in _run_on_cluster(jobs, recipe, client) if client else ():
            left.remove(outcome.job)
            yield outcome
        for job in filter(left.__contains__, jobs):
            progress(job.source.name, 0, 0)
            yield from _attempt(job, recipe, client, progress)


def _run_on_cluster(jobs: list[Job], recipe: Recipe, client: Any) -> Iterator[Outcome]:
    from distributed import KilledWorker, as_completed

    # Workers have working directories of their own.
    recipe = replace(recipe, mask=recipe.mask and recipe.mask.absolute())
    futures = {client.submit(_attempt, job.absolute(), recipe, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        job = futures[future]
        try:
            yield from (replace(outcome, job=job) for outcome in future.result())
        except KilledWorker:
            yield Outcome(job, error=f"{job.source} killed its workers. They may lack memory.")


def _attempt(job: Job, recipe: Recipe, client: Any = None, progress: Any = None) -> list[Outcome]:
    """A worker, which has no `progress`, gives no outcome for an image that is to be streamed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            check_target(job, recipe.overwrite)
            image = open_source(job, recipe)
            if progress is None and wants_streaming(image, job, recipe):
                return []
            lines = filter_image(image, job, recipe, client, progress)
        except Exception as error:
            is_worded = isinstance(error, _WORDED_ERRORS) and str(error)
            text = (str(error) if is_worded else repr(error)).replace("\n", " ")
            names_file = str(job.source) in text or str(job.target) in text
            return [Outcome(job, error=text if names_file else f"{job.source}: {text}")]
    return [Outcome(job, lines, list(dict.fromkeys(str(each.message) for each in caught)))]
