"""A user's images as random crops, with the noise described as the filter will see it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skdiffusion._gate import Array, Layout
from skdiffusion._training.model import Crop
from skdiffusion.noise._internal import (
    NoiseModel,
    assumed_noise,
    fit_noise,
    levels_of,
    take_excerpt,
)
from skdiffusion.numerics._internal import Shape

_CROPS, _NARROWEST = {2: (64, 64), 3: (20, 20, 32)}, 32
# The noise that is added to clean images, as a share of their range.
_SIGMAS = 0.02, 0.25
_MOST_TRIES = 1000
# One sample in so many is held out, if there are at least this many.
_HELD_OUT_EVERY, _FEWEST_TO_HOLD_OUT = 8, 4


class Recording(NamedTuple):
    """One channel of one sample. Without `levels` it is clean, and gets white noise."""

    image: Array
    target: Array
    levels: Array | None = None
    spectrum: Array | None = None


def split_samples(images: Sequence[Array], names: Sequence[str], ndim: int) -> list[Array]:
    """Float samples shaped (channels, *spatial)."""
    samples = []
    for image, name in zip(images, names, strict=True):
        try:
            stack = Layout(ndim, "auto").read(image, allow_nan=True).parts[0].stack
        except ValueError as error:
            raise ValueError(f"Cannot train on {name} with ndim={ndim}: {error}") from None
        if min(stack.shape[-2:]) < _NARROWEST:
            raise ValueError(
                f"{name} has shape {image.shape}. Training needs at least {_NARROWEST} pixels "
                "along y and x."
            )
        samples += list(stack.astype(np.float32))
    return samples


def clean_recordings(sample: Array) -> list[Recording]:
    ranges = (np.fmax.reduce(each, None) - np.fmin.reduce(each, None) for each in sample)
    scaled = [each / extent for each, extent in zip(sample, ranges, strict=True) if extent > 0]
    return [Recording(each, each) for each in scaled]


def paired_recordings(
    noisy: list[Array], targets: list[Array], are_alike: bool
) -> tuple[list[list[Recording]], NoiseModel]:
    """Those of each pair, both ways if its sides are alike, and the commoner kind of noise."""
    samples, noises = [], []
    for first, second in zip(noisy, targets, strict=True):
        if np.array_equal(first, second, equal_nan=True):
            raise ValueError("The two images of a pair are equal. Their noise must be independent.")
        recordings, noise = _noisy_recordings(first, second)
        samples.append(recordings + (_noisy_recordings(second, first)[0] if are_alike else []))
        noises.append(noise)
    return samples, sorted(noises, key=lambda noise: noise.is_plain)[len(noises) // 2]


def _noisy_recordings(sample: Array, target: Array) -> tuple[list[Recording], NoiseModel]:
    """Those of the channels that have noise."""
    noise = fit_noise(take_excerpt(sample))
    if not noise.level:
        return [], noise
    power, spectrum = assumed_noise(noise, sample.ndim - 1, follows_spectrum=True)
    levels = levels_of(noise, sample) * np.float32(power**0.5)
    channels = zip(sample, target, levels, strict=True)
    return [Recording(*each, spectrum) for each in channels if (each[2] > 0).any()], noise


def hold_out(samples: list[list[Recording]]) -> tuple[list[Recording], list[Recording]]:
    """Those to train on, and those of some other samples."""
    training: list[Recording] = []
    held_out: list[Recording] = []
    for number, own in enumerate(samples):
        is_held = len(samples) >= _FEWEST_TO_HOLD_OUT and number % _HELD_OUT_EVERY == 0
        (held_out if is_held else training).extend(own)
    return training, held_out


def crop_shape(recordings: Sequence[Recording]) -> Shape:
    smallest = np.min([each.image.shape for each in recordings], axis=0)
    *outer, width = np.minimum(smallest, _CROPS[len(smallest)]).tolist()
    return (*outer, width - width % _NARROWEST)


def random_region(random: np.random.Generator, extent: Shape, shape: Shape) -> tuple[slice, ...]:
    corner = random.integers(np.subtract(extent, shape) + 1)
    return tuple(map(slice, corner, corner + shape))


def with_white_noise(random: np.random.Generator, clean: Array, sigma: float) -> Crop:
    clean = np.ascontiguousarray((clean - clean.mean()) / sigma, np.float32)
    return Crop(clean + random.standard_normal(clean.shape, np.float32), clean, np.ones_like(clean))


def in_noise_units(noisy: Array, target: Array, levels: Array, spectrum: Array | None) -> Crop:
    unit, centre = np.sqrt(np.mean(levels**2, dtype=np.float64)), noisy.mean()
    arrays = (noisy - centre) / unit, (target - centre) / unit, unit / levels.clip(1e-3 * unit)
    noisy, target, inverse = (np.ascontiguousarray(each, np.float32) for each in arrays)
    return Crop(noisy, target, inverse, spectrum)


def random_crop(random: np.random.Generator, recordings: Sequence[Recording], shape: Shape) -> Crop:
    """One without missing pixels or padding."""
    for _ in range(_MOST_TRIES):
        own = recordings[int(random.integers(len(recordings)))]
        region = random_region(random, own.image.shape, shape)
        image, target = own.image[region], own.target[region]
        if np.isnan(image + target).any():
            continue
        if own.levels is None:
            return with_white_noise(random, image, np.exp(random.uniform(*np.log(_SIGMAS))))
        if own.levels[region].all():
            return in_noise_units(image, target, own.levels[region], own.spectrum)
    raise ValueError(f"The images have hardly any part of {shape} without NaN or padding.")
