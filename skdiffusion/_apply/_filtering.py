"""Filter one image into its output: whole, or streamed if it is large."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skdiffusion._apply._conversion import Conversion
from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._jobs import Job, check_target
from skdiffusion._apply._missing import Missing
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._step import Step, Values, prepare_steps, result_shape
from skdiffusion._apply._summary import describe_image, describe_step
from skdiffusion._apply._tiles import Unstreamable
from skdiffusion._apply._workers import Progress
from skdiffusion._atomic import scratch_folder
from skdiffusion._base import fills_gaps
from skdiffusion._gate import working_dtype
from skdiffusion.io import Image
from skdiffusion.io._internal import (
    MAX_PIXELS,
    LazyArray,
    arranged,
    can_stream,
    check_size,
    check_writable,
    is_cmyk,
    loaded,
    missing_extra,
    open_image,
    save_image,
    split_address,
    unreadable,
)

# As floats. Filtering whole holds about three arrays of this size, which stays under 1 GB.
STREAM_ABOVE_BYTES = 192 * 2**20


def open_source(job: Job, recipe: Recipe) -> Image:
    if recipe.series is not None and job.source.resolve() == job.target.resolve():
        raise ValueError("With --series, OUTPUT cannot be INPUT: its other images would be lost.")
    format = job.reads()
    limit = recipe.pixel_limit(format, job.writes())
    image = open_image(job.source, max_pixels=limit, series=recipe.series, format=format)
    return image if recipe.heeds_validity else replace(image, nodata=None, valid=None)


def wants_streaming(image: Image, job: Job, recipe: Recipe) -> bool:
    if recipe.stream is not None:
        return recipe.stream
    size = image.pixels.size * working_dtype(image.pixels.dtype).itemsize
    return size > STREAM_ABOVE_BYTES and _obstacle(image, job) is None


def filter_image(
    image: Image, job: Job, recipe: Recipe, client: Any, progress: Progress
) -> list[str]:
    """Filter and write, and return the lines that say what was done."""
    if wants_streaming(image, job, recipe):
        try:
            if obstacle := _obstacle(image, job):
                raise Unstreamable(obstacle)
            return _Work.prepare(image, job, recipe).stream(client, progress)
        except Unstreamable as error:
            reason = str(error)
        if recipe.stream or image.pixels.size > (recipe.max_pixels or MAX_PIXELS):
            raise ValueError(
                f"It cannot be streamed, since {reason}. "
                "If it fits in memory, --no-stream filters it whole."
            )
        warnings.warn(f"It was filtered whole, in memory, since {reason}.", stacklevel=2)
    try:
        check_size(image.pixels.shape, recipe.max_pixels or MAX_PIXELS)
    except ValueError as error:
        raise unreadable(job.source, error) from None
    return _Work.prepare(loaded(image), job, recipe).run_whole()


def _obstacle(image: Image, job: Job) -> str | None:
    if not isinstance(image.pixels, LazyArray):
        return "its pixels can only be read all at once"
    return None if can_stream(job.writes()) else "the output can only be written all at once"


@dataclass(frozen=True)
class _Work:
    image: Image
    job: Job
    overwrite: bool
    steps: list[Step]
    conversion: Conversion
    missing: Missing | None

    @classmethod
    def prepare(cls, image: Image, job: Job, recipe: Recipe) -> Self:
        """Refuse whatever would fail later, before any time is spent on filtering."""
        steps = prepare_steps(recipe, Geometry.of(image).with_axes(recipe.axes))
        if is_cmyk(image) and any(step.drops_channels for step in steps):
            raise ValueError("A CMYK image has no luminance to take. Convert it to RGB first.")
        kept = missing = Missing.find(image, steps[0].geometry, recipe)
        for number, step in enumerate(steps):
            if fills_gaps(step.estimator):
                kept, image = None, replace(image, valid=None)
            elif kept:
                steps[number] = step.omitting()
        conversion = Conversion.choose(recipe, image, kept)
        work = cls(image, job, recipe.overwrite, steps, conversion, missing)
        expected = np.broadcast_to(conversion.dtype.type(0), result_shape(steps))
        check_writable(job.target, work._output(expected), job.writes())
        return work

    def run_whole(self) -> list[str]:
        pixels, chosen = self._input[...], []
        for step in self.steps:
            pixels, values = step.run(pixels)
            chosen.append(values)
        if self.conversion.missing and pixels.shape != self.image.pixels.shape:
            raise ValueError("The channels were merged, so missing pixels cannot be put back.")
        pixels = self.conversion.convert(pixels, (slice(None),) * pixels.ndim)
        return self._save(pixels, chosen, is_streamed=False)

    def stream(self, client: Any, progress: Progress) -> list[str]:
        try:
            from skdiffusion._apply._streaming import stream_steps
        except ModuleNotFoundError as error:
            advice = str(missing_extra(error, "dask")).removeprefix("This")
            raise Unstreamable(f"streaming{advice}") from None
        # Beside the output there is room for an array of this size, and a cluster can see it.
        with scratch_folder(split_address(self.job.target)[0]) as folder:
            result, chosen = stream_steps(self.steps, self._input, folder, client, progress)
            progress("writing", 0, 0)
            convert = partial(self.conversion.convert, result)
            pixels = LazyArray(result.shape, self.conversion.dtype, convert)
            return self._save(pixels, chosen, is_streamed=True)

    @property
    def _input(self) -> Any:
        return self.missing.as_nan() if self.missing else self.image.pixels

    def _save(self, pixels: Any, chosen: list[list[Values]], *, is_streamed: bool) -> list[str]:
        check_target(self.job, self.overwrite)  # the file may have appeared in the meantime
        save_image(self.job.target, self._output(pixels), self.job.writes())
        self.conversion.report()
        notes = {
            "alpha kept": self.image.alpha is not None,
            "missing pixels kept": self.conversion.missing is not None,
            "missing pixels filled": self.missing is not None and self.conversion.missing is None,
            "streamed": is_streamed,
        }
        image = describe_image(self.steps[0].geometry, self.image.pixels.dtype)
        return [
            ", ".join([image, *(note for note in notes if notes[note])]),
            *map(describe_step, self.steps, chosen),
        ]

    def _output(self, pixels: Any) -> Image:
        """The output keeps the file's own axes. What the user named replaces only a guess."""
        image, geometry = self.image, self.steps[0].geometry
        axes, metadata = image.axes, replace(image._metadata, scaling=self.conversion.scaling)
        is_bare = image.alpha is None and image.valid is None
        if metadata.axes_guessed and is_bare and len(geometry.space) > 1:
            axes, metadata = geometry.axes, replace(metadata, axes_guessed=geometry.guessed)
        nodata = image.nodata
        if nodata is not None and nodata not in self.conversion.reserved:
            nodata = None  # the new dtype cannot hold it, and no pixel has it
            metadata = replace(metadata, dropped=(*metadata.dropped, "the no-data value"))
        kept = [i for i, n in enumerate(pixels.shape) if n == image.pixels.shape[i]]
        axes = "".join(axes[i] for i in kept)
        pixels = arranged(pixels, kept)
        return replace(image, pixels=pixels, axes=axes, nodata=nodata, _metadata=metadata)
