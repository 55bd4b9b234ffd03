"""A study's training and test images, and the noise that it adds to them."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from skdiffusion._gate import check_values
from skdiffusion.datasets import BUILTIN_TEST, Dataset, load
from skdiffusion.filters import AddNoise
from skdiffusion.metrics import default_data_range
from skdiffusion.study._config import Config, Source
from skdiffusion.study._degrading import degraded, read_degradation
from skdiffusion.tuning._internal import Metric, digest, read_scoring, stored_settings


@dataclass
class Images:
    """Two sets of images, with what is needed to score results on them."""

    config: Config
    metrics: tuple[Metric, ...]
    train: Dataset
    test: Dataset
    data_range: float
    clip: tuple[float, float] | None
    degradation: list[Any]
    warnings: list[str] = field(default_factory=list)

    @property
    def levels(self) -> Sequence[float | None]:
        """The noise levels; None stands for the noise that the images came with."""
        return [None] if self.config.data.noise is None else self.config.data.noise.sigma

    @property
    def metric_names(self) -> list[str]:
        return [metric.name for metric in self.metrics]

    @property
    def test_clip(self) -> tuple[float, float] | None:
        """`clip`, unless the test images have been changed for some that lie outside it."""
        return self.clip if self.clip and _lie_within(_pixels(self.test), self.clip[1]) else None

    def as_begun(self, attributes: Any) -> "Images":
        """Keep the data range of a stored search, to which other test images once added."""
        stored = stored_settings(attributes).get("data range")
        if stored is None:
            return self
        number, _, is_clipped = stored.partition(",")
        is_same = number == f"{self.data_range:.6g}"
        data_range = self.data_range if is_same or self.config.data.data_range else float(number)
        return replace(self, data_range=data_range, clip=(0.0, data_range) if is_clipped else None)

    @property
    def estimated(self) -> bool:
        return self.train.clean is None

    @property
    def has_missing_pixels(self) -> bool:
        sides = (self.train.clean, self.train.noisy, self.test.clean, self.test.noisy)
        return any(np.ma.isMaskedArray(image) for side in sides for image in side or ())

    @property
    def held_out(self) -> bool:
        return not _shared(self.train, self.test)

    def pair(self, part: Dataset, index: int, level: float | None) -> tuple[Any, Any]:
        """Return one noisy image, and its clean one or None."""
        clean = None if part.clean is None else _with_nan(part.clean[index])
        noise = self.config.data.noise
        if noise is None or clean is None or level is None:
            return _with_nan(_pixels(part, noisy=True)[index]), clean
        # Seeded by content, so neither the other images nor a new file name change the noise.
        recipe = f"{self.config.seed} {level!r} {digest([clean])}".encode()
        seed = int.from_bytes(hashlib.sha256(recipe).digest()[:4])
        ndim = self.config.data.ndim
        model = AddNoise(
            kind=noise.kind, sigma=level, random_state=seed, ndim=ndim, nan_policy="omit"
        )
        return degraded(clean, self.degradation, model), clean

    def training_data(self, level: float | None) -> tuple[Any, Any]:
        pairs = [self.pair(self.train, index, level) for index in range(len(self.train.names))]
        noisy, clean = zip(*pairs, strict=True)
        return batch(noisy), None if self.estimated else batch(clean)


def _with_nan(image: np.ndarray) -> np.ndarray:
    """A mask would be lost in stacking, and other people's transformers would overlook it."""
    return check_values(image, allow_nan=True) if np.ma.isMaskedArray(image) else image


def batch(images: Sequence[np.ndarray]) -> Any:
    """Stack images of one size, since other people's transformers often expect an array."""
    is_unambiguous = images[0].ndim != 2 or images[0].shape[-1] > 4
    if is_unambiguous and len({image.shape for image in images}) == 1:
        return np.stack(images)
    return list(images)


