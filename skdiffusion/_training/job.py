"""What `skdiffusion train` does: from files of images to a weights file."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from skdiffusion import datasets
from skdiffusion._atomic import atomic_path
from skdiffusion._training import data
from skdiffusion._training.data import Recording
from skdiffusion._training.loop import Schedule, squared_errors, train
from skdiffusion._training.model import DESIGNS, Crop, Diffusion
from skdiffusion.filters import ReactionDiffusion
from skdiffusion.noise._internal import ChannelNoise, LearnedModel, NoiseModel
from skdiffusion.numerics._internal import weights_arrays

# For steps that have been trained before, and for random ones.
_FINE_RATE, _FIRST_RATE = 0.004, 0.012
_BATCH, _N_CHECKS = 2, 48
# One sample in so many is held out, if there are at least this many.
_HELD_OUT_EVERY, _FEWEST_TO_HOLD_OUT = 8, 4
_WHITE = NoiseModel(1.0, (ChannelNoise(),))


@dataclass(frozen=True, kw_only=True)
class Job:
    """The command's options."""

    clean: str | None
    noisy: str | None
    repeat: str | None
    ndim: int
    start: Path | None
    from_scratch: bool
    minutes: float
    iterations: int | None
    seed: int

    def __post_init__(self) -> None:
        if (self.clean is None) == (self.repeat is None) or (self.repeat and not self.noisy):
            raise ValueError(
                "Give --noisy with --repeat for pairs of noisy acquisitions, --noisy with --clean "
                "for images with references, or --clean alone."
            )
        if self.start and self.from_scratch:
            raise ValueError("--start has no effect with --from-scratch.")
        if not 0 < self.minutes < math.inf:
            raise ValueError(f"--minutes must be a positive number, not {self.minutes}.")
        if not self._start.has_steps_for(self.ndim):
            raise ValueError(f"{self.start} has no steps for --ndim {self.ndim}.")

    @property
    def _start(self) -> LearnedModel:
        return LearnedModel(ReactionDiffusion().model, self.start)

    def run(self, output: Path, say: Callable[[str], None]) -> None:
        """Train, and keep in `output` the steps with the least error so far."""
        if output.suffix != ".npz" or output.is_dir():
            raise ValueError(f"The weights go into a file that ends in .npz, not {output}.")
        if self.start and output.exists() and output.samefile(self.start):
            raise ValueError(f"{output} is also the --start, and would be lost. Use another name.")
        samples, noise = self._read()
        held_out = samples[::_HELD_OUT_EVERY] if len(samples) >= _FEWEST_TO_HOLD_OUT else []
        training = [
            r for n, own in enumerate(samples) for r in own if n % _HELD_OUT_EVERY or not held_out
        ]
        checked = [r for own in held_out for r in own] or training
        shape, random = data.crop_shape(training + checked), np.random.default_rng(self.seed)
        checks = [data.random_crop(random, checked, shape) for _ in range(_N_CHECKS)]
        say(f"Training on {len(samples) - len(held_out)} sample(s), with {len(held_out)} held out.")

        torch.manual_seed(self.seed)
        choice = self._start.choose(noise, self.ndim)
        model = Diffusion.from_weights(choice.weights.parts[choice.part])
        at_start = _mean_error(model, checks)
        if self.from_scratch:
            model = Diffusion(DESIGNS[self.ndim])
        checkpoint = output.with_name(f"{output.stem}-{self._digest(training)}.checkpoint")
        least = math.inf
        if checkpoint.exists() and output.exists():
            kept = LearnedModel(self._start.name, output).choose(noise, self.ndim)
            least = _mean_error(Diffusion.from_weights(kept.weights.parts[kept.part]), checks)

        def keep_if_best(progress: float) -> None:
            nonlocal least
            if (error := _mean_error(model, checks)) < least:
                least = error
                with atomic_path(output) as draft:
                    np.savez_compressed(draft, **weights_arrays({choice.part: model.export()}))  # type: ignore[arg-type]
            where = "held-out" if held_out else "training"
            say(f"[{progress:4.0%}] {where} error: {error / at_start:.2%} of the starting model's")

        if not checkpoint.exists():
            keep_if_best(0.0)
        rate = _FIRST_RATE if self.from_scratch else _FINE_RATE
        train(
            model,
            lambda random, _: [data.random_crop(random, training, shape) for _ in range(_BATCH)],
            Schedule(rate, self.minutes, self.iterations, self.seed),
            checkpoint,
            keep_if_best,
        )
        checkpoint.unlink()

    def _read(self) -> tuple[list[list[Recording]], NoiseModel]:
        """The recordings of each sample that has any, and typical noise."""
        sources = {"noisy": self.noisy, "clean": self.clean or self.repeat}
        found = datasets.load(
            {k: v for k, v in sources.items() if v} if self.noisy else self.clean or ""
        )
        targets, samples, noises = (
            data.split_samples(found.clean or [], found.names, self.ndim),
            [],
            [],
        )
        if found.noisy is None:
            samples, noises = [data.clean_recordings(each) for each in targets], [_WHITE]
        else:
            for pair in zip(
                data.split_samples(found.noisy, found.names, self.ndim), targets, strict=True
            ):
                if np.array_equal(*pair, equal_nan=True):
                    raise ValueError(
                        "The two images of a pair are equal. Their noise must be independent."
                    )
                both = [
                    data.noisy_recordings(*order)
                    for order in (pair, pair[::-1])[: 1 + bool(self.repeat)]
                ]
                samples.append([each for recordings, _ in both for each in recordings])
                noises.append(both[0][1])
        if not any(samples):
            cause = "are constant" if found.noisy is None else "show no noise"
            raise ValueError(f"There is nothing to learn from {found.name}: its images {cause}.")
        return [own for own in samples if own], sorted(noises, key=lambda n: n.is_plain)[
            len(noises) // 2
        ]

    def _digest(self, recordings: list[Recording]) -> str:
        """A checkpoint serves only the same options and images."""
        digest = hashlib.sha256(
            repr(self).encode() + (self.start.read_bytes() if self.start else b"")
        )
        for each in recordings:
            digest.update(each.image.tobytes() + each.target.tobytes())
        return digest.hexdigest()[:8]


@torch.no_grad()
def _mean_error(model: Diffusion, crops: list[Crop]) -> float:
    return float(squared_errors(model, crops).mean())
