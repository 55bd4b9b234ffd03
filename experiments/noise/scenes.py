"""Clean images on [0, 1]: photographs, and generated ones that resemble microscopy and scans."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def frequencies(side: int) -> tuple[np.ndarray, np.ndarray]:
    """In cycles per pixel, for `rfft2`."""
    return fft.fftfreq(side)[:, None].astype("f"), fft.rfftfreq(side).astype("f")


def filtered_noise(random: Random, side: int, gain: np.ndarray) -> np.ndarray:
    return fft.irfft2(fft.rfft2(random.standard_normal((side, side), "f")) * gain, (side, side))


def smooth_field(random: Random, side: int, width: float, stretch: float = 1.0) -> np.ndarray:
    """With deviation 1, and features of about this width that are longer along a random line."""
    (fy, fx), angle = frequencies(side), random.uniform(0, np.pi)
    along = fy * np.sin(angle) + fx * np.cos(angle)
    squares = fy**2 + fx**2 + (stretch**2 - 1) * along**2
    gain = np.exp(-2 * (np.pi * min(width, side / 4)) ** 2 * squares).astype("f")
    field = filtered_noise(random, side, gain)
    return (field - field.mean()) / (field.std() + 1e-9)


def fractal(random: Random, side: int) -> np.ndarray:
    radius = np.hypot(*frequencies(side)) + 1 / side
    field = filtered_noise(random, side, radius ** -random.uniform(1, 2))
    return (field - field.mean()) / field.std()


def photograph(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    """A crop as it is, or a mosaic where the photographs are too small."""
    tile = min(side, *(min(each.shape) for each in photographs[:8]))
    count = -(-side // tile)

    def crop() -> np.ndarray:
        image = photographs[random.integers(len(photographs))]
        top, left = (random.integers(n - tile + 1) for n in image.shape)
        return image[top : top + tile, left : left + tile]

    return np.block([[crop() for _ in range(count)] for _ in range(count)])[:side, :side]


def _enlarged(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    small = max(int(side / log_uniform(random, 1.2, 4)), 8)
    return ndimage.zoom(photograph(random, small, photographs), side / small, order=2)


def _stained(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    image = photograph(random, side, photographs)
    return (image if random.random() < 0.6 else 1 - image) ** random.uniform(1, 5)


def _spots(random: Random, side: int, _: object) -> np.ndarray:
    is_spot = random.random((side, side)) < log_uniform(random, 3e-4, 3e-2)
    points = is_spot * random.lognormal(0, 0.7, (side, side)).astype("f")
    return ndimage.gaussian_filter(points, log_uniform(random, 0.7, 4))


def _filaments(random: Random, side: int, _: object) -> np.ndarray:
    image = np.zeros((side, side), "f")
    for _ in range(random.integers(1, 4)):
        width = log_uniform(random, 2, 16)
        field = smooth_field(random, side, width, log_uniform(random, 1, 5))
        ridges = np.exp(-((field * width / log_uniform(random, 0.4, 1.5)) ** 2))
        image += ridges * np.exp(0.7 * smooth_field(random, side, 2 * width))
    return image


def _cells(random: Random, side: int, _: object) -> np.ndarray:
    field = smooth_field(random, side, log_uniform(random, 2, 25)) - random.uniform(-0.3, 1.5)
    inside = 1 + np.tanh(field * log_uniform(random, 2, 30))
    return inside * np.exp(log_uniform(random, 0.03, 0.6) * fractal(random, side))


def _phases(random: Random, side: int, _: object) -> np.ndarray:
    """Flat regions, or layers."""
    stretch = log_uniform(random, 1, 12) if random.random() < 0.4 else 1
    field = smooth_field(random, side, log_uniform(random, 2, 30), stretch)
    edges = np.sort(random.normal(size=random.integers(1, 6)))
    image = random.random(len(edges) + 1).astype("f")[np.searchsorted(edges, field)]
    return image * np.exp(log_uniform(random, 0.003, 0.2) * fractal(random, side))


def _terrain(random: Random, side: int, _: object) -> np.ndarray:
    return np.exp(log_uniform(random, 0.1, 1.2) * fractal(random, side))


_GENERATED: list[Callable[[Random, int, list[np.ndarray]], np.ndarray]] = [
    *(_enlarged, _stained, _stained, _spots, _filaments, _cells, _phases, _phases, _terrain)
]


def specimen(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    """One or two kinds of structure, in a part of the field, through a lens, on a background."""

    def layer() -> np.ndarray:
        image = _GENERATED[random.integers(len(_GENERATED))](random, side, photographs)
        return np.maximum(image, 0) / (image.max() + 1e-9)

    image = layer()
    if random.random() < 0.35:
        image = image + log_uniform(random, 0.1, 2) * layer()
    if random.random() < 0.35:
        outline = smooth_field(random, side, side / random.uniform(4, 12)) - random.uniform(-1, 1)
        image = image * (1 + np.tanh(outline * log_uniform(random, 2, 30)))
    if random.random() < 0.85:
        image = ndimage.gaussian_filter(image, log_uniform(random, 0.4, 2.2))
    if random.random() < 0.3:
        image = image + log_uniform(random, 0.3, 3) * ndimage.gaussian_filter(
            image, 8, truncate=2.5
        )
    image = image / (image.max() + 1e-9) + log_uniform(random, 1e-3, 1) * (random.random() < 0.8)
    return (image / (image.max() + 1e-9)).astype("f")


def enlarged_or_not(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    make = _enlarged if random.random() < 0.6 else photograph
    return make(random, side, photographs).clip(0, 1)


def crowded(random: Random, side: int, photographs: list[np.ndarray]) -> np.ndarray:
    """Detail at the scale of a pixel nearly everywhere, as in a scan of low resolution."""
    kind, factor = random.random(), random.integers(2, 5)
    if kind < 0.4:
        fine = photograph(random, side * factor, photographs)
    elif kind < 0.5:
        fine = specimen(random, side * factor, photographs)
    else:  # folded tissues, with thin bright or dark gaps between them
        width, size = factor * log_uniform(random, 0.6, 2.5), side * factor
        field = smooth_field(random, size, width) + smooth_field(random, size, 4 * width)
        edges = np.sort(random.normal(0, 1.4, random.integers(2, 6)))
        fine = random.random(len(edges) + 1)[np.searchsorted(edges, field)]
        outline = smooth_field(random, size, size / random.uniform(4, 10)) + random.uniform(0, 1.5)
        contrast = log_uniform(random, 0.05, 1) * np.exp(
            random.uniform(0, 0.8) * fractal(random, size)
        )
        fine = (0.5 + contrast.clip(0, 1) * (fine - 0.5)) * np.exp(0.1 * fractal(random, size))
        if random.random() < 0.6:  # a skull and a scalp
            fine *= np.where(outline > 0, 1, np.cos(outline * random.uniform(5, 25)) > 0.3)
    image = ndimage.gaussian_filter(fine, factor * random.uniform(0.15, 0.6))[::factor, ::factor]
    return (image / (image.max() + 1e-9)).astype("f")
