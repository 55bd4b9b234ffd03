"""Random noisy crops for the models that ship, in units of the noise."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage
from solids import Random, Shape, log_uniform

from skdiffusion import Grayscale, datasets
from skdiffusion._training.data import random_region
from skdiffusion._training.model import Crop
from skdiffusion.noise._estimator.blocks import BAND_EDGES, SIDE
from skdiffusion.noise._spectrum import band_weights

Images = Sequence[np.ndarray]


def photographs(source: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For training, and every twentieth for choosing between designs."""
    images = [x / np.float32(255) for x in Grayscale().transform(datasets.load(source).clean)]
    return [x for i, x in enumerate(images) if i % 20], images[::20]


def cut(random: Random, image: np.ndarray, shape: Shape) -> np.ndarray:
    return image[random_region(random, image.shape, shape)]


def scan_crop(random: Random, scans: Images, shape: Shape) -> np.ndarray:
    """A part of a scan that is not just air, at times with larger voxels or thick slices."""
    while True:
        scan = scans[random.integers(len(scans))].transpose(random.permutation(3))
        factors = np.full(3, 2 if random.random() < 0.25 else 1)
        if random.random() < 0.2:
            factors[random.integers(3)] *= random.integers(2, 6)
        if np.all(factors * shape <= scan.shape):
            crop = cut(random, scan, tuple(factors * shape))
            if np.mean(crop[::3, ::3, ::3] > 0.05) > random.uniform(0.02, 0.6):
                return crop.reshape(np.column_stack([shape, factors]).ravel()).mean((1, 3, 5))


def film_crop(random: Random, photographs: Images, shape: Shape) -> np.ndarray:
    """A time series: a photograph that rests, drifts or jumps."""
    order = random.permutation(3)
    length, *frame = np.take(shape, order)
    image, speed = photographs[random.integers(len(photographs))], log_uniform(random, 0.03, 4)
    steps = speed * (random.normal(size=2) + random.random() * random.normal(size=(length, 2)))
    path = np.cumsum(steps, 0) + random.random(2) * image.shape
    places = np.indices(frame)[:, None] + path.T[..., None, None]
    film = ndimage.map_coordinates(image, places, order=1, mode="reflect")
    return film.transpose(np.argsort(order))


def _spectrum(random: Random, ndim: int) -> np.ndarray:
    """Of blurred noise, or that of a back-projection, over a floor of white noise."""
    centres = np.pi * (BAND_EDGES[1:] + BAND_EDGES[:-1] - 1) / (2 * SIDE)
    widths = np.full(ndim, log_uniform(random, 0.3, 1.2))
    widths[random.integers(ndim)] *= random.choice([0, 1, random.uniform(0, 1.5)])
    squares = sum(np.ix_(*np.outer(widths, centres) ** 2))
    power = np.exp(-squares) * (squares + 0.05) ** random.choice([0, 0, 0.5])
    return power / power.max() + log_uniform(random, 0.003, 0.3)


def with_instrument_noise(random: Random, clean: np.ndarray, sigma: float) -> Crop:
    """Noise that grows with the brightness or is correlated, with a map and spectrum that err."""
    kind, levels, spectrum = random.random(), np.ones_like(clean), None
    noise = random.standard_normal(clean.shape, "f")
    if kind < 0.6:
        brightness = clean.clip(0) + log_uniform(random, 0.01, 0.3)
        power, mean = random.choice([0.5, 0.5, 1]), brightness.mean()
        if power == 0.5:
            photons = brightness / (mean * min(sigma / mean, 1.5) ** 2)
            noise = (random.poisson(photons) - photons) / np.sqrt(photons)
        unit = np.sqrt(np.mean(brightness ** (2 * power)))
        noise *= brightness**power / unit
        seen = ndimage.gaussian_filter(brightness + sigma * noise, 1.1)
        levels = seen.clip(brightness.min()) ** power / unit
    if kind > 0.35:
        gain = spectrum = _spectrum(random, clean.ndim)
        for length in clean.shape:
            gain = np.tensordot(gain, band_weights(length), (0, 1))
        noise = fft.idctn(fft.dctn(noise) * np.sqrt(gain / gain.mean()))
        spectrum = spectrum / gain.mean() * np.exp(0.15 * random.normal(size=spectrum.shape))
    clean = (clean - clean.mean()) / sigma
    arrays = clean + noise, clean, np.exp(0.05 * random.normal()) / levels
    return Crop(*(np.ascontiguousarray(each, "f") for each in arrays), spectrum)
