"""The training loop, whose checkpoints survive a restart."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from skdiffusion._atomic import atomic_path
from skdiffusion._training.model import Crop, Diffusion
from skdiffusion._training.optimiser import RotatedAdam
from skdiffusion.numerics._internal import Steps, weights_arrays

_WARM_UP, _SECONDS_BETWEEN_CHECKPOINTS = 100, 60
# As a share of the noise variance. It keeps nearly empty crops from ruling a loss in decibels.
_ERROR_FLOOR = 0.03

#: From a generator and the share of the run that is done to crops of one shape.
Batches = Callable[[np.random.Generator, float], Sequence[Crop]]


@dataclass(frozen=True)
class Schedule:
    """The rate falls to zero over a number of batches or, if there is none, of minutes."""

    learning_rate: float
    minutes: float
    iterations: int | None = None
    seed: int = 0

    def progress(self, iteration: int, seconds: float) -> float:
        return iteration / self.iterations if self.iterations else seconds / (60 * self.minutes)


def squared_errors(model: Diffusion, crops: Sequence[Crop]) -> torch.Tensor:
    """The mean of each crop."""
    targets = torch.from_numpy(np.array([crop.target for crop in crops]))
    return (model(crops) - targets).square().flatten(1).mean(1)


def save_weights(path: Path, part: str, steps: Steps) -> None:
    arrays: dict[str, Any] = weights_arrays({part: steps})
    with atomic_path(path) as draft:
        np.savez_compressed(draft, **arrays)


def train(
    model: Diffusion,
    batches: Batches,
    schedule: Schedule,
    checkpoint: Path,
    report: Callable[[float], None],
) -> None:
    """Train in place, from the checkpoint if it exists. `report` follows each new one."""
    # The tensors are tiny. It is the crops that are shared among threads.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    optimiser, iteration, seconds = RotatedAdam(model.parameters()), 0, 0.0
    if checkpoint.exists():
        weights, moments, iteration, seconds = torch.load(checkpoint, weights_only=True)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    saved_at = seconds
    while (progress := schedule.progress(iteration, seconds)) < 1:
        started, iteration = time.monotonic(), iteration + 1
        rate = schedule.learning_rate * min(iteration / _WARM_UP, 1) * (1 - progress)
        optimiser.param_groups[0]["lr"] = rate
        crops = batches(np.random.default_rng([schedule.seed, iteration]), progress)
        optimiser.zero_grad()
        (squared_errors(model, crops) + _ERROR_FLOOR).log().mean().backward()
        if torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0).isfinite():
            optimiser.step()
        if iteration > 1:  # the first one compiles the kernels
            seconds += time.monotonic() - started
        progress = min(schedule.progress(iteration, seconds), 1)
        if seconds - saved_at > _SECONDS_BETWEEN_CHECKPOINTS or progress == 1:
            with atomic_path(checkpoint) as draft:
                torch.save((model.state_dict(), optimiser.state_dict(), iteration, seconds), draft)
            saved_at = seconds
            report(progress)
