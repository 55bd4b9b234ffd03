"""Filter a file that is read whole."""

from dataclasses import replace

import numpy as np

from skdiffusion._apply._conversion import Conversion, makes_mask
from skdiffusion._apply._geometry import Geometry
from skdiffusion._apply._jobs import Job, check_target
from skdiffusion._apply._recipe import Recipe
from skdiffusion._apply._step import Step
from skdiffusion._apply._summary import describe_image, describe_step
from skdiffusion.io import Image, read_image, write_image
from skdiffusion.io._internal import MAX_PIXELS, check_writable, is_cmyk, load_codec, output_format


def filter_file(job: Job, recipe: Recipe) -> list[str]:
    """Read, filter and write, and return the lines that say what was done."""
    load_codec(output_format(job.target))
    image = read_image(job.source, max_pixels=recipe.max_pixels or MAX_PIXELS)
    pixels, metadata = image.pixels, image._metadata
    geometry = Geometry.of(
        pixels.shape, image.axes, metadata.axes_guessed, image.voxel_size, image.unit
    ).with_axes(recipe.axes)
    steps = prepare_steps(recipe, geometry)
    if is_cmyk(image) and any(step.drops_channels for step in steps):
        raise ValueError("A CMYK image has no luminance to take. Convert it to RGB first.")
    conversion = Conversion.choose(recipe, pixels.dtype)
    if recipe.dtype is not None or makes_mask(recipe):
        image = replace(image, _metadata=replace(metadata, scaling=None))

    expected = np.broadcast_to(conversion.dtype.type(0), result_shape(steps))
    check_writable(job.target, _with_pixels(image, expected, steps[0].geometry))

    lines = [describe_image(steps[0].geometry, pixels.dtype, image.alpha is not None)]
    for step in steps:
        pixels, chosen = step.run(pixels)
        lines.append(describe_step(step, chosen))
    pixels, clipped = conversion(pixels)
    conversion.report(clipped, pixels.size)
    check_target(job, recipe.overwrite)  # the file may have appeared in the meantime
    write_image(job.target, _with_pixels(image, pixels, steps[0].geometry))
    return lines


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


def _with_pixels(image: Image, pixels: np.ndarray, geometry: Geometry) -> Image:
    """The output keeps the file's own axes. What the user named replaces only a guess."""
    axes, metadata = image.axes, image._metadata
    if metadata.axes_guessed and image.alpha is None and len(geometry.space) > 1:
        axes, metadata = geometry.axes, replace(metadata, axes_guessed=geometry.guessed)
    merged = tuple(i for i, n in enumerate(pixels.shape) if n != image.pixels.shape[i])
    axes = "".join(letter for i, letter in enumerate(axes) if i not in merged)
    return replace(image, pixels=pixels.squeeze(merged), axes=axes, _metadata=metadata)
