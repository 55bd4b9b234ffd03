"""Training and held-out images, on the scale 0 to 255, and random noisy crops of them."""

import numpy as np
import torch
from scipy import ndimage
from skimage import data, transform
from torch import Tensor

from skdiffusion import Grayscale, datasets
from skdiffusion.metrics import default_data_range
from skdiffusion.numerics._operators.learned.operator import OPPONENT

CROP, BATCH = 56, 4
# The luminance of a colour image has √3 times the contrast, so it meets the lowest of these.
_SIGMAS = (9, 60)
_FAINT_SIGMAS = (0.5, 9)


def load(source: str) -> list[np.ndarray]:
    images = datasets.load(source).clean
    if images is None:
        raise ValueError(f"{source} has no clean images.")
    large = [x for x in images if min(x.shape[:2]) >= CROP and (x.ndim == 2 or x.shape[2:] == (3,))]
    if len(large) < 2:
        raise ValueError(f"{source} needs two grey or RGB images of at least {CROP} x {CROP}.")
    return [x.astype(np.float32) * (255 / default_data_range(x)) for x in large]


def hold_out(images: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Every twentieth image is kept for choosing between designs."""
    return [x for i, x in enumerate(images) if i % 20], images[::20]


def grey(images: list[np.ndarray]) -> list[np.ndarray]:
    return [x[None] for x in Grayscale().transform(images)]


def colour(images: list[np.ndarray], random: np.random.Generator) -> list[np.ndarray]:
    """Images in the opponent space. Without colour images, photographs and tinted grey ones."""
    own = [x for x in images if x.ndim == 3]
    if len(own) >= 2:
        return [_to_opponent(x) for x in own]
    photographs = data.astronaut(), data.coffee(), data.stereo_motorcycle()[0]
    tiles = [
        _to_opponent(image[top : top + 128, left : left + 128])
        for photograph in (*photographs, data.immunohistochemistry())
        for scale in (0.7, 1, 1.5)
        for image in [transform.rescale(photograph, scale, 3, channel_axis=2, preserve_range=True)]
        for top in range(0, image.shape[0] - 127, 128)
        for left in range(0, image.shape[1] - 127, 128)
    ]
    return tiles + [_tinted(x[0], random) for x in grey(images)[: len(tiles)]]


def _to_opponent(image: np.ndarray) -> np.ndarray:
    return np.einsum("oc,hwc->ohw", OPPONENT, image).astype(np.float32)


def _tinted(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Give a grey image colours that follow its edges and drift slowly across it."""
    soft = ndimage.gaussian_filter(image, random.uniform(0.6, 1.5))

    def drift() -> np.ndarray:
        field = ndimage.gaussian_filter(random.normal(size=image.shape), random.uniform(8, 40))
        return field / np.sqrt(np.mean(field**2))

    def chroma() -> np.ndarray:
        steps = [
            np.tanh((soft - random.uniform(30, 220)) / random.uniform(10, 60)) for _ in range(3)
        ]
        return sum(drift() * step for step in steps) * random.uniform(1, 9)

    return np.stack([image * np.sqrt(3), chroma(), chroma()]).astype(np.float32)


def batch(
    images: list[np.ndarray], random: np.random.Generator, progress: float
) -> tuple[Tensor, Tensor]:
    """Noisy and clean crops in units of the noise, shaped (channels, BATCH, CROP, CROP)."""
    crops = []
    for index in random.integers(len(images), size=BATCH):
        image = images[index]
        top, left = (random.integers(n - CROP + 1) for n in image.shape[1:])
        crop = image[:, top : top + CROP, left : left + CROP]
        # Late in training a few nearly clean crops teach the model to leave such images alone.
        sigmas = _FAINT_SIGMAS if progress > 0.6 and random.random() < 1 / 16 else _SIGMAS
        crop = (crop - crop.mean((1, 2), keepdims=True)) / np.exp(random.uniform(*np.log(sigmas)))
        crop[1:] *= random.uniform(0.4, 1.1)
        crops.append(crop)
    clean = np.stack(crops, 1).astype(np.float32)
    noisy = clean + random.standard_normal(clean.shape, np.float32)
    return torch.from_numpy(noisy), torch.from_numpy(clean)
