"""Do each job, and say how it went. One file's failure does not stop the others."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._in_memory import filter_file, prepare_steps
from skdiffusion._apply._jobs import Job, check_target
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._workers import connect
from skdiffusion.io._internal import missing_extra, split_suffix

Progress = Callable[[str, int, int], None]  # the activity, and its parts done and in all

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
    """On a cluster, a Zarr store is shared out by tile and other images by file."""
    if recipe.axes is None and all(split_suffix(j.source.name)[1] in _PICTURES for j in jobs):
        # A fault in the parameters would otherwise be reported once for every picture.
        prepare_steps(recipe, Geometry.of((2, 2, 3), "YXC", False, {}, None))
    with connect(scheduler) as client:
        sent = [job for job in jobs if client and not job.is_streamed]
        if sent:
            yield from _run_on_cluster(sent, recipe, client)
        for job in jobs:
            if not client or job.is_streamed:
                progress(job.source.name, 0, 0)
                yield _attempt(job, recipe, client, progress)


def _run_on_cluster(jobs: list[Job], recipe: Recipe, client: Any) -> Iterator[Outcome]:
    from distributed import KilledWorker, as_completed

    # Workers have working directories of their own.
    futures = {
        client.submit(_attempt, Job(*(p.absolute() for p in job)), recipe, pure=False): job
        for job in jobs
    }
    for future in as_completed(futures, loop=client.loop):
        job = futures[future]
        try:
            yield replace(future.result(), job=job)
        except KilledWorker:
            yield Outcome(job, error=f"{job.source} killed its workers. They may lack memory.")


def _attempt(job: Job, recipe: Recipe, client: Any = None, progress: Any = None) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            check_target(job, recipe.overwrite)
            if job.is_streamed:
                lines = _stream_file()(job, recipe, client, progress)
            else:
                lines = filter_file(job, recipe)
        except Exception as error:
            is_worded = isinstance(error, _WORDED_ERRORS) and str(error)
            text = (str(error) if is_worded else repr(error)).replace("\n", " ")
            names_file = any(str(path) in text for path in job)
            return Outcome(job, error=text if names_file else f"{job.source}: {text}")
    return Outcome(job, lines, list(dict.fromkeys(str(each.message) for each in caught)))


def _stream_file() -> Callable[[Job, Recipe, Any, Progress], list[str]]:
    try:
        from skdiffusion._apply._streaming import stream_file
    except ModuleNotFoundError as error:
        raise missing_extra(error, "dask") from None
    return stream_file