def load_images(config: Config, base: Path) -> Images:
    data, metrics = config.data, _read_metrics(config)
    if data.test is not None:
        train = _load(data.train, base, data.max_train)
        test = _load(data.test, base, data.max_test)
    else:
        train, test = _split(_load(data.train, base, None), config)
    for part in (train, test):
        _check_noise(part, config)
    if (train.clean is None) != (test.clean is None):
        raise ValueError("data.train and data.test must both have clean images, or neither.")

    data_range = data.data_range or _common_range(train, test)
    if data.noise is not None and max(data.noise.sigma) > data_range:
        raise ValueError(
            f"data.noise.sigma is {max(data.noise.sigma):g}, but the images' values span only "
            f"{data_range:g}. Give sigma in the images' own units, or set data.data_range."
        )
    in_range = _lie_within([*_pixels(train), *_pixels(test)], data_range)
    clip = (0.0, float(data_range)) if in_range and train.clean is not None else None
    images = Images(config, metrics, train, test, float(data_range), clip, read_degradation(data))
    if not images.held_out and not images.estimated:
        images.warnings.append(
            f"{_shared(train, test)} of the test images are also training images, "
            "so the scores may be too high."
        )
    return images


def _read_metrics(config: Config) -> tuple[Metric, ...]:
    try:
        return read_scoring(config.search.metric)
    except (ValueError, TypeError) as error:
        raise ValueError(f"search.metric: {error}") from None


def _lie_within(images: Sequence[np.ndarray], high: float) -> bool:
    return all(image.min() >= 0 and image.max() <= high for image in images)


def _load(source: Source, base: Path, limit: int | None) -> Dataset:
    given = {key: _local(path, base) for key, path in source.model_dump(exclude_none=True).items()}
    return load(given if "noisy" in given else given["clean"], base=base, limit=limit)


def _local(path: str, base: Path) -> str:
    """Let a config that was written on Windows work elsewhere."""
    return path if os.sep == "\\" or (base / path).exists() else path.replace("\\", "/")


def _pixels(part: Dataset, noisy: bool = False) -> list[np.ndarray]:
    return (part.noisy if noisy or part.clean is None else part.clean) or []


def _shared(train: Dataset, test: Dataset) -> int:
    seen = {digest([image]) for image in _pixels(train)}
    return sum(digest([image]) in seen for image in _pixels(test))


def _split(whole: Dataset, config: Config) -> tuple[Dataset, Dataset]:
    indices = list(range(len(whole.names)))
    if whole.name.startswith("builtin") and set(whole.names) & set(BUILTIN_TEST):
        test = [i for i in indices if whole.names[i] in BUILTIN_TEST]
    else:
        shuffled = np.random.default_rng(config.seed).permutation(indices).tolist()
        test = sorted(shuffled[: len(indices) // 2])
    train = sorted(set(indices) - set(test))
    if not test and whole.clean is not None:
        raise ValueError(
            f"data.train ({config.data.train}) has one image, which cannot be split into training "
            "and test images. Add images, or set data.test."
        )
    return (
        _subset(whole, train, config.data.max_train),
        _subset(whole, test or train, config.data.max_test),
    )


def _subset(whole: Dataset, indices: Sequence[int], limit: int | None) -> Dataset:
    count = min(limit or len(indices), len(indices))
    kept = [indices[i * len(indices) // count] for i in range(count)]

    def chosen(items: Any) -> Any:
        return None if items is None else [items[index] for index in kept]

    return replace(
        whole, names=chosen(whole.names), clean=chosen(whole.clean), noisy=chosen(whole.noisy)
    )


def _check_noise(part: Dataset, config: Config) -> None:
    if part.noisy is not None and config.data.noise is not None:
        raise ValueError(f"The images of {part.name} are noisy already. Remove data.noise.")
    if part.noisy is None and config.data.noise is None:
        raise ValueError(
            f"{part.name} is read as clean images, so the study needs noise to add, such as "
            "noise = { sigma = 25 } under [data]. "
            'If they are noisy, write train = { noisy = "..." }.'
        )


def _common_range(train: Dataset, test: Dataset) -> float:
    named = [pair for part in (train, test) for pair in zip(part.names, _pixels(part), strict=True)]
    units = {i.dtype.name if i.dtype.kind != "f" else "float": name for name, i in named}
    if len(units) > 1:
        examples = ", ".join(f"{name} is {unit}" for unit, name in units.items())
        raise ValueError(
            f"The images are of different types ({examples}), and one set of parameters needs "
            "one scale. Convert them, or set data.data_range if their scale is the same."
        )
    return default_data_range([image for _, image in named])
