"""What `skdiffusion train` does: from files of images to a weights file."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from skdiffusion import datasets
from skdiffusion._training import data
from skdiffusion._training.data import Recording
from skdiffusion._training.loop import Schedule, save_weights, squared_errors, train
from skdiffusion._training.model import DESIGNS, Crop, Diffusion
from skdiffusion.filters import ReactionDiffusion
from skdiffusion.noise._internal import ChannelNoise, LearnedModel, NoiseModel
from skdiffusion.numerics._internal import load_weights

# For steps that have been trained before, and for random ones.
_FINE_RATE, _FIRST_RATE = 0.004, 0.012
_BATCH, _N_CHECKS = 2, 48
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
        samples, noise = self._read()
        training, held_out = data.hold_out(samples)
        checkpoint = output.with_name(f"{output.stem}-{self._digest(training)}.checkpoint")
        if output.exists() and not checkpoint.exists():
            raise FileExistsError(f"{output} exists. Remove it, or use another name.")
        shape, random = data.crop_shape(training + held_out), np.random.default_rng(self.seed)
        checks = [data.random_crop(random, held_out or training, shape) for _ in range(_N_CHECKS)]
        where = "held-out" if held_out else "training"
        say(f"Training on {len(samples)} sample(s). Errors are those of {where} crops.")

        torch.manual_seed(self.seed)
        weights, part, _ = self._start.choose(noise, self.ndim)
        model = Diffusion.from_weights(weights.parts[part])
        at_start = _mean_error(model, checks)
        if self.from_scratch:
            model = Diffusion(DESIGNS[self.ndim])
        kept = (
            Diffusion.from_weights(load_weights(output).parts[part]) if output.exists() else model
        )
        least, best = _mean_error(kept, checks), kept.export()

        def keep_best(progress: float) -> None:
            nonlocal least, best
            if (error := _mean_error(model, checks)) < least:
                least, best = error, model.export()
            save_weights(output, part, best)
            say(f"[{progress:4.0%}] error: {error / at_start:.2%} of the starting model's")

        rate = _FIRST_RATE if self.from_scratch else _FINE_RATE
        train(
            model,
            lambda random, _: [data.random_crop(random, training, shape) for _ in range(_BATCH)],
            Schedule(rate, self.minutes, self.iterations, self.seed),
            checkpoint,
            keep_best,
        )
        checkpoint.unlink()

    def _read(self) -> tuple[list[list[Recording]], NoiseModel]:
        """The recordings of each sample that has any, and typical noise."""
        target = self.clean or self.repeat or ""
        found = datasets.load({"noisy": self.noisy, "clean": target} if self.noisy else target)
        targets = data.split_samples(found.clean or [], found.names, self.ndim)
        if self.noisy:
            noisy = data.split_samples(found.noisy or [], found.names, self.ndim)
            samples, noise = data.paired_recordings(noisy, targets, are_alike=bool(self.repeat))
        else:
            samples, noise = [data.clean_recordings(each) for each in targets], _WHITE
        if not any(samples):
            cause = "show no noise" if self.noisy else "are constant"
            raise ValueError(f"There is nothing to learn from {found.name}: its images {cause}.")
        return [own for own in samples if own], noise

    def _digest(self, recordings: list[Recording]) -> str:
        """A checkpoint serves only the same options and images."""
        digest = hashlib.sha256(repr(self).encode())
        digest.update(self.start.read_bytes() if self.start else b"")
        for each in recordings:
            digest.update(each.image.tobytes() + each.target.tobytes())
        return digest.hexdigest()[:8]


@torch.no_grad()
def _mean_error(model: Diffusion, crops: list[Crop]) -> float:
    return float(squared_errors(model, crops).mean())
